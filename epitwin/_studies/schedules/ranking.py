"""Schedules side by side, from paired runs."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epispec.errors import InputError
from epispec.measures.test_days import Calendar
from epispec.syntax.entries import Place
from epitwin._display.findings import Findings, Picture, Table
from epitwin._display.phrases import phrase_of_runs, rounded
from epitwin._display.words import in_words, listed
from epitwin._storage.guard import check_output
from epitwin._studies.schedules.export import Date, staff_calendar, write_calendar
from epitwin._studies.schedules.figures import ranking_figure
from epitwin._studies.schedules.paired import (
    HIGHER,
    TIE,
    Outcomes,
    PairedRuns,
    difference,
    differences,
    means,
)
from epitwin._studies.schedules.trial import NONE, Entry, Trial, every_of
from epitwin._studies.schedules.workload import busiest_week

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OUTCOMES = (
    *("infections", "peak", "large_outbreak", "first_detection"),
    *("tests", "isolation_days", "needless_isolation_days", "retests"),
)


class ScheduleComparison:
    """What `compare_schedules` gives.

    `scenarios` has each schedule's scenario by its label, without the random start, and `best` the labels that
    tie for first.
    """

    def __init__(
        self,
        trial: Trial,
        paired: PairedRuns,
        budget: float,
        entries: Mapping[str, Entry],
        outcomes: Outcomes,
        curve: pd.DataFrame,
        notes: Sequence[str],
    ) -> None:
        self.scenario, self.seed, self.tests_per_week = trial.scenario, paired.seed, budget
        self.runs, self._paired = paired.runs, paired
        self.scenarios = {label: entry.scenario for label, entry in entries.items()}
        order = sorted(outcomes, key=lambda label: outcomes[label]["infections"].mean())
        self._outcomes = {label: outcomes[label][list(OUTCOMES)] for label in order}
        self._trial, self._entries, self._curve, self._notes = trial, dict(entries), curve, list(notes)

    def __repr__(self) -> str:
        return f"<ScheduleComparison: {' '.join(self._answer())}>"

    @property
    def best(self) -> list[str]:
        """The schedule with the fewest infections, and any that tie with it."""
        first = next(iter(self._outcomes))
        return [
            label for label in self._outcomes if difference(self._outcomes, label, first)["verdict"] == TIE
        ]

    def to_frame(self) -> pd.DataFrame:
        """A row a schedule, fewest infections first, with the mean of each outcome.

        `rank` is 1 more than the number of schedules shown to be better, so a tie shares a rank. `error` is
        the standard error of `infections`, and the middle 95 % of runs have from `low` to `high`. `first_detection` is
        a mean over the runs that found a case. `busiest_week` is the most tests that fall due in a week.
        """
        runs = self._outcomes
        frame = means(runs, OUTCOMES)
        beaten = [
            sum(difference(runs, label, other)["verdict"] == HIGHER for other in runs) for label in runs
        ]
        frame.insert(0, "rank", np.array(beaten) + 1)
        frame["busiest_week"] = [busiest_week(self.scenarios[label], [self._trial.number]) for label in runs]
        return frame.rename_axis("schedule")

    def differences(self, baseline: str | None = None) -> pd.DataFrame:
        """Each schedule less the `baseline`, by default the first in rank, by outcome and schedule.

        The `verdict` is "lower", "higher" or, where the interval holds 0, "tie". `pairing` is the factor by
        which pairing the runs cut the variance of the difference.
        """
        return differences(self._outcomes, baseline, OUTCOMES, "schedule")

    def outcomes(self) -> pd.DataFrame:
        """A row for each schedule and run."""
        return pd.concat(self._outcomes, names=["schedule", "run"])

    def by_budget(self) -> pd.DataFrame:
        """Mean infections, with their standard error, for each schedule and number of tests a week."""
        return self._curve.copy()

    def plot(self) -> Figure:
        """Infections against tests a week, and each schedule's distance from the best."""
        return ranking_figure(self._trial, self.tests_per_week, self._outcomes, self._curve)

    def write_calendar(
        self,
        path: str | os.PathLike[str],
        schedule: str | None = None,
        *,
        start_date: Date | None = None,
        holidays: Iterable[Date] = (),
    ) -> None:
        """Write a schedule as CSV with a row a test, by default the best of those that have a calendar.

        Args:
            start_date: With it the rows have dates, for as many days as the scenario lasts.
            holidays: Dates with no tests, or spans such as "2027-02-15..2027-02-19". A holiday's tests move to
                the nearest open day of its week, and the cycle waits out a week that is closed.
        """
        labels = list(self._outcomes)
        label = (
            self._fixed()
            if schedule is None
            else labels[(Place() / "schedule").index(schedule, labels, "schedule")]
        )
        if label is None or (found := self._calendar(label)) is None:
            raise InputError(
                f"There is no list of names and days for {label or 'these schedules'}. adaptive chooses each morning "
                "(see `epitwin next`). Where each run draws who takes part, give the groups `people` or `where`."
            )
        group_by = self._trial.group_by if self._entries[label].name == "by_group" else None
        frame = staff_calendar(self._trial, *found, group_by, start_date, holidays)
        write_calendar(frame, check_output(path, self.scenario))

    def _fixed(self) -> str | None:
        """The best schedule that has a calendar."""
        return next((label for label in self._outcomes if self._calendar(label)), None)

    def _calendar(self, label: str) -> tuple[Calendar, int] | None:
        """A schedule's calendar and its length. Where each run deals its own, it is one more such deal."""
        trial, name = self._trial, self._entries[label].name
        programme = self.scenarios[label].programmes[trial.number]
        if isinstance(programme.schedule, Calendar):
            return programme.schedule, every_of(self.scenarios[label], trial.number)
        return trial.dealt(name, self.tests_per_week) if name and trial.can_deal(name) else None

    def _outlook(self, label: str) -> str:
        """What a schedule leaves, beside no tests."""
        left, without = (self._outcomes[each]["infections"] for each in (label, NONE))
        outlook = phrase_of_runs(left, f"infections by day {self.scenario.days}")
        return f"{outlook}, against {rounded(without.mean())} with no scheduled tests"

    def _answer(self) -> list[str]:
        best, clinic = self.best, self._trial.clinic
        tested = [label for label in self._outcomes if label != NONE] or [NONE]
        first, unit = tested[0], "tests" if clinic.pool == 1 else "pooled tests"
        budget = f"{in_words(min(self.tests_per_week, clinic.room))} {unit} a week"
        budget += ", all that the daily cap allows" * (clinic.room < self.tests_per_week)
        all_tie = len(best) == len(tested) > 1 and NONE not in best
        if NONE in best:
            lead = f"With {budget}, no schedule is shown to do better than none. Under {first}, expect"
        elif all_tie:
            lead = f"With {budget}, take whichever schedule is easiest. Expect"
        else:
            lead = f"With {budget}{f', use {first}. Expect' if len(tested) > 1 else f' and {first}, expect'}"
        answer = [f"{lead} {self._outlook(first)}."]
        busiest = busiest_week(self.scenarios[first], [self._trial.number])
        if busiest > math.ceil(self.tests_per_week):
            answer[0] = (
                f"{first} breaks the budget of {budget}, with {busiest:,} due in its busiest week, so the ranking is "
                f"not like for like. Under it, expect {self._outlook(first)}."
            )
        if len(best) > 1:
            tied = "All the schedules" if all_tie else f"The schedules {listed(best)}"
            answer.append(f"{tied} tie for the fewest: {self.runs:,} runs cannot tell them apart.")
        if rest := [label for label in tested if label not in best]:
            gap = difference(self._outcomes, rest[0], best[0])
            answer.append(
                f"Next is {rest[0]}, with {in_words(gap['difference'])} infections more on average "
                f"({in_words(gap['low'])} to {in_words(gap['high'])})."
            )
        schedule = self.scenarios[first].programmes[self._trial.number].schedule
        if isinstance(schedule, Calendar) and (
            missed := np.count_nonzero(np.delete(clinic.chance, schedule.person))
        ):
            answer.append(
                f"{first} never tests {missed:,} of the people. Set max_gap (--max-gap) to test everyone."
            )
        return answer

    def _pointer(self, beside: str = "all", how: str = "") -> list[str]:
        """A word on the schedule that is ranked only when it is named."""
        named = any(entry.name == "adaptive" for entry in self._entries.values())
        if named or self.scenario.network is None or self._trial.clinic.together:
            return []
        return [
            "Choosing each day's tests from the results so far may do better than any calendar. To rank that too, "
            f"name it{how}: --schedule {beside} --schedule adaptive."
        ]

    def _tables(self) -> list[Table]:
        ranking, gaps, first = self.to_frame(), self.differences(), next(iter(self._outcomes))
        shown = ["rank", "infections", "low", "high", "large_outbreak", "first_detection", "tests"]
        shown += ["retests"] * bool(ranking["retests"].any()) + ["busiest_week"]
        shown += ["isolation_days"] * bool(ranking["isolation_days"].any())
        in_infections = gaps[gaps.index.get_level_values("outcome") == "infections"].droplevel(0)
        wide = self._curve.pivot(index="tests_per_week", columns="schedule", values="infections")
        wide = wide[[label for label in self._outcomes if label in wide and wide[label].count() > 1]]
        wide = wide.dropna(how="all").rename_axis(columns=None)
        capped, room = "", self._trial.clinic.room
        if (wide.index > room).any():
            capped = f" The daily cap allows only {room:,.0f} tests a week, so more buys nothing."
        return [
            Table(
                "summary",
                "Each schedule on average. In the middle 95 % of runs, infections lie between low and high.",
                ranking[shown].round({"low": 0, "high": 0, "first_detection": 1}),
            ),
            Table("ranking", "The mean of each outcome.", ranking, shown=False),
            Table(
                "extra_infections",
                f"Mean infections more than {first}, with 95 % intervals. Pairing the runs divided the variance by "
                "the last column.",
                in_infections,
            ),
            Table("differences", f"Every outcome, less that of {first}.", gaps, shown=False),
            Table("outcomes", "The outcomes of each run.", self.outcomes(), shown=False),
            Table("budgets", f"Mean infections on other budgets.{capped}", wide, shown=not wide.empty),
            Table("by_budget", "The same, with standard errors.", self.by_budget(), shown=False),
        ]

    def _findings(self) -> Findings:
        frames = {"ranking": self.to_frame(), "differences": self.differences()}
        records = {name: frame.reset_index().to_dict("records") for name, frame in frames.items()}
        notes = [
            *self._paired.notes("schedule"),
            f"A large outbreak has {math.ceil(max(self.scenario.outbreak_size, 1)):,} infections or more. "
            "The day of first detection is a mean over the runs that found a case.",
            *self._notes,
        ]
        return Findings(
            "schedules",
            self.scenario.title,
            [*self._answer(), *self._pointer()],
            self._tables(),
            [
                Picture(
                    "schedules", "Infections against tests a week, and the distance from the best.", self.plot
                )
            ],
            notes,
            {"best": self.best, "people": self.scenario.population, **records},
            self.scenario,
            self.seed,
            {
                "runs": self.runs,
                "tests_per_week": self.tests_per_week,
                "random_start": self._paired.random_start,
                **self._trial.limits,
            },
        )
