"""The table at a glance: each row's interval as a gap from the mean field."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epitwin._display.style import AGENTS, TWIN, new_figure, tidy
from epitwin._studies.compare.distance import AGREE, TOLERANCE
from epitwin._studies.reproduce.claims import FINDING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def gap_figure(rows: pd.DataFrame) -> Figure:
    """Findings are left out, and so are rows that are judged on a sign or a side alone."""
    rows = rows[(rows["verdict"] != FINDING) & ~rows["side_only"]].reset_index(drop=True)
    gaps = 100 * (rows[["agents", "low", "high"]].div(rows["mean_field"], axis=0) - 1).clip(-1, 1)
    figure = new_figure(9, 3.6)
    axes = figure.add_subplot()
    axes.axhspan(-100 * TOLERANCE, 100 * TOLERANCE, color="0.93", label="the range that counts as agreement")
    for chosen, colour, label in (
        (rows["verdict"] == AGREE, AGENTS, "agrees"),
        (rows["verdict"] != AGREE, TWIN, "disagrees, or too few runs to tell"),
    ):
        if chosen.any():
            axes.vlines(rows.index[chosen], gaps["low"][chosen], gaps["high"][chosen], color=colour, lw=1.2)
            axes.plot(rows.index[chosen], gaps["agents"][chosen], "o", color=colour, ms=3, label=label)
    places = {name: np.flatnonzero(rows["model"] == name) for name in dict.fromkeys(rows["model"])}
    for place in list(places.values())[1:]:
        axes.axvline(place[0] - 0.5, color="0.5", linewidth=0.6)
    axes.set_xticks(
        [place.mean() for place in places.values()],
        [n.replace("_", " ").replace(" ", "\n", 1) for n in places],
    )
    reach = min(max(4.0, 1.1 * float(gaps.abs().to_numpy().max())), 20)
    axes.set(ylabel="agents less mean field (%)", ylim=(-reach, reach), xlim=(-1, len(rows)))
    tidy(axes)
    axes.grid(visible=False, axis="x")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure
