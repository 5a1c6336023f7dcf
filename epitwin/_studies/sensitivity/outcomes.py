"""One number from a scenario, by either twin."""

from __future__ import annotations

import numbers
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epispec.errors import InputError, suggest
from epispec.scenario import TOTALS, Scenario
from epitwin._twins.measure import measure_reproduction_number
from epitwin._twins.simulate import simulate
from epitwin._twins.solve import reproduction_number, solve

OutcomeLike = str | Callable[[pd.DataFrame], float]
_R = ("R", "R0", "Re", "reproduction_number")
_OF_RUNS = {"took_off": "the share of runs that take off", "died_out": "the share of runs that die out"}


@dataclass(frozen=True)
class Outcome:
    """`read` takes the number from one course of the outbreak. Without it, `name` says what is meant."""

    name: str
    words: str
    read: Callable[[pd.DataFrame], float] | None = None

    def of_mean_field(self, scenario: Scenario, closure: str | None) -> float:
        """Its value in the deterministic twin."""
        if self.name in _OF_RUNS:
            raise InputError(f'outcome = {self.name!r}: only agents have this. Add twin = "agents".')
        if self.read is None:
            return reproduction_number(scenario, closure=closure)
        return self._number(solve(scenario, extra=True, closure=closure))

    def of_agents(self, scenario: Scenario, runs: int, seed: int, workers: int | None) -> tuple[float, float]:
        """Its mean over the runs, and the variance of that mean. R is measured to ± 1 / √runs or better."""
        if self.read is None and self.name == "R":
            measured = measure_reproduction_number(scenario, seed, precision=runs**-0.5, workers=workers)
            return measured.value, measured.error**2
        ensemble = simulate(scenario, runs, seed, workers=workers)
        if self.read is None:
            values = ensemble.outcomes()[self.name].to_numpy(dtype=float)
        else:
            frame = ensemble.to_frame(extra=True).drop(columns="run").set_index("day")
            days = scenario.days + 1
            values = np.array(
                [self._number(frame.iloc[run * days : (run + 1) * days]) for run in range(runs)]
            )
        return float(values.mean()), float(values.var(ddof=1) / runs) if runs > 1 else np.nan

    def _number(self, course: pd.DataFrame) -> float:
        assert self.read is not None
        value: object = self.read(course)
        if not isinstance(value, numbers.Real | np.bool_):
            raise InputError(f"outcome: {self.name} gave a {type(value).__name__}. It must give one number.")
        return float(value)


def read_outcome(given: OutcomeLike, scenario: Scenario) -> Outcome:
    """The outcome that a name or a function stands for."""
    if callable(given):
        name = getattr(given, "__name__", "outcome").replace("<lambda>", "outcome")
        return Outcome(name, "the outcome" if name == "outcome" else name, given)
    if given in _R:
        return Outcome("R", "the reproduction number")
    if given in _OF_RUNS:
        return Outcome(given, _OF_RUNS[given])
    infected = list(dict.fromkeys(scenario.states.infected_compartments))
    if given == "peak":
        return Outcome(given, "the peak number infected", lambda course: _sum(course, infected).max())
    if given == "peak_day":
        return Outcome(given, "the day of the peak", lambda course: int(_sum(course, infected).argmax()))
    columns = [*scenario.compartments, *TOTALS, *scenario.extras]
    parts = re.fullmatch(r"(.+?)\s*@\s*(\d+|end|peak)", str(given)) if given not in columns else None
    column, when = parts.groups() if parts else (given, "end")
    if column not in columns:
        hint = suggest(column, ["R", "peak", "peak_day", *_OF_RUNS, *columns])
        raise InputError(f"outcome = {given!r}: there is no such outcome. {hint}")
    if when == "peak":
        return Outcome(given, f"the peak of {column}", lambda course: course[column].max())
    day = scenario.days if when == "end" else int(when)
    if day > scenario.days:
        raise InputError(f"outcome = {given!r}: the scenario ends on day {scenario.days}. Raise `days`.")
    word = "on" if column in (*scenario.compartments, "isolated") else "by"
    return Outcome(given, f"{column} {word} day {day}", lambda course: course[column].iloc[day])


def _sum(course: pd.DataFrame, columns: list[str]) -> np.ndarray[tuple[int], np.dtype[np.float64]]:
    return np.asarray(sum(course[column].to_numpy(dtype=float) for column in columns))
