"""The calendar that the search found, and what it gains."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epispec.measures.test_days import Calendar
from epispec.mechanisms import caveats
from epitwin._display.findings import Findings, Picture, Table
from epitwin._display.words import in_words
from epitwin._studies.schedules.export import Date, staff_calendar
from epitwin._studies.schedules.figures import calendar_figure
from epitwin._studies.schedules.paired import HIGHER, LOWER, difference
from epitwin._studies.schedules.ranking import ScheduleComparison
from epitwin._studies.schedules.trial import NONE, Trial

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OPTIMIZED = "optimized"


class OptimizedSchedule:
    """What `optimize_schedule` gives. Every figure is from runs that the search never saw.

    `infections` is the mean under the calendar, and `error` its standard error. `gain` is how many fewer that
    is than under `baseline`, the best named schedule, with the 95 % interval `low` to `high`. `scenario` is
    the scenario with the calendar in it, and `comparison` has every outcome beside the named schedules.
    """

    def __init__(
        self, trial: Trial, calendar: Calendar, comparison: ScheduleComparison, dealt_from: str | None
    ) -> None:
        self._trial, self._calendar, self._dealt_from = trial, calendar, dealt_from
        self.comparison, self.scenario = comparison, comparison.scenarios[OPTIMIZED]
        self.every, self.seed, self.tests_per_week = trial.every, comparison.seed, comparison.tests_per_week
        means = comparison.to_frame()
        self.infections, self.error = (float(means[name][OPTIMIZED]) for name in ("infections", "error"))
        self.baseline = next(str(label) for label in means.index if label not in (OPTIMIZED, NONE))
        gap = difference(comparison._outcomes, self.baseline, OPTIMIZED)
        self.gain, self.low, self.high = (float(gap[name]) for name in ("difference", "low", "high"))
        self._verdict = gap["verdict"]

    def __repr__(self) -> str:
        return f"<OptimizedSchedule: {' '.join(self._answer())}>"

    def to_frame(self) -> pd.DataFrame:
        """A row a test, with the columns person and day: a `calendar` for a programme with this `every`."""
        return staff_calendar(self._trial, self._calendar, self.every)[["person", "day"]]

    def to_csv(
        self, path: str | os.PathLike[str], *, start_date: Date | None = None, holidays: Iterable[Date] = ()
    ) -> None:
        """Write the calendar for staff, as `ScheduleComparison.write_calendar` does."""
        self.comparison.write_calendar(path, OPTIMIZED, start_date=start_date, holidays=holidays)

    def plot(self) -> Figure:
        """Each person's test days, and the tests on each day."""
        return calendar_figure(self._trial, self._calendar)

    def _answer(self) -> list[str]:
        first = (
            f"The optimised calendar leaves {self.comparison._outlook(OPTIMIZED)}. These figures are from "
            f"{self.comparison.runs:,} runs that the search never saw."
        )
        named = f"{self.baseline}, the best named schedule"
        if self._verdict == HIGHER:
            share = self.gain / (self.infections + self.gain)
            interval = f"{in_words(self.low)} to {in_words(self.high)}"
            return [
                first,
                f"It prevents {in_words(self.gain)} more on average ({interval}) than {named}: {share:.0%}.",
            ]
        if self.low == self.high:
            return [first, f"Every run came out as under {named}: the search found nothing better."]
        if self._verdict == LOWER:
            return [f"Use {self.baseline}: it has {in_words(-self.gain)} fewer infections on average.", first]
        return [
            first,
            f"It ties with {named}: the gain lies between {in_words(self.low)} and {in_words(self.high)}.",
        ]

    def _findings(self) -> Findings:
        findings, calendar = self.comparison._findings(), self._calendar
        tests = np.bincount(calendar.person, minlength=self.scenario.population)
        load = (
            f"In {self.every} days it has {len(calendar.person):,} tests for {np.count_nonzero(tests):,} "
            f"of the {len(tests):,} people: at most {tests.max()} for one person, and "
            f"{np.bincount(calendar.turn, minlength=1).max():,} on one day."
        )
        notes = [f"The search found nothing better than one deal of {self._dealt_from}."] * bool(
            self._dealt_from
        )
        guide = caveats(self.scenario, "guide")
        return replace(
            findings,
            answer=[
                *self._answer(),
                load,
                *self.comparison._pointer("calendar.csv", ", in place of --optimize"),
            ],
            tables=[
                *findings.tables,
                Table(
                    "calendar",
                    "A row a test.",
                    staff_calendar(self._trial, calendar, self.every),
                    shown=False,
                ),
            ],
            pictures=[Picture("calendar", "Who is tested on which day.", self.plot), *findings.pictures],
            notes=[*notes, *guide.left_out, *guide.notes, *findings.notes],
            values={
                **findings.values,
                **{
                    name: getattr(self, name)
                    for name in ("infections", "error", "baseline", "gain", "low", "high")
                },
                "calendar": self.to_frame().to_dict("records"),
            },
            settings={**findings.settings, "every": self.every},
        )
