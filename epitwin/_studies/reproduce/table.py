"""One table of every paper's claims, with intervals that hold for all its rows at once."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, dataclass

import numpy as np
import pandas as pd

from abm.seeds import settle_seed
from epispec.errors import InputError, suggest
from epispec.syntax.entries import Place
from epitwin._compute.threads import settle_workers
from epitwin._display.findings import Findings, Picture, Table
from epitwin._display.progress import progress_bar
from epitwin._studies.compare.distance import AGREE, DISAGREE, FALSE_ALARMS, TOLERANCE, UNDECIDED
from epitwin._studies.reproduce import jab_or_test, test_and_treat, vaccinate_and_test, visitors, waning
from epitwin._studies.reproduce.claims import FINDING, Effort, Study
from epitwin._studies.reproduce.figure import gap_figure

PAPERS: dict[str, tuple[Callable[[bool], Iterator[Study]], Sequence[str]]] = {
    "vaccinate_and_test": (vaccinate_and_test.studies, vaccinate_and_test.NOTES),
    "visitors": (visitors.studies, visitors.NOTES),
    "jab_or_test": (jab_or_test.studies, jab_or_test.NOTES),
    "test_and_treat": (test_and_treat.studies, test_and_treat.NOTES),
    "waning_jilin": (waning.JILIN.studies, waning.NOTES),
    "waning_shanghai": (waning.SHANGHAI.studies, (*waning.NOTES, waning.ROUNDING)),
}
_RULES = (
    "A row agrees if the mean field is within one unit of the last published digit, and the agents' interval "
    f"lies within ± {100 * TOLERANCE:g} % of the mean field. Where a paper names a side of a bound, both must "
    "be on that side. A blank in the published column means that the paper has a figure or a formula only.",
    f"The intervals hold for all rows at once, with a chance of {1 - FALSE_ALARMS:.0%} or more. A finding is "
    "the gap at a paper's own size; it has a 95 % interval and no verdict.",
)


@dataclass(frozen=True)
class Reproduction:
    """A row a claim: model, quantity, published, mean_field, agents, low, high, verdict and side_only."""

    rows: pd.DataFrame
    seed: int
    full: bool = False
    runs: int | None = None

    def count(self, verdict: str) -> int:
        """How many rows have this verdict."""
        return int((self.rows["verdict"] == verdict).sum())

    def for_reading(self) -> pd.DataFrame:
        """The rows as text, with the interval beside the agents' figure."""
        rows = self.rows
        ends = zip(rows["agents"], rows["low"], rows["high"], strict=True)
        shown = rows[["model", "quantity", "published"]].copy()
        shown["mean field"] = [_text(value, 6) for value in rows["mean_field"]]
        shown["agents"] = [_with_interval(*figures) for figures in ends]
        return shown.assign(verdict=rows["verdict"])

    def _answer(self) -> list[str]:
        judged = len(self.rows) - self.count(FINDING)
        answer = [
            f"The mean field and the agents reproduce {self.count(AGREE)} of the {judged} results that were checked."
        ]
        wrong = self.rows[self.rows["verdict"] == DISAGREE]
        if len(wrong):
            answer.append(f"These disagree: {'; '.join(wrong['model'] + ', ' + wrong['quantity'])}.")
        if self.count(UNDECIDED):
            advice = "Raise --runs, or leave it out." if self.runs else "Try another --seed."
            answer.append(f"For {self.count(UNDECIDED)} there are too few runs to tell. {advice}")
        return answer

    def findings(self) -> Findings:
        """What the command prints and stores."""
        models = list(dict.fromkeys(self.rows["model"]))
        return Findings(
            "reproduce",
            "The published results, by the mean field and by agents",
            self._answer(),
            [
                Table("table", "Each claim, with the agents' interval in brackets.", self.for_reading()),
                Table("rows", "The same rows as numbers.", self.rows, shown=False),
            ],
            [
                Picture(
                    "gaps",
                    "The agents' gap from the mean field, a line a row.",
                    lambda: gap_figure(self.rows),
                )
            ],
            [*_RULES, *dict.fromkeys(note for model in models for note in PAPERS[model][1])],
            values={
                "rows": self.rows,
                "verdicts": {name: self.count(name) for name in (AGREE, DISAGREE, UNDECIDED, FINDING)},
            },
            seed=self.seed,
            settings={"models": models, "full": self.full, "runs": self.runs},
        )


def _text(value: float, digits: int = 4) -> str:
    if math.isnan(value):
        return ""
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:.{digits}g}"


def _with_interval(value: float, low: float, high: float) -> str:
    return "" if math.isnan(low) else f"{_text(value)} ({_text(low)} to {_text(high)})".strip()


def models_of(name: str | None) -> list[str]:
    """The built-in models that a name stands for. No name stands for all."""
    if name is None:
        return list(PAPERS)
    if name in PAPERS or name == "waning":
        return [model for model in PAPERS if model.startswith(name)]
    raise InputError(f"{name}: this is not one of the papers' models. {suggest(name, [*PAPERS, 'waning'])}")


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
    `full` adds findings at the papers' own population sizes.
    """
    seed, workers = settle_seed(seed), settle_workers(workers)
    runs = None if runs is None else (Place() / "runs").whole(runs, 1)
    studies = [(name, study) for name in models_of(model) for study in PAPERS[name][0](full)]
    judged = sum(not claim.finding for _, study in studies for claim in study.claims)
    rows = []
    with progress_bar(progress, len(studies), "Studies") as advance:
        for name, study in studies:
            label = zlib.crc32(f"{name} {study.claims[0].quantity}".encode())
            own_seed = int(np.random.default_rng([seed, label]).integers(2**53))
            intervals = study.settle(Effort(own_seed, FALSE_ALARMS / judged, workers, runs))
            for claim, agents in zip(study.claims, intervals, strict=True):
                figures = (claim.mean_field, *((math.nan,) * 3 if agents is None else astuple(agents)))
                words = (name, claim.quantity, claim.published.text)
                rows.append((*words, *figures, claim.verdict(agents), claim.side_only))
            advance(1)
    columns = [
        "model",
        "quantity",
        "published",
        "mean_field",
        "agents",
        "low",
        "high",
        "verdict",
        "side_only",
    ]
    return Reproduction(pd.DataFrame(rows, columns=columns), seed, full, runs)
