"""The expected course over all runs.

A run whose early cases are W times the mean follows the mean field with W times the index cases and the
infection from outside (Barbour & Reinert 2013). Where nothing varies in time, that is the plain course shifted
by log(W) / r. Scaling, unlike shifting, leaves rounds of tests and changes of rate on their own days.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from epispec.mechanisms import caveats
from epispec.model.states import Floats
from epispec.scenario import TOTALS, Scenario
from mean_field.chance.branching import Branching, branching
from mean_field.chance.head_start import HeadStart
from mean_field.chance.scaling import has_imports, scaled
from mean_field.solution import Solution
from mean_field.well_mixed import solver
from mean_field.well_mixed.reuse import cells_of

CLOSURE = "well_mixed with chance"
_METHOD = "Chance decides whether an outbreak starts, and when. From then on it follows the mean field."
_LINEAR = 0.02
_FEWEST_LINES = 100
"""Cases at the peak, times the chance that a case's line would last early on. See experiments/chance_range.py."""
_LATEST = 1e-12
"""A head start so small is below the tolerance of the solver."""


@dataclass(frozen=True, eq=False)
class Courses:
    """The course for each head start. A course is [day, column]: the states, and then the totals."""

    scenario: Scenario
    early: Branching
    head_start: HeadStart
    plain: Solution
    """The mean field."""
    extinct: Floats
    """The course of the runs in which no line lasts."""
    grid: Floats
    """Values of log W."""
    lasting: Floats
    """The course for each."""

    @property
    def chances(self) -> Floats:
        """The chance of each course in `lasting`."""
        return self.head_start.chances(self.grid) if len(self.grid) else self.grid

    def doubts(self) -> tuple[str, ...]:
        """Why the scenario is out of the method's range, if it is."""
        scenario, growth = self.scenario, self.early.growth
        if not len(self.grid) or not scenario.days:
            return ()
        states, chances = len(scenario.states), self.chances
        unchecked = growth.infections[min(scenario.days, len(growth.infections) - 1)]
        if (not growth.decided or len(growth.infections) > scenario.days) and (
            chances @ self.lasting[:, -1, states] > (1 - _LINEAR) * unchecked
        ):
            return ()  # Cases never get in each other's way, so the mean is the mean field's, and exact.
        typical = self.lasting[np.searchsorted(np.cumsum(chances), chances.sum() / 2), :, :states]
        peak = (typical @ scenario.states.infected).max()
        if peak * self.early.typical_survival < _FEWEST_LINES:
            return (
                f"The twin with chance is out of its range: a typical outbreak peaks at only {peak:,.0f} cases, "
                "too few at this R for chance to stop mattering after its start. Its curves may be off by more "
                "than 5 %. Simulate the agents instead.",
            )
        if self.head_start.below(np.array([_LATEST]))[0] > 0.05 and self.grid[0] < np.log(_LATEST):
            return (
                "The twin with chance is out of its range: infection from outside is so rare that many "
                "outbreaks start too late for it to time them. Simulate the agents instead.",
            )
        if self._may_lie_dormant():
            return (
                "The twin with chance is out of its range: the index cases stay latent for so long, beside the "
                "speed of the outbreak, that many runs start later than it allows. Simulate the agents instead.",
            )
        return ()

    def _may_lie_dormant(self) -> bool:
        """Whether the chance that all index cases are still latent fades far slower than the gamma's tail."""
        scenario, rates = self.scenario, self.scenario.epochs[0]
        cases, spreads = scenario.start * scenario.states.infected, rates.by.any(axis=0)
        leaving = np.bincount(rates.moves.source, rates.moves.rate, len(cases)).astype(np.float64)
        for stay in scenario.stays:
            leaving[stay.source] += 1 / max(stay.duration.sd, 1e-9)
        (whole, part), lasts = divmod(cases @ spreads, 1), self.early.typical_survival
        if has_imports(scenario) or (1 - lasts) ** whole * (1 - part * lasts) < 0.05:
            return False
        waking = (cases * ~spreads) @ leaving
        return bool(0 < waking < 0.5 * self.head_start.first_shape * self.early.growth.rate)

    def mean(self) -> Solution:
        """The mean over all runs."""
        table = self.head_start.extinct * self.extinct + np.tensordot(self.chances, self.lasting, axes=1)
        people, totals = np.split(np.maximum(table, 0), [len(self.scenario.states)], axis=1)
        by_name = dict(zip((*TOTALS, *self.scenario.extras), totals.T, strict=True))
        told = caveats(self.scenario, "chance")
        theirs = caveats(self.scenario, "well_mixed").notes
        notes = (_METHOD, *told.notes, *(note for note in self.plain.notes if note not in theirs))
        return Solution(people, by_name, CLOSURE, notes, (*told.left_out, *self.doubts()))


def table_of(scenario: Scenario, solution: Solution) -> Floats:
    """A solution as [day, column]."""
    unknown = np.full(len(solution.people), np.nan)
    totals = (solution.totals.get(name, unknown) for name in (*TOTALS, *scenario.extras))
    return np.column_stack([solution.people, *totals])


def by_compartment(scenario: Scenario, table: Floats) -> Floats:
    """The compartments and the infections of a course, or of several."""
    columns = np.eye(len(scenario.compartments) + 1)[np.r_[scenario.states.compartment, -1]]
    return np.asarray(table[..., : len(columns)] @ columns)


def courses(scenario: Scenario) -> Courses:
    """Solve the mean field for each head start."""
    early, plain = branching(scenario, scenario.days + 100), solver.solve(scenario)
    head_start = HeadStart(early.lines)
    if not len(head_start.weights):
        same = table_of(scenario, plain)
        return Courses(scenario, early, head_start, plain, same, np.zeros(0), np.zeros((0, *same.shape)))
    start = cells_of(scenario, scenario.days).kinds.start()
    index_cases, present = start * scenario.states.infected, ~scenario.states.absent

    def solved(more: float, transmission: float, imports: float) -> Floats:
        changed = scaled(scenario, transmission=transmission, imports=imports)
        changed = changed if transmission else replace(changed, triggers=())
        return table_of(scenario, solver.solve(changed, start=start + more * index_cases))

    own = solved(1, 0, 0) - solved(0, 0, 0)

    def course(factor: float) -> Floats:
        # The added index cases only stand for offspring. They must not dilute N, nor show in the counts.
        added = (factor - 1) * (index_cases @ present).sum() / ((start @ present).sum() or 1)
        dilution = 1.0 if scenario.mass_action else 1 + added
        return solved(factor - 1, dilution, factor) - (factor - 1) * own

    by_the_end = early.growth.infections[scenario.days : scenario.days + 1]
    least = 0.02 / max(by_the_end[0], 1) if len(by_the_end) else 0.0
    grid = head_start.grid(least, 0.1 if scenario.triggers else 0.6)  # Triggers put corners in a course.
    rounding = head_start.chances(grid) @ np.exp(grid)  # Without it, W would not quite have the mean 1.
    lasting = np.array([course(factor) for factor in np.exp(grid) / rounding])
    return Courses(scenario, early, head_start, plain, course(0.0), grid, lasting)
