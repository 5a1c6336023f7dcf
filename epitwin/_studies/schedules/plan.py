"""The calendar that the search found, and what it gains."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epispec.measures.test_days import Calendar
from epispec.mechanisms import caveats
from epispec.syntax.entries import WEEKDAYS
from epitwin._display.findings import Findings, Picture, Table
from epitwin._display.tables import to_csv
from epitwin._studies.schedules.ranking import HIGHER, LOWER, ScheduleComparison, in_words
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
        gap = comparison._difference(self.baseline, OPTIMIZED)
        self.gain, self.low, self.high = (float(gap[name]) for name in ("difference", "low", "high"))
        self._verdict = gap["verdict"]

    def __repr__(self) -> str:
        return f"<OptimizedSchedule: {' '.join(self._answer())}>"

    def to_frame(self) -> pd.DataFrame:
        """A row a test, with the columns person and day: a `calendar` for a programme with this `every`."""
        return self._trial.frame(self._calendar)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the calendar, day by day. One of whole weeks also has each row's week and weekday."""
        text = to_csv(self._for_clinic())
        Path(path).expanduser().write_text(text, "utf-8" if text.isascii() else "utf-8-sig", newline="")

    def plot(self) -> Figure:
        """Each person's test days, and the tests on each day."""
        from epitwin._studies.schedules.figures import calendar_figure

        return calendar_figure(self._trial, self._calendar)

    def _for_clinic(self) -> pd.DataFrame:
        frame, day = self.to_frame(), self._calendar.turn
        if self.every % 7 == 0:
            frame["week"] = day // 7 + 1
            frame["weekday"] = np.char.title(WEEKDAYS)[(day + self._trial.programme.timing.start) % 7]
        return frame

    def _answer(self) -> list[str]:
        first = (
            f"The calendar has {in_words(self.infections)} ± {in_words(self.error)} infections "
            f"by day {self.scenario.days}, on {self.comparison.runs:,} runs that the search never saw."
        )
        named = f"{self.baseline}, the best named schedule"
        if self._verdict == HIGHER:
            share = self.gain / (self.infections + self.gain)
            interval = f"{in_words(self.low)} to {in_words(self.high)}"
            return [first, f"That is {in_words(self.gain)} fewer ({interval}), or {share:.0%}, than {named}."]
        if self.low == self.high:
            return [first, f"Every run came out as under {named}: the search found nothing better."]
        if self._verdict == LOWER:
            return [
                first,
                f"That is {in_words(-self.gain)} more than {named}. A named schedule keeps to the budget "
                "only on average and knows who is exempt in each run, and a calendar does neither.",
            ]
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
            answer=[*self._answer(), load],
            tables=[*findings.tables, Table("calendar", "A row a test.", self._for_clinic(), shown=False)],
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
            settings={**findings.settings, "every": self.every, **self._trial.limits},
        )
