"""Figures of a fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epispec.scenario import Scenario
from epitwin._display.style import AGENTS, TWIN, literal, new_figure, tidy
from epitwin._studies.fit.forecast import AHEAD
from epitwin._studies.fit.posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_UNKNOWNS, _MOST_CHANGES = 10, 30


def curve_figure(curve: pd.DataFrame, posterior: Posterior, scenario: Scenario) -> Figure:
    """It looks four weeks or half the series ahead. Rows of several days are drawn by the day, at the middle."""
    curve = curve[curve.index <= max(1.5 * posterior.cases.after[-1], posterior.cases.after[-1] + AHEAD)]
    observed, zero = posterior.observed, posterior.cases.day_zero
    lengths = curve["days"].to_numpy() if "days" in curve else np.ones(len(curve))
    days = curve.index.to_numpy() + (lengths - 1) / 2
    shown = {name: curve[name].to_numpy() / lengths for name in curve.columns.difference(["date", "days"])}
    figure = new_figure(10, 4.3)
    plain, logarithmic = figure.subplots(1, 2)
    for axes in (plain, logarithmic):
        for prefix, alpha, label in (
            ("count_", 0.14, "95 % of counts"),
            ("", 0.4, "95 % interval of the curve"),
        ):
            low, high = shown[f"{prefix}low"], shown[f"{prefix}high"]
            axes.fill_between(days, low, high, color=TWIN, alpha=alpha, linewidth=0, label=label)
        axes.plot(days, shown["median"], color=TWIN, label="fitted mean field")
        axes.plot(days, shown["observed"], "o", color="black", markersize=2.8, label="observed")
        for rates in scenario.epochs[1:] if len(scenario.epochs) <= _MOST_CHANGES else ():
            if rates.day < days[-1]:
                label = "rates change" if rates is scenario.epochs[1] else ""
                axes.axvline(rates.day, color="grey", linestyle=":", label=label)
        axes.set_xlabel("day" if zero is None else f"day (0 is {zero})")
        axes.set_ylabel(literal(f"{observed.name}, as counted{' a day' * observed.flow}"))
        tidy(axes)
    logarithmic.set_yscale("symlog", linthresh=1, linscale=0.3)
    for axes in (plain, logarithmic):
        axes.set_ylim(bottom=0)
        axes.yaxis.set_major_formatter("{x:,.10g}")
    figure.legend(*plain.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    figure.suptitle(literal(scenario.title), fontweight="bold")
    return figure


def pairs_figure(draws: pd.DataFrame, best: pd.Series[Any]) -> Figure:
    """Histograms on the diagonal and scatter plots below it, with the best fit marked."""
    names = list(draws.columns[:_MOST_UNKNOWNS])
    count, some = len(names), draws.iloc[:: max(1, len(draws) // 1500)]
    figure = new_figure(1.8 + 2.1 * count, 1.2 + 1.9 * count)
    for row, down in enumerate(names):
        for column, across in enumerate(names[: row + 1]):
            axes = figure.add_subplot(count, count, row * count + column + 1)
            if row == column:
                axes.hist(draws[across], bins=35, color=AGENTS)
                axes.axvline(best[across], color=TWIN)
                axes.set_yticks([])
            else:
                axes.plot(
                    some[across], some[down], ".", color=AGENTS, alpha=0.2, markersize=3, rasterized=True
                )
                axes.plot(best[across], best[down], "+", color=TWIN, markersize=10, markeredgewidth=2)
            axes.locator_params(axis="x", nbins=3)
            axes.set_xlabel(literal(across) if row == count - 1 else "")
            axes.set_ylabel(literal(down) if column == 0 < row else "")
            tidy(axes)
    figure.suptitle("The posterior, with the best fit in orange", fontweight="bold")
    return figure
