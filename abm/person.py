"""A Mesa agent that is a view on one row of the engine's arrays."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import mesa
import numpy as np
from numpy.typing import NDArray

from epispec.errors import InputError
from epispec.syntax.entries import Place

if TYPE_CHECKING:
    from abm.model import EpidemicModel


def _rows(one: int) -> NDArray[np.int32]:
    return np.array([one], dtype=np.int32)


class Person(mesa.Agent):  # type: ignore[misc]
    """Someone in an `EpidemicModel`. `unique_id` is the user's own id for them.

    What is done to a person between two steps happens at the start of the coming day, after its row.
    """

    model: EpidemicModel

    def __init__(self, model: EpidemicModel, row: int, serial: int, name: object) -> None:
        super().__init__(model)
        self._row, self._serial, self.unique_id = row, serial, name

    @property
    def _class(self) -> int:
        return self.model._engine.class_of(self._row, self._serial)

    def _label(self, names: tuple[str, ...], by_state: Any) -> str | None:
        state = self._class >> 1
        return names[by_state[state]] if state < len(by_state) else None

    @property
    def compartment(self) -> str | None:
        """Their compartment, or None once they have left."""
        states = self.model.study.states
        return self._label(states.compartments, states.compartment)

    @property
    def group(self) -> str | None:
        """Their group."""
        states = self.model.study.states
        return self._label(states.groups, states.group)

    @property
    def vaccine(self) -> str | None:
        """ "unvaccinated", "unprotected" after failure or waning, or the name of the campaign that protects."""
        states = self.model.study.states
        return self._label(states.statuses, states.status)

    @property
    def infected(self) -> bool:
        """Whether their compartment is an infected one."""
        return self.compartment in self.model.study.states.infected_compartments

    @property
    def isolated(self) -> bool:
        """Whether they are in isolation or quarantine."""
        return bool(self._class & 1)

    @property
    def attributes(self) -> dict[Any, Any]:
        """Their row of the network's attributes."""
        network = self.model.study.network
        if network is None or self._serial >= network.people:
            return {}
        return {name: column.iloc[self._row] for name, column in network.attributes.items()}

    @property
    def contacts(self) -> list[Person]:
        """Their neighbours in the network who have not left."""
        network = self.model.study.network
        if network is None or self._serial >= network.people:
            return []
        rows = np.unique(network.indices[network.indptr[self._row] : network.indptr[self._row + 1]])
        here = self.model._engine.class_array()[rows] >> 1 < len(self.model.study.states)
        return [self.model._view(row, row) for row in rows[here].tolist()]

    def test(self, programme: str | None = None, *, sensitivity: float | None = None) -> bool:
        """Test them now, and say whether the sample is positive.

        By default this is the test of the scenario's first programme, or of the one named, and a positive
        brings what it does there. With `sensitivity`, or where there is no programme, the test finds the
        infected with that chance (by default, always) and nothing follows.
        """
        engine, names = self.model._engine, [entry.name for entry in self.model.study.programmes]
        row, place = self._here(), Place("test()")
        if programme is not None and sensitivity is not None:
            raise place.error("give either a programme or a sensitivity.")
        if programme is not None:
            return bool(engine.test(_rows(row), place.index(programme, names, "programme"))[0])
        if names and sensitivity is None:
            return bool(engine.test(_rows(row), 0)[0])
        chance = 1.0 if sensitivity is None else (place / "sensitivity").chance(sensitivity)
        return bool(engine.test_with(_rows(row), np.array([chance * self.infected]))[0])

    def isolate(self, days: int) -> None:
        """Isolate them for the coming `days` days, or for longer if they are isolated that long already."""
        if whole := (Place("isolate()") / "days").whole(days, 0, 1_000_000):
            self.model._engine.isolate(_rows(self._here()), whole)

    def release(self) -> None:
        """End their isolation now."""
        self.model._engine.isolate(_rows(self._here()), 0)

    def move(self, compartment: str) -> None:
        """Put them in another compartment, where their clocks start afresh."""
        states, row = self.model.study.states, self._here()
        target = states.in_compartment(states.find(compartment, Place("move()")))
        self.model._engine.move(_rows(row), _rows(target[self._class >> 1]))

    def remove(self) -> None:
        """Make them leave the population."""
        if self.compartment is not None:
            self.model._engine.move(_rows(self._row), _rows(len(self.model.study.states)))
        if self.model._views.pop(self._serial, None) is self:
            super().remove()

    def _here(self) -> int:
        if self.compartment is None:
            raise InputError(
                f"Person {self.unique_id!r} has left the population, so nothing can be done to them."
            )
        return self._row

    def __repr__(self) -> str:
        return f"<Person {self.unique_id!r}: {self.compartment or 'gone'}{', isolated' * self.isolated}>"
