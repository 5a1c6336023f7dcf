"""The figure of a choice between scenarios."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epitwin._display.style import AGENTS, literal, new_figure, tidy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BEATEN = "0.68"


def choice_figure(frame: pd.DataFrame, days: int, has_prices: bool) -> Figure:
    """A row a scenario and a panel a count. Scenarios that another beats on every count are grey."""
    counts = {
        "Chance of a large\noutbreak, %": 100 * frame["large_outbreak"],
        "Tests, with retests" if frame["retests"].any() else "Tests": frame["tests"] + frame["retests"],
        "Doses": frame["doses"],
        "Open days lost": frame["days_lost"],
        "Cost": frame["cost"] * has_prices,
    }
    counts = {title: values for title, values in counts.items() if values.any()}
    figure = new_figure(10.5, 1.5 + 0.45 * len(frame))
    first, *others = figure.subplots(
        1, 1 + len(counts), sharey=True, squeeze=False, width_ratios=[2] + [1] * len(counts)
    )[0]
    rows, beaten = np.arange(len(frame)), frame["beaten_by"].astype(bool)
    colours = np.where(beaten, _BEATEN, AGENTS).tolist()
    first.hlines(rows, frame["low"], frame["high"], colors=colours, linewidth=5, alpha=0.4)
    first.scatter(frame["infections"], rows, c=colours, zorder=3)
    first.set_title(
        f"Infections by day {days}:\nthe mean, and the middle 95 % of runs", fontsize="medium", loc="left"
    )
    labels = [literal(label) + " (beaten)" * bool(lost) for label, lost in beaten.items()]
    first.set_yticks(rows, labels)
    first.set(ylim=(len(frame) - 0.5, -0.5), xlim=(0, None))
    tidy(first)
    for axes, (title, values) in zip(others, counts.items(), strict=True):
        bars = axes.barh(rows, values.fillna(0), height=0.55, color=colours)
        texts = ["unknown" if np.isnan(value) else f"{value:,.{int(0 < value < 10)}f}" for value in values]
        axes.bar_label(bars, texts, padding=3, fontsize="small")
        axes.set_title(title, fontsize="medium", loc="left")
        axes.set(xticks=[], xlim=(0, 1.45 * values.max()))
        axes.tick_params(left=False)
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    return figure
