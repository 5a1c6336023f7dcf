"""Studies at a paper's own size, where few first cases make the agents' mean differ from its equations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from epitwin._studies.reproduce.claims import CHANCE, OwnSize, Published, Study
from epitwin._studies.reproduce.courses import Reading, looks_at
from epitwin._studies.reproduce.setting import Setting
from epitwin._twins.solve import solve


def finding(
    source: str, setting: Setting[Any], readings: Sequence[Reading], runs: int, *, took_off: bool = False
) -> Study:
    """The agents beside the mean field, with no verdict."""
    twin = solve(setting.scenario, extra=True)
    claims = [OwnSize(r.quantity, r.of(twin), Published(CHANCE, r.published.text)) for r in readings]
    return Study(source, claims, looks_at(setting.scenario, readings, runs, took_off=took_off, judged=False))
