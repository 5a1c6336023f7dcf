"""Every paper's claims judged together, with intervals that hold for all rows at once."""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from abm.seeds import settle_seed
from epispec.errors import InputError, suggest
from epispec.syntax.entries import Place
from epitwin._compute.threads import settle_workers
from epitwin._display.progress import progress_bar
from epitwin._studies.compare.distance import FALSE_ALARMS, UNDECIDED
from epitwin._studies.reproduce.claims import FINDING, LEVEL, Effort, Interval, OwnSize, Study
from epitwin._studies.reproduce.papers import PAPERS
from epitwin._studies.reproduce.result import Reproduction

_NO_AGENTS = Interval(math.nan, math.nan, math.nan)


def models_of(name: str | None) -> list[str]:
    """The papers' models that a name stands for. No name stands for all."""
    if name is None:
        return list(PAPERS)
    if name in PAPERS or name == "waning":
        return [model for model in PAPERS if model.startswith(name)]
    raise InputError(f"{name}: this is not one of the papers' models. {suggest(name, [*PAPERS, 'waning'])}")


def judge(
    model: str, study: Study, seed: int, false_alarms: float, workers: int | None, runs: int | None
) -> Iterator[dict[str, Any]]:
    """A row for each of a study's claims. The study's draws depend on the seed and its name alone."""
    label = zlib.crc32(f"{model} {study.claims[0].quantity}".encode())
    effort = Effort(int(np.random.default_rng([seed, label]).integers(2**53)), false_alarms, workers, runs)
    for claim, found in zip(study.claims, study.settle(effort), strict=True):
        agents, verdict = found or _NO_AGENTS, claim.verdict(found)
        level = LEVEL if isinstance(claim, OwnSize) else effort.level(0)
        needed = claim.runs_needed(agents, level) if verdict == UNDECIDED else math.nan
        yield {
            "model": model,
            "quantity": claim.quantity,
            "published": claim.published.text,
            "mean_field": claim.mean_field,
            "agents": agents.value,
            "low": agents.low,
            "high": agents.high,
            "verdict": verdict,
            "side_only": math.isnan(claim.reference) and not isinstance(claim, OwnSize),
            "against": "nothing" if verdict == FINDING else claim.published.kind,
            "source": study.source,
            "reference": claim.reference,
            "with_chance": claim.chance if isinstance(claim, OwnSize) else math.nan,
            "runs": agents.runs,
            "runs_needed": needed if agents.runs else math.nan,
            "times_the_cases_needed": math.nan if agents.runs else needed,
        }


def reproduce(
    model: str | None = None,
    *,
    full: bool = False,
    runs: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Reproduction:
    """Judge the claims of one paper's model, or of all.

    Each study goes on until its rows are decided. With `runs`, each ensemble has just that many runs instead.
    `full` adds the papers' own population sizes where those take long.
    """
    seed, workers = settle_seed(seed), settle_workers(workers)
    runs = None if runs is None else (Place() / "runs").whole(runs, 1)
    studies = [(name, study) for name in models_of(model) for study in PAPERS[name].studies(full)]
    judged = sum(not isinstance(c, OwnSize) for _, study in studies if study.looks for c in study.claims)
    rows: list[dict[str, Any]] = []
    with progress_bar(progress, len(studies), "Studies") as advance:
        for name, study in studies:
            rows += judge(name, study, seed, FALSE_ALARMS / judged, workers, runs)
            advance(1)
    return Reproduction(pd.DataFrame(rows), seed, full, runs)
