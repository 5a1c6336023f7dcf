"""Schedules side by side, from paired runs.

A difference is the mean over runs of one schedule's outcome less another's, with Student's interval. The best
is picked from the same runs, so with k schedules each interval is at the level 1 - 0.05 / (k (k - 1) / 2):
all of an outcome's intervals then hold at once with a chance of at least 95 %.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epispec.scenario import Scenario
from epispec.syntax.entries import Place
from epitwin._display.findings import Findings, Picture, Table
from epitwin._studies.schedules.trial import NONE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OUTCOMES = (
    *("infections", "peak", "large_outbreak", "first_detection"),
    *("tests", "isolation_days", "needless_isolation_days"),
)
LOWER, TIE, HIGHER = "lower", "tie", "higher"


class ScheduleComparison:
    """What `compare_schedules` gives.

    `scenarios` has each schedule's scenario by its label, and `best` the labels that tie for first.
    """

    def __init__(
        self,
        scenario: Scenario,
        seed: int,
        tests_per_week: float,
        scenarios: Mapping[str, Scenario],
        outcomes: Mapping[str, pd.DataFrame],
        curve: pd.DataFrame | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        self.scenario, self.seed, self.tests_per_week = scenario, seed, tests_per_week
        self.scenarios = dict(scenarios)
        order = sorted(outcomes, key=lambda label: outcomes[label]["infections"].mean())
        self._outcomes = {
            label: outcomes[label]
            .rename(columns={"took_off": "large_outbreak"})[list(OUTCOMES)]
            .astype(float)
            for label in order
        }
        self.runs = len(outcomes[order[0]])
        self._curve, self._notes = curve, list(notes)

    def __repr__(self) -> str:
        return f"<ScheduleComparison: {' '.join(self._answer())}>"

    @property
    def best(self) -> list[str]:
        """The schedule with the fewest infections, and any that tie with it."""
        first = next(iter(self._outcomes))
        return [label for label in self._outcomes if self._difference(label, first)["verdict"] == TIE]

    def to_frame(self) -> pd.DataFrame:
        """A row a schedule, fewest infections first, with the mean of each outcome.

        `rank` is 1 more than the number of schedules shown to be better, so a tie shares a rank. `error` is
        the standard error of `infections`. `first_detection` is a mean over the runs that found a case.
        """
        frame = pd.DataFrame({label: runs.mean() for label, runs in self._outcomes.items()}).T
        frame.insert(1, "error", [runs["infections"].sem() for runs in self._outcomes.values()])
        beaten = [
            sum(self._difference(label, other)["verdict"] == HIGHER for other in self._outcomes)
            for label in self._outcomes
        ]
        frame.insert(0, "rank", np.array(beaten) + 1)
        return frame.rename_axis("schedule")

    def differences(self, baseline: str | None = None) -> pd.DataFrame:
        """Each schedule less the `baseline`, by default the first in rank, by outcome and schedule.

        The `verdict` is "lower", "higher" or, where the interval holds 0, "tie". `pairing` is the factor by
        which pairing the runs cut the variance of the difference.
        """
        labels = list(self._outcomes)
        base = labels[0 if baseline is None else (Place() / "baseline").index(baseline, labels, "schedule")]
        keys = [(outcome, label) for outcome in OUTCOMES for label in labels if label != base]
        index = pd.MultiIndex.from_arrays(
            [[key[0] for key in keys], [key[1] for key in keys]], names=["outcome", "schedule"]
        )
        rows = [self._difference(label, base, outcome) for outcome, label in keys]
        return pd.DataFrame(rows, index, ["difference", "low", "high", "verdict", "pairing"])

    def outcomes(self) -> pd.DataFrame:
        """A row for each schedule and run."""
        return pd.concat(self._outcomes, names=["schedule", "run"])

    def by_budget(self) -> pd.DataFrame:
        """Mean infections, with their standard error, for each schedule and number of tests a week."""
        columns = ["schedule", "tests_per_week", "infections", "error", "runs"]
        return pd.DataFrame(columns=columns) if self._curve is None else self._curve[columns].copy()

    def plot(self) -> Figure:
        """Infections against tests a week, and each schedule's distance from the best."""
        from epitwin._studies.schedules.figures import ranking_figure

        return ranking_figure(self)

    def _difference(self, label: str, base: str, outcome: str = "infections") -> dict[str, Any]:
        from scipy.special import stdtrit

        one, other = (self._outcomes[name][outcome].to_numpy() for name in (label, base))
        both = ~np.isnan(one - other)
        one, other = one[both], other[both]
        if len(one) < 2:
            return {**dict.fromkeys(("difference", "low", "high", "pairing"), math.nan), "verdict": ""}
        mean, variance = float((one - other).mean()), float((one - other).var(ddof=1))
        pairs = max(1, math.comb(len(self._outcomes), 2))
        half = float(stdtrit(len(one) - 1, 1 - 0.025 / pairs)) * math.sqrt(variance / len(one))
        return {
            "difference": mean,
            "low": mean - half,
            "high": mean + half,
            "verdict": TIE if abs(mean) <= half else HIGHER if mean > 0 else LOWER,
            "pairing": float(one.var(ddof=1) + other.var(ddof=1)) / variance if variance else math.nan,
        }

    def _answer(self) -> list[str]:
        best, means = self.best, {label: runs["infections"].mean() for label, runs in self._outcomes.items()}
        tested = [label for label in means if label != NONE] or [NONE]
        fewest, most = in_words(means[tested[0]]), in_words(means[tested[-1]])
        span = fewest if fewest == most else f"{fewest} to {most}"
        answer = [
            f"With {in_words(self.tests_per_week)} tests a week there are {span} infections by day "
            f"{self.scenario.days}, against {in_words(means[NONE])} with no scheduled tests."
        ]
        if len(best) > 1:
            answer.append(
                f"The schedules {', '.join(best[:-1])} and {best[-1]} tie for the fewest: "
                f"{self.runs:,} runs cannot tell them apart."
            )
        else:
            answer.append(f"The schedule {best[0]} has the fewest.")
        if rest := [label for label in tested if label not in best]:
            gap = self._difference(rest[0], best[0])
            answer.append(
                f"Next is {rest[0]}, with {in_words(gap['difference'])} infections more "
                f"({in_words(gap['low'])} to {in_words(gap['high'])})."
            )
        return answer

    def _tables(self) -> list[Table]:
        differences = self.differences()
        first = next(iter(self._outcomes))
        in_infections = differences[differences.index.get_level_values("outcome") == "infections"]
        ranking = self.to_frame().rename(columns={"needless_isolation_days": "needless"})
        units = "large_outbreak is a share of runs, and first_detection a day."
        if ranking["isolation_days"].any():
            units += " needless is the part of isolation_days that fell on the uninfected."
        else:
            ranking = ranking.drop(columns=["isolation_days", "needless"])
        tables = [
            Table("ranking", f"The mean of each outcome; {units}", ranking),
            Table(
                "extra_infections",
                f"Infections more than {first}, with 95 % intervals. Pairing the runs divided the variance by "
                "the last column.",
                in_infections.droplevel(0),
            ),
            Table("differences", f"Every outcome, less that of {first}.", differences, shown=False),
            Table("outcomes", "The outcomes of each run.", self.outcomes(), shown=False),
        ]
        if self._curve is not None:
            wide = self._curve.pivot(index="tests_per_week", columns="schedule", values="infections")
            wide = wide[[label for label in self._outcomes if label in wide and wide[label].count() > 1]]
            wide = wide.dropna(how="all").rename_axis(columns=None)
            tables.append(Table("budgets", "Mean infections on other budgets.", wide, shown=not wide.empty))
            tables.append(
                Table("by_budget", "The same, with standard errors.", self.by_budget(), shown=False)
            )
        return tables

    def _all_notes(self) -> list[str]:
        return [
            f"Each schedule had the same {self.runs:,} runs, those that died out included. The intervals "
            "of an outcome hold all at once; where one holds 0, it is a tie.",
            f"A large outbreak has {math.ceil(max(self.scenario.outbreak_size, 1)):,} infections or more. "
            "The day of first detection is a mean over the runs that found a case.",
            *self._notes,
        ]

    def _findings(self) -> Findings:
        frames = {"ranking": self.to_frame(), "differences": self.differences()}
        records = {name: frame.reset_index().to_dict("records") for name, frame in frames.items()}
        return Findings(
            "schedules",
            self.scenario.title,
            self._answer(),
            self._tables(),
            [
                Picture(
                    "schedules", "Infections against tests a week, and the distance from the best.", self.plot
                )
            ],
            self._all_notes(),
            {"best": self.best, **records},
            self.scenario,
            self.seed,
            {"runs": self.runs, "tests_per_week": self.tests_per_week},
        )


def in_words(number: float) -> str:
    """A number for a sentence: two decimals below 10, one below 1,000, and none that are 0."""
    text = f"{number:,.{2 if abs(number) < 10 else 1 if abs(number) < 1000 else 0}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text
