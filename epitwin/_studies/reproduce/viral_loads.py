"""Middleton & Larremore 2024: the share of transmission that a testing programme removes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from epispec.loading import load
from epispec.scenario import Scenario
from epitwin._studies.compare.distance import AGREE, DISAGREE, UNDECIDED
from epitwin._studies.reproduce.claims import (
    ACCURACY,
    EQUATIONS,
    NUMBER,
    Claim,
    Effort,
    Interval,
    Paper,
    Published,
    Study,
)
from epitwin._studies.reproduce.equations.middleton import VIRUSES
from epitwin._twins.measure import measure_reproduction_number
from epitwin._twins.solve import reproduction_number

SCENARIOS = Path(__file__).with_name("scenarios")
_ERRORS = 3
_SOURCE = "their code's results"
_ROWS: tuple[tuple[str, dict[str, float], str, float, float], ...] = (
    # The file and its settings, the programme, and the authors' figure with its standard error.
    ("sars_cov_2_weekly_pcr", {}, "sars_cov_2, weekly PCR", 0.2936, 0.0041),
    ("omicron_weekly_pcr", {}, "omicron, weekly PCR", 0.2783, 0.0055),
    ("influenza_a_on_symptoms", {}, "influenza_a, 3 rapid tests, no wait", 0.6045, 0.0023),
    ("influenza_a_on_symptoms", {"wait": 1}, "influenza_a, 3 rapid tests, a day's wait", 0.3188, 0.0027),
    ("influenza_a_on_symptoms", {"wait": 2}, "influenza_a, 3 rapid tests, two days' wait", 0.0633, 0.0012),
    ("rsv_on_symptoms", {}, "rsv, 2 PCR tests", 0.4764, 0.0018),
    ("rsv_on_symptoms", {"attendance": 0.75}, "rsv, 2 PCR tests, each with the chance 0.75", 0.4070, 0.0022),
    ("rsv_on_symptoms", {"attendance": 0.5}, "rsv, 2 PCR tests, each with the chance 0.5", 0.2960, 0.0026),
)


@dataclass(frozen=True)
class Simulated(Claim):
    """The authors' `reference` is itself from simulation, with this standard `error`."""

    error: float = math.nan

    @property
    def mean_field_holds(self) -> bool:
        """Within three of the authors' standard errors."""
        return abs(self.mean_field - self.reference) <= _ERRORS * self.error

    @property
    def allowed(self) -> tuple[float, float]:
        """The least that the rule allows."""
        return self.reference - _ERRORS * self.error, self.reference + _ERRORS * self.error

    def verdict(self, agents: Interval | None) -> str:
        """Within three combined standard errors. Agents that are less precise than the authors cannot agree."""
        if not self.mean_field_holds:
            return DISAGREE
        if agents is None:
            return AGREE
        if abs(agents.value - self.reference) > _ERRORS * math.hypot(self.error, agents.error):
            return DISAGREE
        return AGREE if agents.error <= self.error else UNDECIDED


def _effectiveness(scenario: Scenario, quantity: str, value: float, error: float) -> Study:
    """With even mixing and no tests, R is the parameter R0."""
    whole = scenario.parameters["R0"]

    def looks(effort: Effort) -> Iterator[list[Interval]]:
        from scipy.special import ndtri

        level = effort.level(0)
        precision = float(ndtri((1 + level) / 2)) * 0.4 * error / (1 - value)
        found = measure_reproduction_number(
            scenario, effort.seed, precision=precision, level=level, workers=effort.workers
        )
        removed = (1 - number / whole for number in (found.value, found.high, found.low))
        yield [Interval(next(removed), next(removed), next(removed), found.error / whole)]

    twin, published = 1 - reproduction_number(scenario) / whole, Published(NUMBER, f"{value:.4f} ± {error}")
    return Study(_SOURCE, [Simulated(f"share removed: {quantity}", twin, published, value, error)], looks)


def _parameters() -> Study:
    """The eight results hardly depend on some of the authors' values, so these are compared as they stand."""
    gaps = []
    for name, virus in VIRUSES.items():
        scenario = load(name)
        own, symptoms = scenario.viral_load, scenario.symptoms
        assert own is not None
        assert symptoms is not None
        gaps += [own.floor - virus.floor, own.infectious_above - virus.infectious_above]
        gaps.append(symptoms.share - virus.symptomatic)
        chances = np.array([1e-7, 0.25, 0.5, 0.75, 1 - 1e-7])
        for part in ("latent", "rise", "peak", "fall", "onset"):
            gaps += list(getattr(own, part).quantile(chances) - list(map(getattr(virus, part), chances)))
    quantity, worst = "largest gap in the quantiles of the four viruses' loads", float(np.abs(gaps).max())
    return Study(
        "their code's values",
        [Claim(quantity, worst, Published(EQUATIONS, f"0 (± {ACCURACY:g})", high=ACCURACY))],
    )


def _studies(full: bool) -> Iterator[Study]:
    """The model has no population, so `full` adds nothing."""
    yield _parameters()
    for file, settings, quantity, value, error in _ROWS:
        yield _effectiveness(load(SCENARIOS / f"{file}.toml", **settings), quantity, value, error)


PAPER = Paper(
    "Middleton & Larremore 2024, doi:10.1126/sciadv.adk5108",
    _studies,
    [
        "viral_loads: the figures are those of the authors' public code in January 2024, five months before the "
        "journal's version. They come from simulation, so a twin agrees if it is within three combined standard "
        "errors. The share removed is 1 − R with tests / R0. As there, a case is isolated once at most."
    ],
)
