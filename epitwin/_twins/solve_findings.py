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


def solve_findings(
    scenario: Scenario, frame: pd.DataFrame, numbers: pd.Series[float] | None = None
) -> Findings:
    """The findings in a frame from `solve`, by day or by day and group, and in the effective R if there is one."""
    totals = frame.groupby(level="day").sum(min_count=1)
    infected = totals[list(dict.fromkeys(scenario.states.infected_compartments))].sum(axis=1)
    answer = [f"The number infected peaks on day {infected.idxmax()}, at {infected.max():,.1f}."]
    if "infections" in totals:
        answer.append(f"By day {scenario.days} there are {totals['infections'].iloc[-1]:,.1f} infections.")
    rows = max(4, _ROWS * len(totals) // len(frame))
    step = next(s for s in (m * 10**p for p in range(7) for m in (1, 2, 5)) if scenario.days <= rows * s)
    days = frame.index.get_level_values("day")
    caption = "The expected number of people." + " --json and --out give every day." * (step > 1)
    tables = [
        Table("overview", caption, frame[(days % step == 0) | (days == scenario.days)].round(3)),
        Table("mean_field", "The expected number of people on every day.", frame, shown=False),
    ]
    notes, more = [f"Closure: {frame.attrs['closure']}", *frame.attrs["notes"]], {}
    if numbers is not None:
        more["effective_r"] = by_day = numbers.to_frame("effective_r")
        shown = by_day[(by_day.index % step == 0) | (by_day.index == scenario.days)]
        tables.append(Table("effective_r_overview", "R, if each day's state and measures stayed.", shown))
        tables.append(Table("effective_r", "The effective R on every day.", by_day, shown=False))
        answer.append(_first_below_one(numbers))
        notes = list(dict.fromkeys([*notes, *numbers.attrs["notes"]]))
    return Findings(
        "solve",
        f"{scenario.title}: the mean field",
        answer,
        tables,
        [Picture("mean_field", "The mean field, day by day.", lambda: _draw(scenario, totals, numbers))],
        notes=notes,
        values={
            "title": scenario.title,
            "closure": frame.attrs["closure"],
            "left_out": frame.attrs["left_out"],
            "peak": infected.max(),
            "peak_day": infected.idxmax(),
            "days": frame,
            **more,
        },
        scenario=scenario,
    )


def _first_below_one(numbers: pd.Series[float]) -> str:
    below = numbers.index[numbers < 1]
    falls = f"is first below 1 on day {below[0]}" if len(below) else "is never below 1"
    return f"The effective R starts at {numbers.iloc[0]:.3g}, and {falls}."


def _draw(scenario: Scenario, totals: pd.DataFrame, numbers: pd.Series[float] | None) -> Figure:
    count = 2 if numbers is None else 3
    figure = new_figure(2 + 4 * count, 4)
    every = figure.subplots(1, count)
    panels = {
        "All compartments": scenario.compartments,
        "The infected": scenario.states.infected_compartments,
    }
    for axes, (title, names) in zip(every[:2], panels.items(), strict=True):
        for name in names:
            turn, colour = divmod(scenario.compartments.index(name), len(PALETTE))
            style = ("-", "--", ":")[turn % 3]
            axes.plot(
                totals[name],
                color=PALETTE[colour],
                linestyle=style,
                label=literal(scenario.labels.get(name, name)),
            )
        if names:
            axes.legend(frameon=False)
        axes.set(title=title, xlabel="day", ylabel="people", xlim=(0, max(scenario.days, 1)), ylim=(0, None))
        axes.yaxis.set_major_formatter("{x:,.10g}")
        tidy(axes)
    if numbers is not None:
        every[2].plot(numbers, color=PALETTE[0])
        every[2].axhline(1, color="grey", linestyle=":")
        every[2].set(title="The effective R", xlabel="day", xlim=(0, max(scenario.days, 1)), ylim=(0, None))
        tidy(every[2])
    return figure
