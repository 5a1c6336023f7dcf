"""The twin with chance beside some runs."""

from __future__ import annotations

import warnings
from functools import cached_property

import numpy as np

from epispec.errors import EpitwinWarning, InputError
from epitwin._studies.compare.distance import measure_distance
from epitwin._twins.chance import band_of
from epitwin._twins.ensemble import Ensemble
from epitwin._twins.solve import frame_of
from mean_field.chance.choosing import courses_with_chance
from mean_field.chance.course import Courses
from mean_field.well_mixed.reuse import cells_of

_LONGEST, _MOST_CELLS = 3650, 20_000
"""With more days or classes of people, the twin with chance would take longer than the runs."""


class WithChance:
    """Its mean, its distance from the runs, and how many of them its band holds."""

    def __init__(self, ensemble: Ensemble, courses: Courses) -> None:
        self.courses, self._ensemble, self._names = courses, ensemble, list(ensemble.scenario.compartments)
        with warnings.catch_warnings(action="ignore", category=EpitwinWarning):
            self.mean = frame_of(ensemble.scenario, courses.mean())
        self.distance = measure_distance(
            ensemble._counts[..., : len(self._names)], self.mean[self._names].to_numpy()
        )

    @cached_property
    def coverage(self) -> float:
        """The share of runs in the 95 % band, on average over days and compartments."""
        with warnings.catch_warnings(action="ignore", category=EpitwinWarning):
            band = band_of(self.courses)
        low, high = (band[edge][self._names].to_numpy() for edge in ("low", "high"))
        parts = (part[..., : len(self._names)] for part in self._ensemble._runs.parts())
        return float(
            sum(((low <= part) & (part <= high)).sum() for part in parts) / low.size / len(self._ensemble)
        )

    def sentence(self) -> str:
        """What to tell the user."""
        error = f" ± {self.distance.error:.1%}" if np.isfinite(self.distance.error) else ""
        return (
            f"The twin with chance, which allows for die-out and timing, leaves a gap of {self.distance.value:.1%}"
            f"{error}. Its 95 % band holds {self.coverage:.1%} of the runs."
        ) + " This scenario is out of its range." * bool(self.mean.attrs["left_out"])


def with_chance(ensemble: Ensemble) -> WithChance | None:
    """None where that twin does not apply, or would be slow."""
    scenario = ensemble.scenario
    try:
        if scenario.days > _LONGEST or cells_of(scenario, scenario.days).count > _MOST_CELLS:
            return None
        return WithChance(ensemble, courses_with_chance(scenario))
    except InputError:
        return None
