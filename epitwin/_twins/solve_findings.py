"""What `epitwin solve` reports."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from epispec.scenario import Scenario
from epitwin._display.findings import Findings, Picture, Table
from epitwin._display.style import PALETTE, literal, new_figure, tidy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS = 20


def solve_findings(scenario: Scenario, frame: pd.DataFrame) -> Findings:
    """The findings in a frame from `solve`, by day or by day and group."""
    totals = frame.groupby(level="day").sum(min_count=1)
    infected = totals[list(dict.fromkeys(scenario.states.infected_compartments))].sum(axis=1)
    answer = [f"The number infected peaks on day {infected.idxmax()}, at {infected.max():,.1f}."]
    if "infections" in totals:
        answer.append(f"By day {scenario.days} there are {totals['infections'].iloc[-1]:,.1f} infections.")
    rows = max(4, _ROWS * len(totals) // len(frame))
    step = next(s for s in (m * 10**p for p in range(7) for m in (1, 2, 5)) if scenario.days <= rows * s)
    days = frame.index.get_level_values("day")
    caption = "The expected number of people." + " --json and --out give every day." * (step > 1)
    return Findings(
        "solve",
        f"{scenario.title}: the mean field",
        answer,
        [
            Table("overview", caption, frame[(days % step == 0) | (days == scenario.days)].round(3)),
            Table("mean_field", "The expected number of people on every day.", frame, shown=False),
        ],
        [Picture("mean_field", "The mean field, day by day.", lambda: _draw(scenario, totals))],
        notes=[f"Closure: {frame.attrs['closure']}", *frame.attrs["notes"]],
        values={
            "title": scenario.title,
            "closure": frame.attrs["closure"],
            "left_out": frame.attrs["left_out"],
            "peak": infected.max(),
            "peak_day": infected.idxmax(),
            "days": frame,
        },
        scenario=scenario,
    )


def _draw(scenario: Scenario, totals: pd.DataFrame) -> Figure:
    figure = new_figure(10, 4)
    panels = {
        "All compartments": scenario.compartments,
        "The infected": scenario.states.infected_compartments,
    }
    for axes, (title, names) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        for name in names:
            turn, colour = divmod(scenario.compartments.index(name), len(PALETTE))
            style = ("-", "--", ":")[turn % 3]
            axes.plot(totals[name], color=PALETTE[colour], linestyle=style, label=literal(name))
        if names:
            axes.legend(frameon=False)
        axes.set(title=title, xlabel="day", ylabel="people", xlim=(0, max(scenario.days, 1)), ylim=(0, None))
        axes.yaxis.set_major_formatter("{x:,.10g}")
        tidy(axes)
    return figure
