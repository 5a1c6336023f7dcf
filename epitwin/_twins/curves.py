"""Figures of an ensemble: compartments over time, and final sizes."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epispec.errors import InputError
from epispec.scenario import Scenario
from epispec.syntax.entries import Place
from epitwin._display.style import (
    AGENTS,
    PALETTE,
    TWIN,
    AxesLike,
    figure_of,
    literal,
    new_figure,
    own_axes,
    tidy,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS, _BINS = 24, 50
_KEY = "key to the dashes"
_TWIN_COLOURS, _TWIN_DASHES = (TWIN, *PALETTE[2:5]), ("--", "-.", (0, (5, 1)), (0, (1, 2)))


class Runs(Protocol):
    """What a figure needs of an `Ensemble`."""

    scenario: Scenario

    def __len__(self) -> int: ...
    def mean(self, *, extra: bool = False) -> pd.DataFrame: ...
    def band(self, level: float = 0.95, *, extra: bool = False) -> pd.DataFrame: ...


def ensemble_figure(
    ensemble: Runs,
    took_off: Runs | None = None,
    twins: Mapping[str, pd.DataFrame] | None = None,
    *,
    compartments: str | Sequence[str] | None = None,
    ax: AxesLike = None,
    label: str | None = None,
) -> Figure:
    """A panel for each compartment and one for the infections so far, or all chosen curves on one `ax`."""
    scenario, mean = ensemble.scenario, ensemble.mean(extra=True)
    names = [*scenario.compartments[: _MOST_PANELS - 1], *["infections"] * (ax is None)]
    if compartments is not None:
        names = [compartments] if isinstance(compartments, str) else list(compartments)
        for name in names:
            (Place() / "compartments").index(name, list(mean.columns), "compartment or total")
        if not names:
            raise InputError("compartments: the list is empty. Name one or more, or leave it out.")
    band = ensemble.band(extra=not set(names) <= {*scenario.compartments, "infections", "tests"})
    lines: dict[str, tuple[pd.DataFrame, dict[str, Any]]] = {
        f"agents, {'all ' * (took_off is not None)}{len(ensemble):,} runs": (
            mean,
            {"color": AGENTS, "linewidth": 2},
        )
    }
    if took_off is not None:
        style = {"color": AGENTS, "linestyle": ":"}
        lines[f"agents, the {len(took_off):,} that took off"] = took_off.mean(extra=True), style
    for (twin, curves), colour, dashes in zip(
        (twins or {}).items(), _TWIN_COLOURS, _TWIN_DASHES, strict=False
    ):
        lines[twin] = curves, {"color": colour, "linestyle": dashes}

    def draw(axes: Axes, name: str, colour: str | None = None) -> None:
        """With a colour, it is one of several names on these axes."""
        shade: dict[str, Any] = {"color": colour or AGENTS, "alpha": 0.15, "linewidth": 0}
        words = None if colour else "middle 95 % of runs"
        axes.fill_between(mean.index, band["low"][name], band["high"][name], label=words, **shade)
        key = _title(scenario, name) + (f", {literal(label)}" if label else "")
        for number, (words, (curves, style)) in enumerate(lines.items()):
            if name in curves:
                own = {"color": colour, "label": None if number else key} if colour else {}
                looks: dict[str, Any] = {"label": words, **style, **own}
                axes.plot(curves[name], **looks)
        axes.set(
            xlabel="day",
            ylabel="people" if name in (*scenario.compartments, "isolated", "infections") else "count",
        )
        if colour is None:
            axes.set_title(key)
        axes.margins(x=0)
        tidy(axes)

    if ax is None:
        return _in_panels(scenario, names, draw)
    given = own_axes(ax, len(names))
    if len(given) == 1:
        taken = sum(line.get_gid() != _KEY for line in given[0].get_legend_handles_labels()[0])
        for name, colour in zip(names, itertools.islice(itertools.cycle(PALETTE), taken, None), strict=False):
            draw(given[0], name, colour)
        for words, (_, style) in lines.items() if len(lines) > 1 else ():
            looks: dict[str, Any] = {**style, "color": PALETTE[6], "label": words, "gid": _KEY}
            given[0].plot([], **looks)
        given[0].legend(frameon=False)
    else:
        for axes, name in zip(given, names, strict=True):
            draw(axes, name)
    return figure_of(given[0])


def _in_panels(scenario: Scenario, names: list[str], draw: Callable[[Axes, str], None]) -> Figure:
    columns = 2 if len(names) == 4 else min(len(names), 3)
    rows = math.ceil(len(names) / columns)
    figure = new_figure(max(3.5 * columns, 6.5), (2.6 if rows > 1 else 3.2) * rows + 0.8)
    for number, name in enumerate(names):
        draw(axes := figure.add_subplot(rows, columns, number + 1), name)
        axes.set_ylim(bottom=0)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if len(names) % columns:
        spare = figure.add_subplot(rows, columns, len(names) + 1)
        spare.axis("off")
        spare.legend(handles, labels, loc="center", frameon=False)
    else:
        figure.legend(handles, labels, loc="outside lower center", ncols=max(columns, 2), frameon=False)
    figure.suptitle(literal(scenario.title), fontweight="bold")
    return figure


def _title(scenario: Scenario, name: str) -> str:
    if name in (*scenario.compartments, "isolated"):
        return literal(scenario.labels.get(name, name))
    return literal(f"{name.replace('_', ' ').capitalize()} so far")


def final_size_figure(
    scenario: Scenario, sizes: NDArray[Any], runs: NDArray[np.int64], ax: Axes | None
) -> Figure:
    """A histogram of final sizes, each of which so many runs had."""
    axes = new_figure().add_subplot() if ax is None else own_axes(ax)[0]
    width = max(1, math.ceil((sizes[-1] - sizes[0] + 1) / _BINS))  # whole, so that no bin holds more sizes
    edges = np.arange(sizes[0], sizes[-1] + width + 1, width) - 0.5
    least = max(math.ceil(scenario.outbreak_size), 1)
    below = np.zeros(len(edges) - 1)
    for chosen, words, colour in (
        (sizes < least, f"fewer than {least:,} infections", PALETTE[6]),
        (sizes >= least, "took off", AGENTS),
    ):
        if chosen.any():
            shares = np.histogram(sizes[chosen], edges, weights=100 * runs[chosen] / runs.sum())[0]
            label = f"{words}: {shares.sum():.3g} %"
            axes.bar(edges[:-1], shares, width, below, align="edge", color=colour, label=label, linewidth=0)
            below += shares
    axes.set(xlabel=f"infections by day {scenario.days}", ylabel=f"% of {runs.sum():,} runs")
    axes.use_sticky_edges = False
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False)
    tidy(axes)
    if ax is None:
        figure_of(axes).suptitle(literal(scenario.title), fontweight="bold")
    return figure_of(axes)
