"""Triggers, as a twin follows them: on its expected values."""

from __future__ import annotations

import numpy as np

from epispec.model.states import Floats
from epispec.scenario import Scenario

OFF = -1


class Switches:
    """`since` has the day on which each trigger fired, or OFF."""

    def __init__(self, scenario: Scenario) -> None:
        self._triggers = scenario.triggers
        self._rows: list[Floats] = []
        self.since = [OFF] * len(scenario.triggers)

    def read(self, row: Floats) -> None:
        """Look at the next day's row, from day 0 on: the compartments, `TOTALS` and the scenario's extras."""
        rows, day = self._rows, len(self._rows)
        rows.append(np.round(row, 7))  # So that 50 people, added up from their cohorts, are at least 50.
        for number, trigger in enumerate(self._triggers):
            if day < trigger.start:
                continue
            over = trigger.until is not None and trigger.until.holds(rows, day)
            fired = self.since[number]
            if fired != OFF and (over or (trigger.for_days is not None and day - fired >= trigger.for_days)):
                self.since[number] = OFF
            due = day == trigger.start if trigger.when is None else trigger.when.holds(rows, day)
            if self.since[number] == OFF and due and not over:
                self.since[number] = day
