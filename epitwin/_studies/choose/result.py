"""Scenarios side by side, from paired runs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from epispec.scenario import Scenario
from epitwin._display.findings import Findings, Picture, Table
from epitwin._display.phrases import phrase_of_runs, rounded
from epitwin._display.words import listed
from epitwin._storage.provenance import as_written
from epitwin._studies.choose.fewest import Needed, margin
from epitwin._studies.choose.figure import choice_figure
from epitwin._studies.choose.likeness import other_differences
from epitwin._studies.schedules.paired import LOWER, TIE, Outcomes, PairedRuns, difference, differences, means
from epitwin._studies.schedules.workload import busiest_week

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OUTCOMES = ("infections", "peak", "large_outbreak", "tests", "retests", "doses", "days_lost", "cost")
_COUNTS = ("infections", "large_outbreak", "all_tests", "doses", "days_lost", "cost")
"""Those on which one scenario may beat another."""
_LEVELS = {
    "infections": "mean infections under {:,g}",
    "peak": "the mean peak under {:,g}",
    "large_outbreak": "the chance of a large outbreak under {:.3g} %",
}


class ScenarioComparison:
    """What `compare_scenarios` gives. `scenarios` has each as it was run, by label, without the random start."""

    def __init__(
        self,
        given: Mapping[str, Scenario],
        compared: Mapping[str, Scenario],
        outcomes: Outcomes,
        paired: PairedRuns,
        levels: Mapping[str, float],
        needed: Mapping[str, Needed],
        notes: Sequence[str],
    ) -> None:
        self.scenarios, self.runs, self.seed = dict(compared), paired.runs, paired.seed
        order = sorted(outcomes, key=lambda label: outcomes[label]["infections"].mean())
        self._outcomes = {
            label: outcomes[label].assign(all_tests=outcomes[label]["tests"] + outcomes[label]["retests"])
            for label in order
        }
        self._names = list(dict.fromkeys([*OUTCOMES, *levels]))
        self._given, self._paired, self._levels, self._needed, self._notes = (
            given,
            paired,
            levels,
            needed,
            notes,
        )

    def __repr__(self) -> str:
        return f"<ScenarioComparison: {' '.join(self._answer())}>"

    def to_frame(self) -> pd.DataFrame:
        """A row a scenario, fewest infections first, with the mean of each outcome.

        `error` is the standard error of `infections`, and the middle 95 % of runs have from `low` to `high`.
        `busiest_week` is the most tests that fall due in a week. `beaten_by` names the scenarios that are no
        worse on any count and shown to be better on one. With `under`, `tests_per_week` is the fewest that will
        do, and is blank where none does or where there is no named schedule.
        """
        frame = means(self._outcomes, self._names)
        frame["busiest_week"] = [busiest_week(self.scenarios[label]) for label in frame.index]
        frame["beaten_by"] = [", ".join(self._beaten_by(label)) for label in frame.index]
        if self._levels:
            found = {label: needed.tests_per_week for label, needed in self._needed.items() if needed.enough}
            frame["tests_per_week"] = pd.Series(found, dtype=float)
        return frame.rename_axis("scenario")

    def differences(self, baseline: str | None = None) -> pd.DataFrame:
        """Each scenario less the `baseline`, by default the first, as in `ScheduleComparison.differences`."""
        return differences(self._outcomes, baseline, self._names, "scenario")

    def outcomes(self) -> pd.DataFrame:
        """A row for each scenario and run."""
        return pd.concat(self._outcomes, names=["scenario", "run"])[self._names]

    def plot(self) -> Figure:
        """Each scenario's infections with their range, beside what it takes."""
        return choice_figure(self.to_frame(), self._first.days, self._has_prices)

    @property
    def _first(self) -> Scenario:
        return next(iter(self._given.values()))

    @property
    def _has_prices(self) -> bool:
        return any(scenario.costs for scenario in self._given.values())

    def _beaten_by(self, label: str) -> list[str]:
        def beats(other: str) -> bool:
            counts = [count for count in _COUNTS if count != "cost" or self._has_prices]
            gaps = [difference(self._outcomes, other, label, count) for count in counts]
            return all(gap["difference"] <= 0 for gap in gaps) and any(
                gap["verdict"] == LOWER for gap in gaps
            )

        return [other for other in self._outcomes if other != label and beats(other)]

    def _outlook(self, label: str) -> str:
        days = self.scenarios[label].days
        return phrase_of_runs(self._outcomes[label]["infections"], f"infections by day {days}")

    def _price(self, label: str) -> str:
        mean = self._outcomes[label].mean()
        nouns = {"all_tests": "tests", "doses": "doses", "days_lost": "open days lost"}
        used = [f"{rounded(mean[count])} {noun}" for count, noun in nouns.items() if mean[count]]
        money = f", at a cost of {rounded(mean['cost'])}" if mean["cost"] > 0 else ""
        return (
            f"That is with {listed(used)}{money}."
            if used
            else "It takes no tests or doses, and loses no days."
        )

    def _on_levels(self) -> list[str]:
        aim = listed(
            _LEVELS.get(name, f"mean {name} under {{:,g}}").format(
                level * (100 if name == "large_outbreak" else 1)
            )
            for name, level in self._levels.items()
        )
        verdicts = {}
        for label, runs in self._outcomes.items():
            if (needed := self._needed.get(label)) is None:
                kept = margin(runs, self._levels) > 0
                verdicts[label] = (
                    not kept,
                    math.inf,
                    f"{label} {'does so' if kept else 'falls short'} as it stands",
                )
            else:
                tests = (
                    f"{needed.tests_per_week:,} tests a week"
                    if needed.tests_per_week
                    else "no scheduled tests"
                )
                tests += f" on pools ({needed.sampled:,.0f} people sampled)" if needed.sampled else ""
                words = f"needs {tests}" if needed.enough else f"is not enough even at its most, {tests}"
                verdicts[label] = (not needed.enough, needed.tests_per_week, f"{label} {words}")
        return [f"To keep {aim}: {'; '.join(verdict[2] for verdict in sorted(verdicts.values()))}."]

    def _answer(self) -> list[str]:
        first, *others = self._outcomes
        if self._levels:
            answer, others = self._on_levels(), [first, *others]
        else:
            tied = [label for label in others if difference(self._outcomes, label, first)["verdict"] == TIE]
            worst = rounded(self._outcomes[others[-1]]["infections"].mean())
            answer = [
                f"{first} leaves the fewest: {self._outlook(first)}, against {worst} with {others[-1]}. "
                + self._price(first)
            ]
            if tied:
                answer.append(
                    f"It ties with {listed(tied)}: {self.runs:,} runs cannot tell their infections apart."
                )
        answer += [f"{label} leaves {self._outlook(label)}. {self._price(label)}" for label in others]
        for label in self._outcomes:
            if better := self._beaten_by(label):
                answer.append(
                    f"Rule out {label}: it is beaten or matched on every count by {listed(better)}."
                )
        if unlike := other_differences(self._given):
            answer.append(f"The scenarios differ not only in their measures, but also in {listed(unlike)}.")
        return answer

    def _findings(self) -> Findings:
        frame, gaps, first = self.to_frame(), self.differences(), next(iter(self._outcomes))
        shown = ["tests_per_week"] * bool(self._levels) + ["infections", "low", "high", "large_outbreak"]
        shown += [name for name in self._levels if name not in shown] + ["tests"]
        shown += [name for name in ("retests", "doses") if frame[name].any()] + ["busiest_week", "days_lost"]
        shown += ["cost"] * self._has_prices + ["beaten_by"] * bool(frame["beaten_by"].any())
        in_infections = gaps[gaps.index.get_level_values("outcome") == "infections"].droplevel(0)
        tables = [
            Table(
                "summary",
                "Each scenario on average. In the middle 95 % of runs, infections lie between low and high.",
                frame[shown].round({"low": 0, "high": 0}),
            ),
            Table("scenarios", "The mean of each outcome.", frame, shown=False),
            Table(
                "extra_infections",
                f"Mean infections more than {first}, with 95 % intervals.",
                in_infections.drop(columns="pairing"),
                shown=not in_infections.empty,
            ),
            Table("differences", f"Every outcome, less that of {first}.", gaps, shown=False),
            Table("outcomes", "The outcomes of each run.", self.outcomes(), shown=False),
        ]
        large = f"A large outbreak has {math.ceil(max(self._first.outbreak_size, 1)):,} infections or more."
        written = {
            label: {"scenario": as_written(scenario), "parameters": dict(scenario.parameters)}
            for label, scenario in self._given.items()
        }
        return Findings(
            "choose",
            self._first.title
            if len({each.title for each in self._given.values()}) == 1
            else f"A choice between {listed(self._given)}",
            self._answer(),
            tables,
            [Picture("scenarios", "What each scenario leaves, and what it takes.", self.plot)],
            [*self._paired.notes("scenario"), large, *self._notes],
            {"scenarios": frame, "differences": gaps, "written": written, "people": self._first.population},
            self._first,
            self.seed,
            {
                "runs": self.runs,
                "random_start": self._paired.random_start,
                "under": dict(self._levels) or None,
            },
        )
