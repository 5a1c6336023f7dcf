"""Who is drawn, and where: a network by a spring layout, and well-mixed people on a grid."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import breadth_first_order

from epispec.networks.figure import spring_layout
from epispec.networks.network import Network
from epispec.scenario import Scenario

MOST_IN_NETWORK, MOST_PAIRS, MOST_ON_GRID = 1000, 3000, 2000


@dataclass(frozen=True, eq=False)
class Grid:
    """Every `stride`-th row of the engine, so that people keep their places while others come and go."""

    stride: int
    across: int

    @property
    def caption(self) -> str:
        """What a dot stands for."""
        return "Well mixed: " + (
            "a dot for each person" if self.stride == 1 else f"1 in {self.stride:,} is drawn"
        )

    def sample(self, by_row: NDArray[Any]) -> NDArray[Any]:
        """The entries of those who are drawn."""
        return by_row[:: self.stride][: 5 * MOST_ON_GRID].copy()

    def points(self, count: int) -> NDArray[np.float64]:
        """Where the first `count` of them stand."""
        across = max(self.across, math.ceil(math.sqrt(count / 2)))
        down, along = np.divmod(np.arange(count), across)
        return np.column_stack([along, -down]).astype(np.float64)


@dataclass(frozen=True, eq=False)
class Web:
    """Some people of a network, and the lines between them."""

    rows: NDArray[np.int64]
    layout: NDArray[np.float64]
    lines: NDArray[np.float64]
    caption: str

    def sample(self, by_row: NDArray[Any]) -> NDArray[Any]:
        """The entries of those who are drawn."""
        return by_row[self.rows]

    def points(self, count: int) -> NDArray[np.float64]:
        """Where the first `count` of them stand."""
        return self.layout[:count]


Places = Grid | Web


def places_for(scenario: Scenario) -> Places:
    """The places of a scenario's people."""
    if scenario.network is not None:
        return _web(scenario.network)
    people = max(float(scenario.start.sum()), 1)
    stride = math.ceil(round(people) / MOST_ON_GRID)
    return Grid(stride, math.ceil(math.sqrt(1.25 * people / stride)))


@lru_cache(maxsize=2)
def _web(network: Network) -> Web:
    matrix = network.to_scipy()
    rows: NDArray[Any] = np.arange(network.people)
    caption = "Who meets whom"
    if network.people > MOST_IN_NETWORK:
        near = breadth_first_order(matrix, int(network.degree.argmax()), return_predecessors=False)
        near = near[:MOST_IN_NETWORK]
        rows = np.append(near, np.setdiff1d(rows[: 2 * MOST_IN_NETWORK], near))[:MOST_IN_NETWORK]
        caption = f"{len(rows):,} of {network.people:,} people, around the best connected"
    weights = matrix[rows][:, rows].toarray()
    one, other = np.nonzero(np.triu(weights))
    layout = spring_layout(weights) if len(one) else Grid(1, math.isqrt(len(rows))).points(len(rows))
    if len(one) > MOST_PAIRS:
        ties = np.random.default_rng(0).random(len(one))
        heaviest = np.lexsort([ties, weights[one, other]])[-MOST_PAIRS:]
        caption += f" (the {MOST_PAIRS:,} heaviest of {len(one):,} pairs)"
        one, other = one[heaviest], other[heaviest]
    return Web(rows, layout, np.stack([layout[one], layout[other]], axis=1), caption)
