"""A day's equations over the cells that can hold anyone.

Kinds and holds change only as a day opens, and with cohorts most of their combinations are empty on any one
day: someone tested on Mondays has never been isolated for two days on a Friday. Those are left out.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from epispec.model.states import Floats
from mean_field.well_mixed.flow import Flow, matrix
from mean_field.well_mixed.integration import Integrator
from mean_field.well_mixed.phases import Indices

_WORTH_IT = 2000
"""With fewer cells, leaving some out saves less than it costs."""
_KEPT_CELLS = 2_000_000


class Occupied:
    """Follows a flow, with one integrator for each set of occupied kinds and holds."""

    def __init__(self, flow: Flow) -> None:
        self.flow, cells = flow, flow.cells
        self._whole: Integrator | None = None
        if cells.count < _WORTH_IT or len(cells.holds) == 1:
            self._whole = Integrator(flow.derivative, flow.jacobian, flow.fastest)
            return
        self._entrances = flow.moves.target[flow.moves.source == cells.one] // cells.shape[2]
        self._part = lru_cache(maxsize=max(1, _KEPT_CELLS // cells.count))(self._restricted)

    def follow(self, vector: Floats, times: Floats) -> Floats:
        """The vector at each of these times after a day has opened, in rows."""
        if self._whole is not None:
            return self._whole.follow(vector, times)
        cells = self.flow.cells
        occupied = np.asarray(vector[: cells.count].reshape(-1, cells.shape[2]).any(axis=1))
        occupied[self._entrances] = True
        places, integrator = self._part(occupied.tobytes())
        rows = np.zeros((len(times), cells.size))
        rows[:, places] = integrator.follow(vector[places], times)
        return rows

    def _restricted(self, occupied: bytes) -> tuple[Indices, Integrator]:
        flow, cells = self.flow, self.flow.cells
        kept = np.ones(cells.size, dtype=np.bool_)
        kept[: cells.count] = np.repeat(np.frombuffer(occupied, dtype=np.bool_), cells.shape[2])
        places, flows = np.flatnonzero(kept), np.flatnonzero(kept[flow.contagion.source])
        linear, catching = flow.linear[places][:, places], flow.catching[places][:, flows]
        source, channel = np.searchsorted(places, flow.contagion.source[flows]), flow.channel[flows]
        weights, present = flow.weights[:-1, places], flow.weights[-1, places]
        phase = cells.phase[np.minimum(places, cells.count - 1)]  # The totals have no weight anyway.

        def force(time: float, vector: Floats) -> Floats:
            curved = cells.scenario.infectiousness is not None
            weighted = vector * flow.infectiousness(time)[phase] if curved else vector
            return np.asarray(weights @ weighted / (present @ vector))[channel]

        def derivative(time: float, vector: Floats) -> object:
            return linear @ vector + catching @ (vector[source] * force(time, vector))

        def jacobian(time: float, vector: Floats) -> object:
            shape = (len(flows), len(places))
            return linear + catching @ matrix(
                np.arange(len(flows)), source, force(time, vector), shape, dense=False
            )

        return places, Integrator(derivative, jacobian, flow.fastest)
