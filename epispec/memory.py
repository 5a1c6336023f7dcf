"""How much memory and CPU this process can get, from the machine, its control group and its own limits."""

from __future__ import annotations

import math
import os
import re
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from epispec.errors import InputError

_UNITS = {"kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12}
_MEMBERSHIP, _CONTROL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_FRESH_SECONDS = 5.0
_last_look = (-math.inf, 0.0, "")


class ResultsTooLarge(InputError):
    """Results that memory cannot hold. `plain` leaves out the way round, which only some callers have."""

    def __init__(self, plain: str, way_round: str = "") -> None:
        super().__init__(f"{plain} {way_round}".strip())
        self.plain = plain


def free_memory(wanted: float = math.inf) -> tuple[float, str]:
    """The free bytes, and a phrase for what sets them. If little is `wanted`, a recent look will do."""
    global _last_look
    if stated := os.environ.get("EPITWIN_MEMORY"):
        if not (found := re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*([kmgt])b?\s*", stated.lower())):
            raise InputError(f"EPITWIN_MEMORY = {stated!r}: give an amount such as 500MB or 16GB.")
        return float(found[1]) * _UNITS[found[2] + "b"], "under EPITWIN_MEMORY"
    when, room, _ = _last_look
    if wanted > room / 10 or time.monotonic() - when > _FRESH_SECONDS:
        _last_look = time.monotonic(), *_look()
    return _last_look[1:]


def _look() -> tuple[float, str]:
    import psutil

    bounds = [
        (float(psutil.virtual_memory().available), "on this machine"),
        (min(_control_group_room(), default=math.inf), "under the limit of this container or batch job"),
    ]
    if sys.platform == "linux":
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            bounds.append((limit - psutil.Process().memory_info().vms, "under this process's ulimit"))
    room, where = min(bounds)
    return max(room, 0.0), where


def as_bytes(size: float) -> str:
    """An amount of memory for reading."""
    unit = next((unit for unit, scale in _UNITS.items() if size < 999.5 * scale), "tb")
    amount = size / _UNITS[unit]
    return f"{amount:.3g} {unit.upper()}" if amount < 999.5 else f"{amount:,.0f} TB"


def cpu_quota() -> float:
    """The cores' worth of time that a container or batch job allows. Its threads may still see every core."""
    least = math.inf
    for folder, old in _control_groups("cpu"):
        try:
            files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if old else ("cpu.max",)
            quota, period = map(int, " ".join((folder / name).read_text() for name in files).split())
        except (OSError, ValueError):  # no such group here, or "max"
            continue
        if quota > 0 and period > 0:
            least = min(least, quota / period)
    return least


def _control_group_room() -> Iterator[float]:
    """What is left under each limit. Cached files give way, so they are free."""
    for folder, old in _control_groups("memory"):
        limit, used = (
            ("memory.limit_in_bytes", "memory.usage_in_bytes") if old else ("memory.max", "memory.current")
        )
        try:
            room = int((folder / limit).read_text()) - int((folder / used).read_text())
            stat = (folder / "memory.stat").read_text()
        except (OSError, ValueError):  # no such group here, or "max"
            continue
        yield room + sum(map(int, re.findall(rf"(?m)^{'total_' * old}(?:in)?active_file (\d+)$", stat)))


def _control_groups(controller: str) -> Iterator[tuple[Path, bool]]:
    """The folders of this process's group and those above it, each with whether it is of version 1."""
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            root, own = _CONTROL_GROUPS / (controllers and controller), Path(group.lstrip("/"))
            yield from ((root / part, bool(controllers)) for part in (own, *own.parents))
