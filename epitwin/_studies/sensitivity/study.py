"""A sensitivity study: choose the points, take the outcome at each, and measure what each input does."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from abm.seeds import settle_seed
from epispec.errors import EpitwinWarning, InputError, warn
from epispec.loading import ScenarioLike, load
from epispec.model.states import Floats
from epispec.syntax.entries import Place
from epispec.syntax.expressions import names_in
from epitwin._display.progress import progress_bar
from epitwin._studies.inputs import Range, read_range
from epitwin._studies.sensitivity.outcomes import OutcomeLike, read_outcome
from epitwin._studies.sensitivity.result import Sensitivity
from epitwin._twins.inputs import Inputs

Spread = Callable[[float], float]
"""An input's value at a share of the way through its distribution."""


def sensitivity(
    scenario: ScenarioLike,
    ranges: Mapping[str, Any] | Iterable[str] | None = None,
    outcome: OutcomeLike = "R",
    *,
    method: str = "prcc",
    twin: str = "mean_field",
    samples: int = 512,
    spread: float = 0.2,
    runs: int | None = None,
    seed: int | None = None,
    closure: str | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Sensitivity:
    """How much each input decides an outcome, when all vary at once and independently.

    Args:
        ranges: For each parameter or starting count ("initial.I"), its (low, high), (low, high, "log") or a
            SciPy distribution. A name alone varies by `spread` either way. The default is every parameter.
        outcome: "R", "peak", "peak_day", a column on the last day ("infections"), on another ("I@30") or at
            its highest ("I@peak"), or a function of a `solve` frame. Agents add "took_off" and "died_out".
        method: "prcc" for a Latin hypercube of `samples` points, with partial and plain rank correlations.
            "sobol" for Sobol indices, from `samples` * (inputs + 2) points.
        twin: "mean_field", or "agents" for the mean of `runs` runs at each point (20 unless given).
    """
    from scipy.stats import qmc

    from epitwin._studies.sensitivity import indices

    loaded, seed, top = load(scenario), settle_seed(seed), Place()
    (top / "method").index(method, ("prcc", "sobol"), "method")
    (top / "twin").index(twin, ("mean_field", "agents"), "twin")
    if runs is not None and twin != "agents":
        raise InputError('`runs` is for the agents. Leave it out, or set twin to "agents".')
    target, runs = read_outcome(outcome, loaded), (top / "runs").whole(20 if runs is None else runs, 1)
    wanted = ranges if isinstance(ranges, Mapping) else dict.fromkeys(_names(ranges, loaded.parameters))
    inputs = Inputs(loaded, wanted)
    spreads, notes = _spreads(inputs, wanted, (top / "spread").positive(spread), named=ranges is not None)
    width, rng = len(spreads), np.random.default_rng(seed)
    samples = (top / "samples").whole(samples, width + 4, 1_000_000)
    if method == "sobol":
        if samples & (samples - 1):
            raise (top / "samples").error(
                f"Sobol points come in powers of 2. Try {1 << samples.bit_length()}.", samples
            )
        design = indices.saltelli_design(width, samples, rng)
    else:
        design = qmc.LatinHypercube(width, rng=rng).random(samples)
    points = pd.DataFrame({name: [*map(spreads[name], design[:, k])] for k, name in enumerate(spreads)})
    # Rows that Sobol's estimators subtract share a seed. A rank test needs independent ones.
    seeds = np.resize(rng.integers(2**53, size=samples), len(points))

    values, noise = np.zeros((2, len(points)))
    with (
        progress_bar(progress, len(points), "Points") as advance,
        warnings.catch_warnings(record=True, action="always", category=EpitwinWarning) as caught,
    ):
        for row, numbers in enumerate(points.to_numpy(dtype=float).tolist()):
            point = dict(zip(spreads, numbers, strict=True))
            try:
                varied = inputs(point)
            except InputError as error:
                raise InputError(f"{error} That is at {_told(point)}: narrow the ranges.") from None
            if twin == "agents":
                values[row], noise[row] = target.of_agents(varied, runs, int(seeds[row]), workers)
            else:
                values[row] = target.of_mean_field(varied, closure)
            if np.isnan(values[row]) or (method == "sobol" and np.isinf(values[row])):
                raise InputError(f"{target.words} is {values[row]} at {_told(point)}. Narrow the ranges.")
            advance(1)
    for message in list(dict.fromkeys(str(entry.message) for entry in caught or ()))[:5]:
        warn(message)
        notes.append(message)
    if np.isfinite(values).all() and np.ptp(values) <= 1e-9 * np.abs(values).max():
        raise InputError(
            f"{target.words} is {values[0]:.6g} at every point, so these inputs do not decide it. "
            "Choose other inputs, wider ranges or another outcome."
        )

    if method == "sobol":
        table = indices.sobol_indices(values, width, rng)
    else:
        table = indices.rank_correlations(points.to_numpy(dtype=float), values)
        notes += _turning_points(design, values, list(spreads))
    table.index = pd.Index(list(spreads), name="parameter")
    settings: dict[str, Any] = {"method": method, "twin": twin, "outcome": target.name, "samples": samples}
    if twin == "agents":
        settings["runs"] = runs
        if runs > 1:
            share = min(1.0, noise.mean() / values.var())
            notes.append(
                f"Chance alone makes {share:.1%} of the outcome's variance. More runs would lower that."
            )
    points["outcome" if "outcome" not in spreads else "outcome_"] = values
    return Sensitivity(loaded, seed, table, points.rename_axis("point"), target.words, settings, notes)


def _names(ranges: Iterable[str] | None, parameters: Iterable[str]) -> Iterable[str]:
    return parameters if ranges is None else [ranges] if isinstance(ranges, str) else ranges


def _told(point: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in point.items())


def _spreads(
    inputs: Inputs, wanted: Mapping[str, Any], spread: float, *, named: bool
) -> tuple[dict[str, Spread], list[str]]:
    """Each input's distribution, and notes on what was left out or cut short."""
    spreads: dict[str, Spread] = {}
    fixed, cut = [], []
    written = inputs.scenario.source.description.parameters
    for name, given in wanted.items():
        whole, value = inputs.must_be_whole(name), inputs.current[name]
        if hasattr(given, "ppf") or hasattr(given, "icdf"):
            spreads[name] = _from_distribution(given.ppf if hasattr(given, "ppf") else given.icdf, whole)
            continue
        if given is None:
            follows = not named and _follows_others(written[name], written)
            ends = [value * (1 - spread), value * (1 + spread)]
            low, high = sorted(value if follows else _allowed(inputs, name, end, whole) for end in ends)
            if high - low <= 1e-6 * abs(value):
                if named:
                    raise InputError(
                        f"{name} is {value:g}, and ±{spread:.0%} gives it no room. Give it a range."
                    )
                fixed.append(name)
                continue
            if not whole and [low, high] != sorted(ends):
                cut.append(f"{name} ({low:.4g} to {high:.4g})")
            given = Range(low, high)
        extent = read_range(name, given)
        spreads[name] = _whole_numbers(name, extent) if whole else extent.at
    if not spreads:
        raise InputError('there is nothing to vary. Give ranges, such as {"beta": (0.2, 0.8)}.')
    notes = []
    if fixed:
        notes.append(f"Not varied, since they follow other parameters or have no room: {', '.join(fixed)}.")
    if cut:
        notes.append(f"Cut short to what the scenario allows: {', '.join(cut)}.")
    return spreads, notes


def _follows_others(entry: float | str, parameters: Iterable[str]) -> bool:
    return isinstance(entry, str) and not names_in(entry).isdisjoint(parameters)


def _allowed(inputs: Inputs, name: str, end: float, whole: bool) -> float:
    """The value nearest to `end` that the scenario takes, by bisection from its own."""
    good, trial = inputs.current[name], end
    for _ in range(24):
        trial = round(trial) if whole else trial
        try:
            inputs({name: trial})
        except InputError:
            end = trial
        else:
            good = trial
            if trial == end:
                break
        trial = (good + end) / 2
    return good


def _from_distribution(quantile: Spread, whole: bool) -> Spread:
    return lambda share: float(np.round(quantile(share)) if whole else quantile(share))


def _whole_numbers(name: str, extent: Range) -> Spread:
    low, high = np.ceil(extent.low), np.floor(extent.high)
    if high <= low:
        raise InputError(f"{name} must be a whole number, and its range holds fewer than two. Widen it.")
    wider = Range(low, high + 1, extent.log)
    return lambda share: float(min(np.floor(wider.at(share)), high))


def _turning_points(design: Floats, values: Floats, names: list[str]) -> list[str]:
    """Warn where the outcome rises and falls with an input, which a rank correlation cannot see.

    Ranks are regressed on all the inputs' fifths. A turn needs a step each way of 4.5 standard errors.
    """
    from scipy.stats import rankdata

    rows, width = design.shape
    if rows < 10 * width + 20:
        return []
    fifths = (design[:, :, None] * 5).astype(int) == np.arange(1, 5)
    table = np.column_stack([fifths.reshape(rows, -1), np.ones(rows)])
    effects = np.linalg.lstsq(table, ranks := rankdata(values))[0]
    error = np.sqrt(np.sum((ranks - table @ effects) ** 2) / (rows - table.shape[1]) * 10 / rows)
    levels = np.column_stack([np.zeros(width), effects[:-1].reshape(width, 4)])
    rise = (levels - np.minimum.accumulate(levels, axis=1)).max(axis=1)
    fall = (np.maximum.accumulate(levels, axis=1) - levels).max(axis=1)
    turning = [name for name, step in zip(names, np.minimum(rise, fall), strict=True) if step > 4.5 * error]
    if not turning:
        return []
    sentence = (
        f"The outcome both rises and falls with {', '.join(turning)}, so a rank correlation understates the "
        "effect. Use Sobol indices."
    )
    warn(sentence)
    return [sentence]
