"""One programme of a scenario, with its schedule swapped and all else kept."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from epispec.errors import EpitwinWarning, InputError, warn
from epispec.loading import amend
from epispec.measures.schedules import SCHEDULES
from epispec.measures.test_days import Calendar
from epispec.measures.testing import Programme, open_days
from epispec.scenario import Scenario
from epispec.syntax.entries import Place
from epispec.syntax.shape import as_dict
from epitwin._compute.scheduler import Scheduler
from epitwin._twins.simulate import simulate

NONE = "none"
"""The label of the scenario with no scheduled tests in the programme."""
LONGEST_CALENDAR = 366
_USUAL_CYCLE = 28
_SCHEDULING = ("every", "schedule", "calendar", "cohort_shares", "tests_per_week", "group_by")
_BY_GROUP = ("by_group", "within_groups")


@dataclass(frozen=True, eq=False)
class Trial:
    """Makes the scenarios that are compared, and runs them."""

    scenario: Scenario
    number: int
    every: int
    group_by: str | None
    workers: int | None
    scheduler: Scheduler
    limits: dict[str, Any] = field(default_factory=dict)
    """Keys of the programme that every variant gets."""

    @property
    def programme(self) -> Programme:
        """The programme as the scenario has it."""
        return self.scenario.programmes[self.number]

    @property
    def most_per_week(self) -> float:
        """What it takes to test everyone on every open day."""
        return self.programme.takers * self._open_days

    @property
    def room_per_week(self) -> float:
        """The most samples that the daily cap lets through."""
        cap = self.limits.get("capacity", self.programme.capacity)
        return math.inf if cap is None else float(cap * self._open_days)

    @property
    def _open_days(self) -> int:
        return len(self.limits.get("weekdays", ())) or open_days(self.programme.timing)

    def names(self) -> list[str]:
        """The named schedules that the scenario has the means for."""
        scenario = self.scenario
        tested = np.bincount(scenario.states.group, self.programme.eligible) * scenario.groups.sizes
        linked = scenario.network is not None and scenario.network.mean_strength > 0
        grouped = self.group_by is not None or np.count_nonzero(tested) > 1
        needs = {"neighbours_apart": linked, "by_strength": linked, **dict.fromkeys(_BY_GROUP, grouped)}
        return [name for name in SCHEDULES if needs.get(name, True)]

    def named(self, name: str, tests_per_week: float) -> Scenario:
        """With a named schedule on this budget."""
        if name == NONE:
            name, tests_per_week = "random", 0.0
        group_by = self.group_by if name in _BY_GROUP else None
        with warnings.catch_warnings(action="ignore", category=EpitwinWarning):
            return self.variant(schedule=name, tests_per_week=float(tests_per_week), group_by=group_by)

    def on_calendar(self, calendar: Calendar) -> Scenario:
        """With this calendar, read as any user's would be."""
        with warnings.catch_warnings(action="ignore", category=EpitwinWarning):
            return self.variant(calendar=self.frame(calendar))

    def variant(self, **keys: Any) -> Scenario:
        """With these keys in place of those that say who is tested when."""
        entries = as_dict(self.scenario.source.description.testing)
        kept = {key: value for key, value in entries[self.number].items() if key not in _SCHEDULING}
        entries[self.number] = kept | self.limits | {"every": self.every} | keys
        return amend(self.scenario, testing=entries)

    def frame(self, calendar: Calendar) -> pd.DataFrame:
        """A calendar with the user's ids."""
        people = self.scenario.people.ids[calendar.person]
        return pd.DataFrame({"person": people, "day": calendar.turn.astype(np.int64)})

    def outcomes(self, scenario: Scenario, runs: int, seed: int) -> pd.DataFrame:
        """A row a run. Runs with one seed and number meet the same would-be infections in every variant."""
        return simulate(scenario, runs, seed, workers=self.workers, scheduler=self.scheduler).outcomes()


def trial_of(
    scenario: Scenario,
    programme: str | None,
    every: int | None,
    group_by: str | None,
    workers: int | None,
    scheduler: Scheduler,
) -> Trial:
    """Check which programme is meant, the cycle, and the attribute that makes groups."""
    number = _number(scenario, programme)
    entry, found = scenario.source.description.testing[number], scenario.programmes[number]
    if every is None:
        top = Place(
            parameters={**scenario.parameters, "days": scenario.days, "population": scenario.population}
        )
        own = top.whole(entry.every or 1)
        fixed = isinstance(found.schedule, Calendar) and own > 7
        every = own if fixed else own * math.ceil(_USUAL_CYCLE / own)
    else:
        every = (Place() / "every").whole(every, 1, LONGEST_CALENDAR)
    if group_by is not None:
        scenario.people.attribute(group_by, Place() / "group_by")
    return Trial(
        scenario, number, every, group_by or entry.group_by or _grouping(scenario), workers, scheduler
    )


def budget_of(trial: Trial, tests_per_week: float | None) -> float:
    """The user's budget, checked, or else the programme's own."""
    if tests_per_week is None:
        if not trial.programme.tests_per_week:
            raise InputError(
                f"{trial.programme.name} has no scheduled tests. Give a budget in tests_per_week."
            )
        return min(round(trial.programme.tests_per_week, 6), trial.most_per_week)
    budget = (Place() / "tests_per_week").positive(tests_per_week)
    if budget > trial.most_per_week * (1 + 1e-9):
        raise InputError(
            f"tests_per_week = {budget:g}: testing everyone on every open day takes only "
            f"{trial.most_per_week:,.0f}. Lower it."
        )
    return budget


def _number(scenario: Scenario, programme: str | None) -> int:
    names = [each.name for each in scenario.programmes]
    if not names:
        raise InputError(
            f"{scenario.title or 'The scenario'} has no [[testing]], so there is no test to schedule. "
            "Add one, with `every`, the test's `sensitivity`, and `isolation_days` or `positives_to`."
        )
    if programme is not None:
        return (Place() / "programme").index(programme, names, "programme")
    scheduled = [number for number, each in enumerate(scenario.programmes) if each.schedule is not None]
    choices = scheduled or list(range(len(names)))
    if len(choices) > 1:
        warn(f"The schedule of {names[choices[0]]!r} is the one that varies. Name another in `programme`.")
    return choices[0]


def _grouping(scenario: Scenario) -> str | None:
    """The first attribute that makes groups: the results say which it was."""
    if scenario.network is None:
        return None
    for name, column in scenario.network.attributes.items():
        if 1 < column.nunique() <= scenario.population / 2:
            return str(name)
    return None
