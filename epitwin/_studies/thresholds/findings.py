"""What `epitwin threshold --agents` reports."""

from __future__ import annotations

from typing import Any

import pandas as pd

from abm.seeds import settle_seed
from epispec.scenario import Scenario
from epitwin._display.findings import Findings, Table
from epitwin._studies.thresholds.agents import measure_threshold
from epitwin._studies.thresholds.bracketing import NoThreshold, Walk
from epitwin._twins.measure import Estimate, measure_reproduction_number
from mean_field.disease_free import disease_free


def measured_findings(
    scenario: Scenario,
    parameter: str | None,
    bounds: tuple[float | None, float | None],
    precision: float,
    seed: int | None,
    at: str | None,
    day: int | None,
    workers: int | None,
) -> Findings:
    """The measured R and, for a parameter, its measured threshold."""
    walk = None if parameter is None else Walk(scenario, parameter, *bounds)
    seed, free = settle_seed(seed), disease_free(scenario, at, day)
    shared: dict[str, Any] = {"precision": precision, "at": at, "day": day, "workers": workers}
    number = measure_reproduction_number(scenario, seed, progress=True, **shared)
    answer, found = [f"R = {_told(number)}."], {"R": number}
    values: dict[str, Any] = {"reproduction_number": number.value}
    values |= {"at": free.at, "state": free.why, "day": free.day}
    values |= {f"reproduction_number_{name}": getattr(number, name) for name in ("low", "high", "error")}
    if walk is not None:
        name, (low, high) = walk.parameter, bounds
        values |= {"parameter": name, "threshold": None}
        try:
            there = measure_threshold(scenario, name, seed, low=low, high=high, progress=True, **shared)
        except NoThreshold as none:
            answer.append(str(none))
        else:
            what = f"R is last at or below 1 at {name}" if walk.whole else f"R = 1 at {name}"
            now = scenario.parameters.get(name, scenario.population)
            answer.append(f"{what} = {_told(there)}. It is now {now:.10g}.")
            found[f"threshold of {name}"] = there
            values |= {"threshold": there.value, "low": there.low, "high": there.high, "error": there.error}
    table = pd.DataFrame(
        [(label, e.value, e.low, e.high, e.error) for label, e in found.items()],
        columns=["quantity", "value", "low", "high", "error"],
    )
    return Findings(
        "threshold",
        scenario.title,
        answer,
        [Table("estimates", "Each figure, its 95 % interval and its standard error.", table, shown=False)],
        notes=[
            f"Counted among simulated people at {free.why}, with measures and rates as on day {free.day}."
        ],
        values=values,
        scenario=scenario,
        seed=seed,
        settings={"precision": precision},
    )


def _told(estimate: Estimate) -> str:
    return f"{estimate.value:.4g} (95 % interval {estimate.low:.4g} to {estimate.high:.4g})"
