"""The backward equations of the branching process.

For a case in each cell, let p be the chance that its line is still alive on the day that decides, and a and b
the first two moments of Y, the number of infections that it is yet to lead to. Backwards in time,

    p' = Q p + (1 - p) B[p],    a' = Q a + B[1 + a],    b' = Q b + B[1 + 2 a + b] + 2 a B[1 + a]

where Q holds the moves, and B[f] is the rate of infecting someone times the mean of f over those infected.
Tests and pulses mix the values of cells at the opening of a day. With superspreading, a case also has a level
of infectiousness for life, which multiplies its B.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epispec.model.durations import Duration
from epispec.model.states import Floats
from epispec.model.transitions import Stay
from epispec.scenario import Scenario
from mean_field.chance.few_cases import CaseDay, FewCases
from mean_field.chance.growth import FASTEST, LONGEST, Growth, at_time, growth_of, speeds, through_the_day
from mean_field.chance.scaling import has_imports
from mean_field.index_cases import Batch

_LATENT_STAGES = 12


@dataclass(frozen=True, eq=False)
class Lines:
    """What comes of each batch of cases, in order of time. The first is all who are infected at the start."""

    survival: Floats
    """The chance that some line of the batch lasts."""
    mean: Floats
    """Of the infections that it leads to."""
    variance: Floats


@dataclass(frozen=True, eq=False)
class Branching:
    """The early phase of a scenario."""

    lines: Lines
    growth: Growth
    typical_survival: float
    """The chance that the line of a typical case lasts."""


def levels_of_infectiousness(shape: float | None) -> tuple[Floats, Floats]:
    """Nodes and weights for a gamma of mean 1: the trapezoid rule in its logarithm, with the lowest lumped."""
    from scipy.special import gammainccinv, gammaincinv, gammaln

    if shape is None or shape > 1e6:
        return np.ones(1), np.ones(1)
    step = 0.6 / math.sqrt(max(shape, 1))
    low, high = max(gammaincinv(shape, 1e-9) / shape, 2e-3), gammainccinv(shape + 1, 1e-6) / shape
    nodes = np.exp(np.arange(math.log(low), math.log(high) + step, step))
    weights = step * np.exp(shape * np.log(shape * nodes) - shape * nodes - gammaln(shape))
    rest, its_part = max(1 - weights.sum(), 1e-300), 1 - weights @ nodes
    return np.r_[np.clip(its_part / rest, 0, low), nodes], np.r_[rest, weights]


def _mixed(chances: Any, values: Floats) -> Floats:
    """Values by [cell, p a b, level], under a matrix over the cells."""
    return values if chances is None else (chances @ values.reshape(len(values), -1)).reshape(values.shape)


def _with_itself(values: Floats) -> Floats:
    """p, and the moments of 1 + Y."""
    return np.asarray(values @ np.array([[1, 0, 0], [0, 1, 2], [0, 0, 1.0]]) + np.array([0, 1, 1.0]))


def _backwards(day: CaseDay, values: Floats, levels: Floats, weights: Floats, *, daily: bool) -> Floats:
    """From the close of a day to just after its opening."""
    if daily:
        return values + _mixed(day.moves, values)
    speed = speeds(day, levels)
    slowed = (FASTEST / np.maximum(speed, FASTEST))[:, None]

    def change(before_close: float, values: Floats) -> Floats:
        offspring = at_time(day.exposure, 1 - before_close) @ _with_itself(values[day.entrances] @ weights)
        births = (at_time(day.by, 1 - before_close).T @ offspring)[:, :, None] * levels
        births[:, 0] *= 1 - values[:, 0]
        births[:, 2] += 2 * values[:, 1] * births[:, 1]
        return np.asarray((_mixed(day.moves, values) + births) * slowed)

    return through_the_day(change, values, speed.max())


def _with_daily_offspring(day: CaseDay, own: Floats, newborn: Floats, levels: Floats) -> Floats:
    """On a daily clock, a case has a Poisson number of offspring by its cell before the day opens."""
    births = (day.by[0].T @ (day.exposure[0] @ _with_itself(newborn[day.entrances])))[:, :, None] * levels
    lasting, mean, square = births.transpose(1, 0, 2)
    p, a, b = own.transpose(1, 0, 2)
    return np.stack([1 - (1 - p) * np.exp(-lasting), a + mean, b + square + mean * (2 * a + mean)], axis=1)


def _cumulants(batch: Batch, values: Floats) -> Floats:
    """The logarithm of the chance that none of a batch's lines lasts, and the mean and variance of its Y."""
    lasting, mean, square = batch.cases @ values
    if not math.isinf(batch.trials):
        part = round(batch.trials, 9) % 1
        square -= (batch.trials - part * (1 - part)) * (mean / batch.trials) ** 2
    return np.array([batch.log_none(lasting), mean, square])


def _with_fewer_latent_stages(scenario: Scenario) -> Scenario:
    """Each level of infectiousness repeats every stage, and how evenly long a latent stay is hardly matters."""
    latent = scenario.states.infected & ~np.any([rates.by.any(axis=0) for rates in scenario.epochs], axis=0)

    def coarse(stay: Stay) -> Stay:
        mean, widest = stay.duration.mean, stay.duration.mean / math.sqrt(_LATENT_STAGES)
        if not latent[stay.source] or stay.duration.sd >= widest:
            return stay
        return replace(stay, duration=Duration("gamma", mean, widest, _LATENT_STAGES))

    return replace(scenario, stays=tuple(map(coarse, scenario.stays)))


def branching(scenario: Scenario, longest: int = LONGEST) -> Branching:
    """Solve the backward equations, over the scenario's days or the `longest` that a line is followed for."""
    few = FewCases(_with_fewer_latent_stages(scenario) if scenario.superspreading else scenario)
    growth = growth_of(few, longest, imports=has_imports(scenario))
    levels, weights = levels_of_infectiousness(scenario.superspreading)
    values, typical = np.zeros((len(few.infected), 3, len(levels))), 1.0
    batches: list[Floats] = []
    for number in reversed(range(len(growth.infections) - 1)):
        day = few[number]
        if number + 1 >= growth.decided:
            values[:, 0] = few.may_infect[:, None]
        values = _mixed(day.evening, values)
        closing = values @ weights
        values = _backwards(day, values, levels, weights, daily=scenario.daily)
        opened = values @ weights
        if day.imported is not None:
            during = closing if scenario.daily else (opened + closing) / 2
            batches.append(_cumulants(Batch(day.imported, math.inf), _with_itself(during)))
        batches += [_cumulants(batch, _with_itself(opened)) for batch in day.pulsed]
        values = _mixed(day.opening, values)
        if scenario.daily:
            values = _with_daily_offspring(day, values, closing, levels)
        if growth.decided and number == growth.decided // 2:
            typical = float(growth.cases @ values[:, 0] @ weights / (growth.cases @ few.may_infect or 1))
    if not growth.decided:
        values[:, 0] = 1
    batches.append(sum((_cumulants(batch, values @ weights) for batch in few.index_cases()), np.zeros(3)))
    none, mean, variance = np.array(batches[::-1]).T
    return Branching(Lines(-np.expm1(np.minimum(none, 0)), mean, np.maximum(variance, 0)), growth, typical)
