"""Figures of compartments over time."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from epitwin._display.style import AGENTS, PALETTE, TWIN, literal, new_figure, tidy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from epitwin._twins.ensemble import Ensemble

_MOST_PANELS = 24


def ensemble_figure(
    ensemble: Ensemble, took_off: Ensemble | None = None, twins: Mapping[str, pd.DataFrame] | None = None
) -> Figure:
    """A panel for each compartment, and one for the infections so far."""
    names = [*ensemble.scenario.compartments[: _MOST_PANELS - 1], "infections"]
    columns = 2 if len(names) in (2, 4) else 3
    rows = math.ceil(len(names) / columns)
    figure = new_figure(3.5 * columns, 2.6 * rows + 0.8)
    mean, band = ensemble.mean(), ensemble.band()
    apart = None if took_off is None else took_off.mean()
    for number, name in enumerate(names):
        axes = figure.add_subplot(rows, columns, number + 1)
        low, high = band["low"][name], band["high"][name]
        axes.fill_between(
            mean.index, low, high, color=AGENTS, alpha=0.15, linewidth=0, label="middle 95 % of runs"
        )
        axes.plot(mean[name], color=AGENTS, linewidth=2, label=f"agents, all {len(ensemble):,} runs")
        if apart is not None and took_off is not None:
            axes.plot(
                apart[name], color=AGENTS, linestyle=":", label=f"agents, the {len(took_off):,} that took off"
            )
        for (twin, curves), colour, dashes in zip(
            (twins or {}).items(), (TWIN, PALETTE[2]), ("--", "-."), strict=False
        ):
            axes.plot(curves[name], color=colour, linestyle=dashes, label=twin)
        axes.set(
            title=literal("Infections so far" if name == "infections" else name),
            xlabel="day",
            ylabel="people",
        )
        axes.set_ylim(bottom=0)
        axes.margins(x=0)
        tidy(axes)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if len(names) % columns:
        spare = figure.add_subplot(rows, columns, len(names) + 1)
        spare.axis("off")
        spare.legend(handles, labels, loc="center", frameon=False)
    else:
        figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)
    figure.suptitle(literal(ensemble.scenario.title), fontweight="bold")
    return figure
