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
from epispec.measures.testing import CHOSEN_DAILY
from epispec.mechanisms import caveats
from epispec.model.states import Flags
from epispec.scenario import Scenario
from epispec.syntax.entries import Place
from epitwin._compute.scheduler import Scheduler
from epitwin._display.progress import progress_bar
from epitwin._studies.schedules.annealing import Guess, anneal, filled
from epitwin._studies.schedules.clinic import whole
from epitwin._studies.schedules.comparing import named_entries, other_budgets, rank
from epitwin._studies.schedules.dealing import by_person, queue_of, quota_of
from epitwin._studies.schedules.limits import Limits, limits_of
from epitwin._studies.schedules.paired import PairedRuns, starts_at_random
from epitwin._studies.schedules.plan import OPTIMIZED, OptimizedSchedule
from epitwin._studies.schedules.trial import NONE, Entry, Trial, budget_of, trial_of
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
    together: str | None = None,
    max_gap: int | None = None,
    overbook: bool = False,
    random_start: bool | None = None,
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
        overbook: Where each run draws who is exempt, list so many more people that the expected tests, and not
            the calendar's rows, keep to the budget and the cap.
        runs: How many fresh runs measure the gain. The default falls with the size of the scenario.
        effort: Multiplies the work of the search.

    The other arguments are those of `compare_schedules`, and hold for the named schedules beside it too.
    """
    seed = settle_seed(seed)
    asked = {"daily_cap": daily_cap, "weekdays": weekdays, "together": together, "max_gap": max_gap}
    trial = trial_of(load(scenario), programme, every, group_by, seed, **asked)
    budget = budget_of(trial, tests_per_week)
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
    random_start = starts_at_random(random_start, trial.scenario)
    spread = Spread(trial.scenario, trial.number, trial.every, random_start)
    limits, paired = (
        _limits(trial, budget, overbook),
        PairedRuns(runs, seed, workers, scheduler, random_start),
    )
    entries = named_entries(trial, budget)
    racing = replace(paired, runs=max(8, round(batch * effort)))
    calendar, source = _search(trial, spread, limits, list(entries), racing, effort, progress)
    entries = {OPTIMIZED: Entry(trial.on_calendar(calendar)), **entries, NONE: Entry(trial.named(NONE, 0))}
    return OptimizedSchedule(trial, calendar, rank(trial, entries, budget, others, paired, progress), source)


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
    names: list[str],
    paired: PairedRuns,
    effort: float,
    progress: bool,
) -> tuple[Calendar, str | None]:
    """The best calendar, and the name of the schedule that it was dealt from, if it was."""
    seeds = [
        int(word) | 1 << 62
        for word in np.random.SeedSequence([paired.seed, 1]).generate_state(64, np.uint64) >> 2
    ]
    steps = max(16, round(effort * min(300, max(80, _WORK / spread.work))))

    def enter(tested: Flags, source: Guess | str) -> _Candidate:
        calendar = by_person(limits.batch, *np.nonzero(tested | limits.fixed))
        return _Candidate(calendar, trial.on_calendar(calendar), source)

    def guided(guess: Guess, sweeps: int, advance: Callable[[int], None]) -> _Candidate:
        return enter(anneal(spread, limits, guess, sweeps, seeds.pop(), advance), guess)

    def race(field: list[_Candidate], batches: int, advance: Callable[[int], None]) -> list[_Candidate]:
        for each in field:
            for number in range(len(each.means), batches):
                runs = replace(paired, seed=seeds[number]).outcomes(each.scenario)
                each.means.append(runs["infections"].mean())
            advance(1)
        return sorted(field, key=lambda each: sum(each.means))

    rounds = max(1, trial.every // 7, round(limits.weekly.sum() / limits.sizes.sum()))
    reaches = list(_REACHES if trial.scenario.network is not None else _REACHES[:1])
    reaches += [_EARLY] if spread.persons.seeded.any() else []
    short = max(16, steps // 2)
    with progress_bar(progress, len(reaches) * short, "First calendars") as advance:
        field = [guided(Guess(reach, beats=rounds), short, advance) for reach in reaches]
    field += [enter(_within(limits, trial, name), name) for name in names if name not in CHOSEN_DAILY]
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


def _within(limits: Limits, trial: Trial, name: str) -> Flags:
    """A named schedule, cut to the calendar's length and limits, so that the search can fall back on it."""
    calendar, _ = trial.dealt(name, limits.budget)
    kept = calendar.turn < trial.every
    wanted = np.zeros_like(limits.fixed)
    wanted[calendar.turn[kept], limits.batch[calendar.person[kept]]] = True
    worth = np.random.default_rng(trial.seed).random(wanted.shape) + wanted
    return filled(limits, limits.trim(wanted, worth), worth)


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


def _limits(trial: Trial, budget: float, overbook: bool) -> Limits:
    clinic, start = trial.clinic, trial.programme.timing.start
    if trial.every % 7 and (len(clinic.open_days) < 7 or clinic.max_gap or clinic.together):
        raise InputError(
            f"every = {trial.every}: a calendar that keeps to some weekdays, to whole groups or to a longest "
            "gap must last whole weeks."
        )
    turnout = (clinic.chance.max() or 1.0) if overbook else 1.0
    tests, cap = whole(budget / turnout), None if clinic.cap is None else whole(clinic.cap / turnout)
    limits = limits_of(clinic, tests, cap, trial.every, start)
    planned = (
        7 * int(limits.with_full_pools(np.zeros_like(limits.fixed)).weekly.sum()) / trial.every / limits.pool
    )
    if not planned:
        raise InputError(
            f"A budget of {budget:g} a week leaves no room for a test in a calendar of {trial.every} days. "
            "Raise it, or look at the programme's `capacity`, `groups` and `exempt`."
        )
    if planned < 0.95 * tests:
        cause = "The daily cap leaves" if clinic.room < budget else "Whole days leave"
        warn(f"{cause} room for only {planned:,.0f} of the {tests:,} tests a week.")
    if (used := clinic.chance[limits.batch >= 0].mean()) < 0.99 and not overbook:
        warn(
            f"Who is in the groups of {trial.programme.name} is drawn for each run, so a calendar cannot know, and "
            f"{1 - used:.0%} of its rows go to people who skip them. Name the groups' members with `people` or "
            "`where`, or use `overbook` to keep to the budget on average only."
        )
    if clinic.max_gap is None:
        return limits
    return limits_of(clinic, tests, cap, trial.every, start, _floor(trial, clinic.max_gap, tests, limits))


def _floor(trial: Trial, max_gap: int, budget: int, limits: Limits) -> Flags:
    """[day, batch]: a test for everyone, on the same day of each period, with as few a week as will do."""
    clinic, weeks = trial.clinic, trial.every // 7
    period = max(each for each in range(1, max_gap // 7 + 1) if weeks % each == 0)
    queue = queue_of("random", trial.scenario, clinic, budget, None, trial.seed)
    tests = math.ceil(np.count_nonzero(limits.batch >= 0) / clinic.pool / period)
    while tests <= budget:
        once = np.zeros((7 * period, len(limits.sizes)), dtype=np.bool_)
        days = replace(queue, quota=quota_of(clinic, tests)).days()
        for day, taken in zip(range(7 * period), days, strict=False):
            once[day, taken[~once[:, taken].any(axis=0)]] = True
        if once.any(axis=0).all():
            return np.roll(np.tile(once, (weeks // period, 1)), -limits.start, axis=0)
        tests = budget + 1 if tests == budget else min(budget, math.ceil(tests * 1.05))
    longer = f", set `every` to a multiple of {max_gap // 7 * 7}" * (period < max_gap // 7)
    raise InputError(
        f"max_gap = {max_gap}: in a calendar of {trial.every} days that is a test for everyone every "
        f"{7 * period} days, which does not fit the budget and the daily cap. Raise them{longer}, or allow a "
        "longer gap."
    )
