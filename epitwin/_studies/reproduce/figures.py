"""The rows at a glance: a labelled line for each, with the agents' interval and the twins' values."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epitwin._display.style import AGENTS, PALETTE, TWIN, new_figure, tidy
from epitwin._studies.compare.distance import DISAGREE, TOLERANCE, UNDECIDED

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FIGURES = ["mean_field", "with_chance", "agents", "low", "high"]


def gap_figure(rows: pd.DataFrame) -> Figure:
    """Each twin's gap from the paper's own value."""
    gaps = 100 * (rows[_FIGURES].div(rows["reference"], axis=0) - 1).clip(-1, 1)
    figure, axes = _lines(rows, gaps)
    axes.axvspan(-100 * TOLERANCE, 100 * TOLERANCE, color="0.93", zorder=0, label="± 3 %")
    reach = min(max(4.0, 1.1 * float(gaps.abs().max().max())), 20)
    axes.set(xlabel="gap from the paper's value (%)", xlim=(-reach, reach))
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    return figure


def own_size_figure(rows: pd.DataFrame) -> Figure:
    """Each figure as a share of the mean field's. A share of runs, which is 0 there, is drawn as it is."""
    whole = rows["mean_field"].where(rows["mean_field"] > 0, 1)
    figure, axes = _lines(rows, 100 * rows[_FIGURES].div(whole, axis=0).clip(0, 1.5))
    axes.set(xlabel="% of the mean field's figure, or of the runs", xlim=(-4, None))
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    return figure


def _lines(rows: pd.DataFrame, values: pd.DataFrame) -> tuple[Figure, Axes]:
    figure = new_figure(10, 1.1 + 0.21 * len(rows))
    axes, places = figure.add_subplot(), np.arange(len(rows))
    axes.hlines(places, values["low"], values["high"], color=AGENTS, lw=1.4)
    axes.plot(values["agents"], places, "o", color=AGENTS, ms=4, label="agents")
    axes.plot(values["mean_field"], places, "|", color=TWIN, ms=10, mew=2, label="mean field")
    if values["with_chance"].notna().any():
        axes.plot(values["with_chance"], places, "x", color=PALETTE[2], ms=7, label="twin with chance")
    printed = (" (" + rows["published"] + ")").where(rows["published"] != "", "")
    doubt = (" [" + rows["verdict"] + "]").where(rows["verdict"].isin([DISAGREE, UNDECIDED]), "")
    axes.set_yticks(places, list(rows["model"] + ": " + rows["quantity"] + printed + doubt), fontsize=7.5)
    axes.set_ylim(len(rows) - 0.4, -0.6)
    tidy(axes)
    return figure, axes
