"""The Mesa model. It drives the same engine as an ensemble does, a day at a time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from contextvars import ContextVar
from functools import partial
from typing import Any

import mesa
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.blueprint import blueprint_for
from abm.history import history_frame, line_list_frame, opening_records, user_ids
from abm.limits import check_one_run
from abm.person import Person
from abm.seeds import as_rng, from_rng, key_of
from epispec.errors import InputError
from epispec.loading import ScenarioLike, load
from epispec.scenario import TOTALS
from epispec.syntax.entries import Place
from ext.agents import kernels

replaying = ContextVar("replaying", default=False)
"""Set while a run is repeated for its history, since a subclass need not pass `history` on."""


class EpidemicModel(mesa.Model):  # type: ignore[misc]
    """A scenario as a `mesa.Model`. `step()` is one day, and `rng=s, run=k` is run k of seed s.

    For a daily policy of your own, subclass it, act on people in `step`, and then call `super().step()`.
    `history=True` keeps every event for `history()` and `line_list()`. The reporters are added to the
    `datacollector`, which has a column for each compartment. Other keywords set parameters.
    `seed` is another name for `rng`: Mesa's `batch_run` fills it in, and so leaves a given `rng` alone.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        rng: Any = None,
        *,
        seed: Any = None,
        run: int | None = None,
        history: bool = False,
        model_reporters: Mapping[str, Any] | None = None,
        agent_reporters: Mapping[str, Any] | None = None,
        **parameters: float | str,
    ) -> None:
        if rng is not None and seed is not None:
            raise InputError("Give either `rng` or `seed`. They mean the same.")
        self.study = load(scenario, **parameters)
        check_one_run(self.study)
        self.seed, self.run = from_rng(seed if rng is None else rng)
        if run is not None:
            self.run = (Place("EpidemicModel") / "run").whole(run)
        super().__init__(rng=as_rng(self.seed, self.run))
        # Mesa has put its own wrapper in the place of `step`, and ours goes around that.
        self._mesa_step, self.__dict__["step"] = self.step, self._step_surely

        keeps_history = history or replaying.get()
        blueprint = blueprint_for(self.study, by_state=True, by_hand=True)
        self._engine = blueprint.engine(kernels.CAUSES if keeps_history else ())
        self._engine.reset(key_of(self.seed), self.run, math.inf)
        self._opening = opening_records(self.study, self._engine) if keeps_history else None
        self._rows = [self._engine.row()]
        self._views: dict[int, Person] = {}
        self._viewed_on = -1
        self._other_ids = itertools.count(-1, -1)

        reporters = {name: partial(_count, name=name) for name in self.study.compartments}
        self.datacollector = mesa.DataCollector({**reporters, **(model_reporters or {})}, agent_reporters)
        self.running = self.study.days > 0
        self.datacollector.collect(self)

    @property
    def day(self) -> int:
        """How many days have been run."""
        return self._engine.day

    @property
    def counts(self) -> dict[str, int]:
        """The number now in each compartment, and the running totals."""
        states, row = self.study.states, self._engine.row()
        people = row[: len(states)].reshape(-1, len(states.compartments)).sum(axis=0)
        names = (*states.compartments, *TOTALS, *self.study.extras)
        return dict(zip(names, [*people.tolist(), *row[len(states) :].tolist()], strict=True))

    def step(self) -> None:
        """Run one day. `running` turns false after the scenario's last, though more can be run."""
        while not self._engine.advance():
            pass
        self._rows.append(self._engine.row())
        if self.day >= self.study.days:
            self.running = False
        self._drop_views_of_the_gone()
        self.datacollector.collect(self)

    def _step_surely(self) -> None:
        """Mesa 3.5 stops calling `step` once an exception has come out of it, so then we call it ourselves."""
        before = self.steps
        self._mesa_step()
        if self.steps == before:
            self.steps += 1
            type(self).step(self)

    def person(self, name: object) -> Person:
        """The person with this id, among those who were there at the start. No other agent is made."""
        row = int(self.study.people.positions([name], Place("person()"))[0])
        return self._view(row, row)

    def history(self) -> pd.DataFrame:
        """A row for every event so far."""
        return history_frame(self.study, self._records())

    def line_list(self) -> pd.DataFrame:
        """A row for every infection so far, with who caused it."""
        return line_list_frame(self.study, self._records())

    def _records(self) -> NDArray[np.void]:
        if self._opening is None:
            raise InputError("This model keeps no history. Make it with history=True.")
        return np.concatenate([self._opening, self._engine.records()])

    @property
    def agents(self) -> Any:
        """Everyone who is there, as an `AgentSet`. The agents are made on first use."""
        self._view_everyone()
        return super().agents

    @property
    def agents_by_type(self) -> Any:
        """The agents, by their class."""
        self._view_everyone()
        return super().agents_by_type

    @property
    def agent_types(self) -> Any:
        """The classes of the agents."""
        self._view_everyone()
        return super().agent_types

    def register_agent(self, agent: Any) -> None:
        """Agents that are not people are numbered -1, -2, ..., clear of people's ids."""
        super().register_agent(agent)
        getattr(mesa.Agent, "_ids", {}).pop(self, None)  # Mesa 3.3 would keep this model alive for ever
        if not isinstance(agent, Person):
            agent.unique_id = next(self._other_ids)

    def _view(self, row: int, serial: int, name: object = None) -> Person:
        if serial not in self._views:
            name = user_ids(self.study, np.array([serial])).tolist()[0] if name is None else name
            self._views[serial] = Person(self, row, serial, name)
            if (person := self._views[serial]).compartment is None:
                person.remove()
                return person
        return self._views[serial]

    def _serials(self) -> NDArray[np.int64]:
        """By row: the engine's id, or -1 where the row is empty."""
        serials = np.concatenate([np.arange(self.study.population), self._engine.serial_array()])
        return np.where(self._engine.class_array() >> 1 < len(self.study.states), serials, -1)

    def _view_everyone(self) -> None:
        if self._viewed_on == self.day:
            return
        self._viewed_on = self.day
        serials = self._serials()
        rows = np.flatnonzero(serials >= 0)
        if len(rows) > len(self._views):
            rows = rows[~np.isin(serials[rows], list(self._views))]
            names = user_ids(self.study, serials[rows]).tolist()
            for row, serial, name in zip(rows.tolist(), serials[rows].tolist(), names, strict=True):
                self._views[serial] = Person(self, row, serial, name)

    def _drop_views_of_the_gone(self) -> None:
        fixed = self._engine.rows == self.study.population == self._rows[-1][: len(self.study.states)].sum()
        if self._views and not fixed:
            for person in [person for person in self._views.values() if person.compartment is None]:
                person.remove()


def _count(model: EpidemicModel, name: str) -> int:
    states = model.study.states
    return int(model._engine.row()[states.compartments.index(name) : len(states) : states.shape[2]].sum())
