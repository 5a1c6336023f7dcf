"""Vaccine statuses: a person's last dose, what protects them, and the days until that dose does."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from epispec import schema
from epispec.errors import suggest
from epispec.syntax.entries import Place

NONE = -1
ANY = -2
"""Stands for a last dose that no campaign asks about."""


class Status(NamedTuple):
    """`dose` and `protection` are campaigns' numbers."""

    dose: int
    protection: int
    wait: int = 0


@dataclass(frozen=True, eq=False)
class Doses:
    """The campaigns, as far as they shape the statuses. Status 2 + v is protection by campaign v."""

    names: tuple[str, ...] = ()
    follows: tuple[frozenset[int], ...] = ()
    """By campaign: the last doses of those to whom it offers a further one."""
    delays: tuple[int, ...] = ()
    again: tuple[bool, ...] = ()

    def offers(self, campaign: int, status: Status) -> bool:
        """Whether a campaign offers a dose. Nobody gets one while they wait for another to protect them."""
        lapsed = status.protection == NONE and status.dose != NONE and self.again[campaign]
        if self.follows[campaign]:
            return not status.wait and (
                status.dose in self.follows[campaign] or (lapsed and status.dose == campaign)
            )
        return not status.wait and (status.dose == NONE or lapsed)

    def dosed(self, campaign: int, status: Status, *, works: bool) -> Status:
        """After a dose. Where there is a delay, whether it works is settled at its end."""
        return self.later(Status(campaign, status.protection, self.delays[campaign] + 1), works=works)

    def later(self, status: Status, *, works: bool) -> Status:
        """A day later. A dose that fails leaves the protection that there was."""
        if status.wait != 1:
            return status._replace(wait=max(status.wait - 1, 0))
        return self._plain(Status(status.dose, status.dose if works else status.protection))

    def waned(self, status: Status) -> Status:
        """With the protection lost."""
        return status if status.protection == NONE else self._plain(status._replace(protection=NONE))

    def _plain(self, status: Status) -> Status:
        dose = status.dose
        asked = any(dose in earlier for earlier in self.follows) or (self.follows[dose] and self.again[dose])
        return status if status.wait or status.protection != NONE or asked else Status(ANY, NONE)

    @cached_property
    def statuses(self) -> dict[Status, int]:
        """Every status that can come about, with its number."""
        campaigns = range(len(self.names))
        found = [
            Status(NONE, NONE),
            *([Status(ANY, NONE)] if campaigns else []),
            *(Status(v, v) for v in campaigns),
        ]
        numbers = {status: number for number, status in enumerate(found)}
        for status in found:
            nexts = [self.waned(status)]
            for works in (True, False):
                nexts.append(self.later(status, works=works))
                nexts += [self.dosed(v, status, works=works) for v in campaigns if self.offers(v, status)]
            for other in nexts:
                if other not in numbers:
                    numbers[other] = len(found)
                    found.append(other)
        return numbers

    def label(self, status: Status) -> str:
        """A status's name in results."""
        if status.dose < 0:
            return "unvaccinated" if status.dose == NONE else "unprotected"
        name = self.names[status.dose]
        if status.protection == status.dose:
            return name
        held = "unprotected" if status.protection == NONE else f"protected by {self.names[status.protection]}"
        return f"{name}, {held}" + (f", {status.wait} day(s) to wait" if status.wait else "")


def resolve_doses(campaigns: Sequence[schema.Vaccination], place: Place) -> Doses:
    """Who has had a dose includes those who have gone on to another that follows it."""
    names = [entry.name or f"vaccination #{number + 1}" for number, entry in enumerate(campaigns)]
    follows: list[frozenset[int]] = []
    direct: list[set[int]] = []
    for number, entry in enumerate(campaigns):
        earlier = [entry.after] if isinstance(entry.after, str) else entry.after or []
        for name in earlier:
            if name not in names[:number]:
                problem = f"no campaign above this one is named {name!r}. {suggest(name, names[:number])}"
                raise (place / number / "after").error(problem)
        direct.append({names.index(name) for name in earlier})
        had = set(direct[-1])
        for other in range(number):
            if direct[other] and direct[other] <= had:
                had.add(other)
        follows.append(frozenset(had))
    delays = [(place / n / "delay").whole(entry.delay, 0, 365) for n, entry in enumerate(campaigns)]
    return Doses(tuple(names), tuple(follows), tuple(delays), tuple(entry.revaccinate for entry in campaigns))
