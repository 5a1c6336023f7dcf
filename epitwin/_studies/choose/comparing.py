"""Run several scenarios on paired runs, each within its own weekly budget."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from abm.seeds import settle_seed
from epispec.errors import EpitwinWarning, InputError, warn
from epispec.loading import ScenarioLike, amend, load
from epispec.measures.test_days import Rota
from epispec.scenario import Scenario
from epispec.syntax.entries import WEEKDAYS, Place
from epitwin._compute.scheduler import Scheduler
from epitwin._display.progress import progress_bar
from epitwin._display.words import listed
from epitwin._studies.choose.burden import usual_open_days, with_burden
from epitwin._studies.choose.fewest import Needed, fewest_tests, levels_of, margin
from epitwin._studies.choose.likeness import never_at_home, warn_of_unlike
from epitwin._studies.choose.result import ScenarioComparison
from epitwin._studies.schedules.clinic import weekdays_of, whole
from epitwin._studies.schedules.paired import PairedRuns, starts_at_random
from epitwin._studies.schedules.trial import NONE, Trial, trial_of

Scenarios = Mapping[str, ScenarioLike] | Sequence[ScenarioLike]


def compare_scenarios(
    scenarios: Scenarios,
    runs: int = 2000,
    seed: int | None = None,
    *,
    under: Mapping[str, float] | None = None,
    open_days: Sequence[str] | None = None,
    random_start: bool | None = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
    progress: bool = False,
) -> ScenarioComparison:
    """Set whole programmes side by side on paired runs: infections, tests, money and open days lost.

    Args:
        scenarios: By label, or listed. "none" stands for the first of the others with no tests or tracing.
        under: Levels for the mean of "infections", "peak", "large_outbreak" or a counter. Each scenario with a
            named schedule is then compared on the fewest tests a week that keep them under.
        open_days: The weekdays on which a day at home is lost. By default, those of the first scenario's layers
            that keep to some weekdays, or else all.
        random_start: As in `compare_schedules`.
    """
    loaded, seed = labelled(scenarios), settle_seed(seed)
    if len(loaded) < 2 and under is None:
        raise InputError(
            f'Give two scenarios or more to choose from. "{NONE}" stands for the first with no tests.'
        )
    given = list(loaded.values())
    levels = {} if under is None else levels_of(under, given)
    is_open = (
        usual_open_days(given[0]) if open_days is None else weekdays_of(open_days, Place() / "open_days")
    )
    random = starts_at_random(random_start, *given)
    paired = PairedRuns((Place() / "runs").whole(runs, 2), seed, workers, scheduler, random)
    warn_of_unlike(loaded)
    compared, outcomes, needed = {}, {}, {}
    with progress_bar(progress, len(loaded), "Scenarios") as advance:
        for label, scenario in loaded.items():
            compared[label] = _within_budgets(scenario, seed)
            if levels and (numbers := _named(scenario)):
                trial = trial_of(scenario, scenario.programmes[numbers[0]].name, None, None, seed)
                compared[label], outcomes[label], needed[label] = _on_fewest(trial, levels, paired, is_open)
            else:
                outcomes[label] = with_burden(paired.ensemble(compared[label]), is_open)
            advance(1)
    notes = _notes(loaded, compared, is_open, needed)
    return ScenarioComparison(loaded, compared, outcomes, paired, levels, needed, notes)


def labelled(scenarios: Scenarios, /, **settings: float | str) -> dict[str, Scenario]:
    """Each scenario, loaded. One in a list is labelled by its file's name or its title."""
    if isinstance(scenarios, Mapping):
        pairs = [(str(label), scenario) for label, scenario in scenarios.items()]
    else:
        given: list[Any] = list(scenarios) if isinstance(scenarios, list | tuple) else [scenarios]
        labels = [
            Path(each).stem if isinstance(each, str | os.PathLike) else load(each).title for each in given
        ]
        pairs = [
            (str(each) if labels.count(label) > 1 and isinstance(each, str | os.PathLike) else label, each)
            for label, each in zip(labels, given, strict=True)
        ]
    if len(dict(pairs)) < len(pairs) or not all(label for label, _ in pairs):
        raise InputError(
            "Two scenarios have the same name, or one has none. Give a dict from label to scenario."
        )
    loaded = {}
    for label, scenario in pairs:
        if not (isinstance(scenario, str) and scenario == NONE):
            try:
                loaded[label] = load(scenario, **settings)
            except InputError as error:
                raise InputError(str(error) if label in str(error) else f"{label}: {error}") from None
    if not loaded:
        raise InputError("There is no scenario to compare. Give files, dicts or built-in names.")
    name, first = next(iter(loaded.items()))
    if len(loaded) < len(pairs) and (first.pulses or not first.programmes):
        warn(
            f"{NONE} is {name} without [[testing]] and [[tracing]], and keeps all else, such as vaccination. For a "
            "scenario without that too, give it a file of its own."
        )
    with warnings.catch_warnings(action="ignore", category=EpitwinWarning):
        return {label: loaded.get(label) or amend(first, testing=None, tracing=None) for label, _ in pairs}


def _named(scenario: Scenario) -> list[int]:
    """The programmes that follow a named schedule."""
    entries = scenario.source.description.testing
    return [
        number
        for number, programme in enumerate(scenario.programmes)
        if isinstance(programme.schedule, Rota) and entries[number].cohort_shares is None
    ]


def _name(trial: Trial) -> str:
    return str(trial.scenario.source.description.testing[trial.number].schedule or "random")


def _within_budgets(scenario: Scenario, seed: int) -> Scenario:
    """With every named schedule that states a budget held to it in each week, and going round everyone."""
    for number in _named(scenario):
        programme, entry = scenario.programmes[number], scenario.source.description.testing[number]
        budget = min(programme.tests_per_week, programme.weekly_cap or math.inf) / programme.pool_size
        steady = programme.uptake_by_day is None and programme.capacity_by_day is None
        if entry.tests_per_week is not None and steady and not programme.chosen_by and whole(budget):
            trial = trial_of(scenario, programme.name, None, None, seed)
            scenario = trial.named(_name(trial), budget)
    return scenario


def _on_fewest(
    trial: Trial, levels: Mapping[str, float], paired: PairedRuns, is_open: tuple[bool, ...]
) -> tuple[Scenario, pd.DataFrame, Needed]:
    """The search has a seed of its own. If the user's runs then miss a level, the budget rises until they do not."""
    variant, most = partial(trial.named, _name(trial)), whole(min(trial.clinic.most, trial.clinic.room))
    other_seed = int(np.random.SeedSequence([paired.seed, 3]).generate_state(1, np.uint64)[0])
    needed = fewest_tests(variant, levels, trial.clinic.round, most, replace(paired, seed=other_seed))
    budget = needed.tests_per_week
    while True:
        runs = with_burden(paired.ensemble(scenario := variant(budget)), is_open)
        if (met := margin(runs, levels) > 0) or budget >= most:
            sampled = scenario.programmes[trial.number].tests_per_week if trial.clinic.pool > 1 else None
            return scenario, runs, Needed(budget, met and needed.enough, sampled)
        budget = min(most, math.ceil(1.05 * budget + most / 1000))


def _notes(
    given: Mapping[str, Scenario],
    compared: Mapping[str, Scenario],
    is_open: tuple[bool, ...],
    needed: Mapping[str, Needed],
) -> list[str]:
    days = listed(day.title() for day, flag in zip(WEEKDAYS, is_open, strict=True) if flag)
    notes = [
        f"A day lost is a day in isolation or quarantine on {'any day of the week' if all(is_open) else days}."
    ]
    if free := never_at_home(given):
        notes.append(f"In {listed(free)}, `positives_to` sends nobody home, so those positives lose no days.")
    if closing := [
        label
        for label, s in given.items()
        if any(e.layers is not None for e in s.epochs) or s.rates_are_triggered
    ]:
        notes.append(
            f"Days on which {listed(closing)} may close a layer of contacts are not counted as lost."
        )
    if held := [label for label in given if compared[label] is not given[label] and label not in needed]:
        notes.append(
            f"In {listed(held)}, `tests_per_week` is held in every week from Monday to Sunday, and the schedule goes "
            "round everyone unless it is by_strength."
        )
    if any(programme.pool_size > 1 for scenario in given.values() for programme in scenario.programmes):
        notes.append(
            "A pool is one test, and retests are apart. A scenario's own `tests_per_week` counts the people sampled."
        )
    if needed:
        notes.append(
            "The fewest tests were found to within 2 % on other runs, as the budget at which the mean is under the "
            "level with 95 % confidence. A single outbreak can still pass the level."
        )
    return notes
