"""The search for the best calendar: network theory proposes, and the agents judge.

Message passing gives a calendar for each of a few guesses at what it leaves open. These race the named
schedules on paired runs, and half drop out each round. The winner is then measured on the runs of the user's
seed, none of which the search has seen. All amounts of work follow from the size of the problem, never from
the clock, so a seed gives one calendar whatever the machine and the number of workers.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from abm.seeds import settle_seed
from epispec.errors import InputError, warn
from epispec.loading import ScenarioLike, load
from epispec.measures.test_days import Calendar
from epispec.mechanisms import caveats
from epispec.model.states import Flags
from epispec.scenario import Scenario
from epispec.syntax.entries import WEEKDAYS, Place
from epitwin._compute.scheduler import Scheduler
from epitwin._display.progress import progress_bar
from epitwin._studies.schedules.annealing import Guess, anneal
from epitwin._studies.schedules.as_calendar import freeze
from epitwin._studies.schedules.comparing import other_budgets, rank
from epitwin._studies.schedules.limits import Limits, limits_of
from epitwin._studies.schedules.plan import OPTIMIZED, OptimizedSchedule
from epitwin._studies.schedules.trial import NONE, Trial, budget_of, trial_of
from mean_field.influence import Spread

MOST_CELLS = 60_000_000
"""People times days of the calendar. The search keeps some twenty arrays of this size."""
_REACHES = (1.1, 0.75, 0.5)
_EARLY = 0.25
"""A reach so short that the first cases count most: finding them may end the outbreak before it begins."""
_WORK = 6e9
"""Operations for one calendar, unless that leaves too few sweeps to settle."""


def optimize_schedule(
    scenario: ScenarioLike,
    tests_per_week: float | None = None,
    every: int = 28,
    seed: int | None = None,
    *,
    daily_cap: int | None = None,
    weekdays: Sequence[str] | None = None,
    overbook: bool = False,
    runs: int | None = None,
    effort: float = 1.0,
    budgets: Sequence[float] | None = (),
    group_by: str | None = None,
    programme: str | None = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
    progress: bool = False,
) -> OptimizedSchedule:
    """Give each person their test days, so that the mean number of infections is as low as can be found.

    Args:
        tests_per_week: No week of the calendar has more. By default it is what the programme uses as written.
        every: The length of the calendar in days, after which it repeats.
        daily_cap: No day has more tests than this, or than the programme's `capacity`.
        weekdays: The days with tests, such as ["mon", "thu"]. By default, those of the programme.
        overbook: Where each run draws who is exempt, list so many more people that the expected tests, and not
            the calendar's rows, keep to the budget and the cap.
        runs: How many fresh runs measure the gain. The default falls with the size of the scenario.
        effort: Multiplies the work of the search.
        budgets, group_by, programme: As in `compare_schedules`, for the named schedules beside it.
    """
    trial = trial_of(load(scenario), programme, every, group_by, workers, scheduler)
    trial = replace(trial, limits=_clinic(trial, daily_cap, weekdays))
    budget, seed = budget_of(trial, tests_per_week), settle_seed(seed)
    effort, others = (Place() / "effort").number(effort, 0.01, 100), other_budgets(trial, budget, budgets)
    size = trial.scenario.population * max(trial.scenario.days, 1)
    batch = min(3000, max(24, round(3000 * (25_000 / size) ** 0.7)))
    runs = round(2.5 * batch) if runs is None else (Place() / "runs").whole(runs, 2)
    if trial.scenario.population * trial.every > MOST_CELLS:
        raise InputError(
            f"{trial.scenario.population:,} people on {trial.every} days are more than the {MOST_CELLS:,} "
            "choices that the search can hold. Shorten `every`, or rank the named schedules instead."
        )
    for sentence in caveats(trial.scenario, "guide").left_out:
        warn(sentence)
    spread = Spread(trial.scenario, trial.number, trial.every)
    limits = _limits(trial, budget, spread, overbook)
    named = {name: trial.named(name, budget) for name in trial.names()}
    calendar, source = _search(
        trial, spread, limits, named, seed, max(8, round(batch * effort)), effort, progress
    )
    scenarios = {OPTIMIZED: trial.on_calendar(calendar), **named, NONE: trial.named(NONE, 0)}
    comparison = rank(trial, scenarios, {name: name for name in named}, budget, others, runs, seed, progress)
    return OptimizedSchedule(trial, calendar, comparison, source)


@dataclass(eq=False)
class _Candidate:
    calendar: Calendar
    scenario: Scenario
    source: Guess | str
    means: list[float] = field(default_factory=list)
    """Mean infections in each batch of runs. Batch k has the same seed for every candidate."""


def _search(
    trial: Trial,
    spread: Spread,
    limits: Limits,
    named: dict[str, Scenario],
    seed: int,
    batch: int,
    effort: float,
    progress: bool,
) -> tuple[Calendar, str | None]:
    """The best calendar, and the name of the schedule that it was dealt from, if it was."""
    seeds = [
        int(word) | 1 << 62 for word in np.random.SeedSequence([seed, 1]).generate_state(64, np.uint64) >> 2
    ]
    steps = max(16, round(effort * min(300, max(80, _WORK / spread.work))))

    def enter(tested: Flags, source: Guess | str) -> _Candidate:
        day, person = np.nonzero(tested)
        calendar = Calendar(person.astype(np.int32), day.astype(np.int32))
        return _Candidate(calendar, trial.on_calendar(calendar), source)

    def guided(guess: Guess, sweeps: int, advance: Callable[[int], None]) -> _Candidate:
        return enter(anneal(spread, limits, guess, sweeps, seeds.pop(), advance), guess)

    def race(field: list[_Candidate], batches: int, advance: Callable[[int], None]) -> list[_Candidate]:
        for each in field:
            for number in range(len(each.means), batches):
                each.means.append(trial.outcomes(each.scenario, batch, seeds[number])["infections"].mean())
            advance(1)
        return sorted(field, key=lambda each: sum(each.means))

    rounds = max(1, trial.every // 7, round(limits.weekly.sum() / limits.testable.sum()))
    reaches = list(_REACHES if trial.scenario.network is not None else _REACHES[:1])
    reaches += [_EARLY] if spread.persons.seeded.any() else []
    short = max(16, steps // 2)
    with progress_bar(progress, len(reaches) * short, "First calendars") as advance:
        field = [guided(Guess(reach, beats=rounds), short, advance) for reach in reaches]
    for name, variant in named.items():
        field.append(enter(freeze(variant, variant.programmes[trial.number], limits, seeds.pop()), name))
    with progress_bar(progress, len(field), "First race") as advance:
        field = race(field, 1, advance)
    lead = next(each.source for each in field if isinstance(each.source, Guess))
    guesses = _neighbours(lead, spread)
    with progress_bar(progress, len(guesses) * steps, "Better calendars") as advance:
        field = field[:3] + [guided(guess, steps, advance) for guess in guesses]
    sizes = [len(field), math.ceil(len(field) / 2), 2]
    with progress_bar(progress, sum(sizes), "Final race") as advance:
        for size, batches in zip(sizes, (2, 4, 7), strict=True):
            field = race(field[:size], batches, advance)
    return field[0].calendar, field[0].source if isinstance(field[0].source, str) else None


def _neighbours(lead: Guess, spread: Spread) -> list[Guess]:
    """The guesses to try once the first race has said which reach suits the scenario."""
    later = lead if spread.persons.seeded.any() else replace(lead, lag=0.5)
    if not spread.strength.any():
        return [later, replace(lead, beats=2 * lead.beats), replace(lead, beats=0)]
    further = {_REACHES[0]: 1.4, _REACHES[-1]: 0.7, _EARLY: 0.5}.get(lead.reach, 1.2)
    return [
        later,
        replace(lead, beats=2 * lead.beats, reach=lead.reach * further),
        replace(lead, tilt=-0.2),
        replace(lead, tilt=0.3, beats=0),
    ]


def _clinic(trial: Trial, daily_cap: int | None, weekdays: Sequence[str] | None) -> dict[str, object]:
    """The programme's `capacity` and `weekdays`, narrowed by the user's."""
    keys: dict[str, object] = {}
    if daily_cap is not None:
        cap, own = (Place() / "daily_cap").whole(daily_cap, 1), trial.programme.capacity
        keys["capacity"] = cap if own is None else min(cap, own)
    place = Place() / "weekdays"
    usual = place.weekdays(trial.scenario.source.description.testing[trial.number].weekdays)
    if isinstance(weekdays, str):
        weekdays = weekdays.replace(",", " ").split()
    chosen = usual if weekdays is None else place.weekdays([str(day) for day in weekdays])
    for day, wanted, is_open in zip(WEEKDAYS, chosen, usual, strict=True):
        if wanted and not is_open:
            raise place.error(
                f"{trial.programme.name} is closed on {day.title()}. Add that to its `weekdays`."
            )
    if not all(chosen):
        if trial.every % 7:
            raise InputError(
                f"every = {trial.every}: a calendar that keeps to some weekdays must last whole weeks."
            )
        keys["weekdays"] = [day for day, wanted in zip(WEEKDAYS, chosen, strict=True) if wanted]
    return keys


def _limits(trial: Trial, budget: float, spread: Spread, overbook: bool) -> Limits:
    turnout = (spread.persons.present.max() or 1.0) if overbook else 1.0
    programme, whole = trial.programme, math.floor(budget / turnout + 1e-4)
    is_open = np.array(Place().weekdays(trial.limits.get("weekdays")))
    is_open = is_open[(programme.timing.start + np.arange(trial.every)) % 7]
    cap = trial.limits.get("capacity", programme.capacity)
    cap = None if cap is None else math.floor(cap / turnout + 1e-4)
    limits = limits_of(whole, trial.every, cap, is_open, spread.persons.present > 0)
    planned = 7 * int(limits.weekly.sum()) / trial.every
    if not planned:
        raise InputError(
            f"A budget of {budget:g} a week leaves no room for a test in a calendar of {trial.every} days. "
            "Raise it, or look at the programme's `capacity`, `groups` and `exempt`."
        )
    if planned < 0.95 * whole:
        cause = (
            "The daily cap leaves" if cap is not None and limits.daily.max() == cap else "Whole days leave"
        )
        warn(f"{cause} room for only {planned:,.0f} of the {whole:,} tests a week.")
    if (used := spread.persons.present[limits.testable].mean()) < 0.99 and not overbook:
        warn(
            f"Who is in the groups of {programme.name} is drawn for each run, so a calendar cannot know, and "
            f"{1 - used:.0%} of its rows go to people who skip them. Name the groups' members with `people` or "
            "`where`, or use `overbook` to keep to the budget on average only."
        )
    return limits
