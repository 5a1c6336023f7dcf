"""The well-mixed twin, beside the release and beside `odeint` on a function written by hand.

Set EPITWIN_RELEASE to a built copy of the release. Each copy is timed in a process of its own.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import odeint

import epitwin as et

PEOPLE, DAYS = 1_000_000, 200
SEIR: dict[str, Any] = {
    "days": DAYS,
    "population": PEOPLE,
    "parameters": {"beta": 0.5},
    "initial": {"I": 10},
    "model": {
        "compartments": ["S", "E", "I", "R"],
        "infected": ["E", "I"],
        "transitions": [
            {"from": "S", "to": "E", "rate": "beta", "by": {"I": 1}},
            {"from": "E", "to": "I", "rate": 0.4},
            {"from": "I", "to": "R", "rate": 0.2},
        ],
    },
}
BY_HAND = "plain SEIR by `odeint`, at its default tolerance"


def _by_hand(beta: float) -> float:
    def derivative(y: Any, _: float) -> list[float]:
        susceptible, exposed, infectious, _ = y
        new = beta * susceptible * infectious / PEOPLE
        return [-new, new - 0.4 * exposed, 0.4 * exposed - 0.2 * infectious, 0.2 * infectious]

    return float(odeint(derivative, [PEOPLE - 10, 0, 10, 0], np.arange(DAYS + 1.0))[:, 2].max())


def _timed(job: Callable[[float], Any], repeats: int) -> tuple[float, float]:
    """The least CPU time, each time with a new beta, and the peak at the first."""
    times, answers = [], []
    for _, beta in zip(range(repeats), count(0.6, 0.001), strict=False):
        start = time.process_time()
        answers.append(job(beta))
        times.append(time.process_time() - start)
    return min(times), answers[0] if isinstance(answers[0], float) else float(answers[0]["I"].max())


def _measure() -> dict[str, tuple[float, float]]:
    seir, jab = et.load(SEIR, beta=0.6), et.load("jab_or_test")
    found = {
        BY_HAND: _timed(_by_hand, 50),
        "plain SEIR, `load` with a new `beta` and `solve`": _timed(
            lambda b: et.solve(et.load(seir, beta=b)), 50
        ),
        "plain SEIR, `solve` alone": _timed(lambda _: et.solve(seir), 50),
        "`jab_or_test`, `load` with a new `beta` and `solve`": _timed(
            lambda b: et.solve(et.load(jab, beta=b)), 9
        ),
        "`jab_or_test`, `solve` alone": _timed(lambda _: et.solve(jab), 9),
    }
    for days in (100, 1000):
        changes = [{"day": day, "set": {"beta": 0.5 + 0.1 * (day % 2)}} for day in range(1, days)]
        varying = et.load(SEIR | {"days": days, "changes": changes})
        found[f"SEIR with a change on each of {days:,} days, `solve` alone"] = _timed(
            lambda _, varying=varying: et.solve(varying),  # type: ignore[misc]
            2,
        )
    return found


def _in(folder: Path) -> dict[str, list[float]]:
    command, settings = [sys.executable, "-P", __file__, "time"], os.environ | {"PYTHONPATH": str(folder)}
    return dict(json.loads(subprocess.run(command, env=settings, check=True, stdout=subprocess.PIPE).stdout))


def main() -> None:
    """Print the table."""
    ours = _in(Path(et.__file__).parents[1])
    release = _in(Path(folder)) if (folder := os.environ.get("EPITWIN_RELEASE")) else {}
    print("| Work | ms | Release, ms | Times faster | Peaks differ by |\n|---|---|---|---|---|")
    for name, (seconds, peak) in ours.items():
        beside = "| | |"
        if name in release and name != BY_HAND:
            old, old_peak = release[name]
            beside = f"{1e3 * old:,.1f} | {old / seconds:.1f} | {abs(peak / old_peak - 1):.0e} |"
        print(f"| {name} | {1e3 * seconds:.2f} | {beside}")


if __name__ == "__main__":
    print(json.dumps(_measure())) if sys.argv[1:] == ["time"] else main()
