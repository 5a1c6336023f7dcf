"""Rank schedules on an equal budget."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from abm.seeds import settle_seed
from epispec.errors import InputError, warn
from epispec.loading import ScenarioLike, load
from epispec.measures.schedules import SCHEDULES
from epispec.measures.test_days import Calendar
from epispec.scenario import Scenario
from epispec.syntax.entries import Place
from epitwin._compute.scheduler import Scheduler
from epitwin._display.progress import progress_bar
from epitwin._studies.schedules.plan import OptimizedSchedule
from epitwin._studies.schedules.ranking import ScheduleComparison
from epitwin._studies.schedules.trial import NONE, Trial, budget_of, trial_of

Schedule = str | os.PathLike[str] | pd.DataFrame | Callable[..., Any] | OptimizedSchedule
AS_WRITTEN = "as_written"
_MULTIPLES = (0.25, 0.5, 2.0, 4.0)


def compare_schedules(
    scenario: ScenarioLike,
    schedules: Sequence[Schedule] | Mapping[str, Schedule] | None = None,
    *,
    tests_per_week: float | None = None,
    every: int | None = None,
    runs: int = 2000,
    seed: int | None = None,
    budgets: Sequence[float] | None = None,
    group_by: str | None = None,
    programme: str | None = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
    progress: bool = False,
) -> ScheduleComparison:
    """Run a testing programme on several schedules with one budget, and rank them by paired differences.

    Args:
        schedules: Names, calendars (files or frames), functions or optimised schedules, listed or by label.
            By default, every named one that applies, and the scenario's own calendar if it has one.
            "none", with no scheduled tests, is always added.
        tests_per_week: The budget. By default it is what the programme uses as written.
        every: The days after which every schedule repeats. By default, whole rounds of the programme that
            last four weeks or just over.
        budgets: More budgets, for the plot, which get a quarter of the runs. By default from a quarter of
            the budget to four times it. Give () for none.
        group_by: The attribute for "by_group" and "within_groups".
        programme: The name of the [[testing]] whose schedule varies, where there are several.
    """
    trial = trial_of(load(scenario), programme, every, group_by, workers, scheduler)
    budget, seed, runs = (
        budget_of(trial, tests_per_week),
        settle_seed(seed),
        (Place() / "runs").whole(runs, 2),
    )
    given = _labelled(trial, schedules)
    scenarios = {label: _scenario(trial, label, schedule, budget) for label, schedule in given.items()}
    names = {label: name for label, name in given.items() if isinstance(name, str) and name in SCHEDULES}
    return rank(trial, scenarios, names, budget, other_budgets(trial, budget, budgets), runs, seed, progress)


def other_budgets(trial: Trial, budget: float, budgets: Sequence[float] | None) -> list[float]:
    """The budgets of the plot, besides `budget` and none."""
    if budgets is None:
        return [budget * multiple for multiple in _MULTIPLES if budget * multiple <= trial.most_per_week]
    place = Place() / "budgets"
    if isinstance(budgets, str) or not hasattr(budgets, "__iter__"):
        raise place.error("give a list of numbers of tests a week.", budgets)
    return sorted({place.number(each, 0, trial.most_per_week) for each in budgets} - {0, budget})


def rank(
    trial: Trial,
    scenarios: Mapping[str, Scenario],
    names: Mapping[str, str],
    budget: float,
    others: Sequence[float],
    runs: int,
    seed: int,
    progress: bool,
) -> ScheduleComparison:
    """Run the scenarios, and those of them that have `names` on the other budgets too."""
    fewer = max(runs // 4, min(runs, 50))
    outcomes, points = {}, []

    def point(label: str, tests: float, infections: pd.Series[float]) -> None:
        points.append((label, tests, infections.mean(), infections.sem(), len(infections)))

    with progress_bar(progress, runs * len(scenarios) + fewer * len(names) * len(others)) as advance:
        for label, variant in scenarios.items():
            outcomes[label] = trial.outcomes(variant, runs, seed)
            own = variant.programmes[trial.number].tests_per_week
            point(label, budget if label in names else own, outcomes[label]["infections"])
            advance(runs)
        for label, name in names.items():
            point(label, 0.0, outcomes[NONE]["infections"])
            for tests in others:
                point(label, tests, trial.outcomes(trial.named(name, tests), fewer, seed)["infections"])
                advance(fewer)
    curve = pd.DataFrame(points, columns=["schedule", "tests_per_week", "infections", "error", "runs"])
    curve = curve[curve["schedule"] != NONE].sort_values(["schedule", "tests_per_week"], ignore_index=True)
    notes = _notes(trial, names, max([budget, *others]))
    return ScheduleComparison(trial.scenario, seed, budget, scenarios, outcomes, curve, notes)


def _notes(trial: Trial, names: Mapping[str, str], largest_budget: float) -> list[str]:
    notes = [
        f"Schedules repeat every {trial.every} days. The budget counts tests that fall due; those that are "
        "done also depend on who is isolated or away, on pooling, and on where in a round the run ends."
    ]
    if names and largest_budget > trial.room_per_week:
        notes.append(
            f"The daily cap leaves room for {trial.room_per_week:,.0f} tests a week. On a larger budget people "
            "only wait longer, so the figures there do not show what more tests would buy."
        )
    if {"by_group", "within_groups"} & set(names.values()):
        source = "those of the model" if trial.group_by is None else f"by the attribute {trial.group_by!r}"
        notes.append(f"Groups are {source}.")
    if len(trial.scenario.programmes) > 1 or trial.programme.symptoms is not None:
        notes.append(f"Only the scheduled tests of {trial.programme.name!r} vary. All other testing goes on.")
    return notes


def _labelled(trial: Trial, schedules: Sequence[Schedule] | Mapping[str, Schedule] | None) -> dict[str, Any]:
    given: dict[str, Any] = {}
    if schedules is None:
        given = {name: name for name in trial.names()}
        entry = trial.scenario.source.description.testing[trial.number]
        if isinstance(trial.programme.schedule, Calendar) or entry.cohort_shares is not None:
            given[AS_WRITTEN] = AS_WRITTEN
    elif isinstance(schedules, Mapping):
        given = {str(label): schedule for label, schedule in schedules.items()}
    else:
        for schedule in schedules if isinstance(schedules, list | tuple) else [schedules]:
            if (label := _label(schedule)) in given:
                raise InputError(
                    f"Two schedules would be called {label!r}. Give a dict from label to schedule."
                )
            given[label] = schedule
    if not given:
        raise InputError(f"There is no schedule to compare. Choose from {', '.join(trial.names())}.")
    if not isinstance(control := given.setdefault(NONE, NONE), str) or control != NONE:
        raise InputError(f"The label {NONE!r} stands for no scheduled tests. Choose another.")
    return given


def _label(schedule: object) -> str:
    if isinstance(schedule, str | os.PathLike):
        return Path(schedule).name
    if isinstance(schedule, OptimizedSchedule):
        return "optimized"
    return str(getattr(schedule, "__name__", "function")) if callable(schedule) else "calendar"


def _scenario(trial: Trial, label: str, schedule: Any, budget: float) -> Scenario:
    if isinstance(schedule, str) and schedule in (*SCHEDULES, NONE):
        return trial.named(schedule, budget)
    if isinstance(schedule, str) and schedule == AS_WRITTEN:
        scenario = trial.scenario
    elif isinstance(schedule, OptimizedSchedule):
        scenario = trial.variant(calendar=schedule.to_frame(), every=schedule.every)
    elif isinstance(schedule, str | os.PathLike):
        path = Path(schedule).expanduser()
        if not path.suffix and not path.is_file():
            (Place() / "schedules").index(
                str(schedule), [*SCHEDULES, AS_WRITTEN], "schedule or calendar file"
            )
        scenario = trial.variant(calendar=path.absolute())
    else:
        scenario = trial.variant(**{"schedule" if callable(schedule) else "calendar": schedule})
    own = scenario.programmes[trial.number].tests_per_week
    if abs(own - budget) > max(0.02 * budget, 0.5):
        warn(
            f"The budgets are not equal: {label!r} has {own:,.1f} tests a week, and the named schedules have "
            f"{budget:,.1f}. Set tests_per_week, or `every` if the calendar does not last {trial.every} days."
        )
    return scenario
