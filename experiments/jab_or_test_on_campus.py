"""Does the well-mixed advice of jab_or_test survive on a campus network?

    python experiments/jab_or_test_on_campus.py [--runs 100]

Liu et al. 2023 (doi:10.1007/s11538-023-01202-y) find that testing the unvaccinated more often lowers and
delays the peak, that a poor test or high coverage leaves little to gain, and that testing can stand in for
vaccination. Here the same model, with the same beta, runs as agents who mix evenly and as agents in homes and
classes. The paper leaves open who shares a test day, so the schedules are ranked too.
"""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import epitwin as et

PERIODS = (14, 7, 3, 1)
SETTINGS = ((0.8, 0.05), (0.8, 0.95), (0.2, 0.95))
"""Coverage, and the chance that a test finds someone who is infectious."""
OUTCOMES = ["infections", "peak", "severe"]


def by_period(places: dict[str, et.Scenario], runs: int, seed: int) -> pd.DataFrame:
    """Mean outcomes with standard errors. A period of 0 stands for no tests."""
    rows = []
    for place, scenario in places.items():
        cases = [(coverage, 0.0, 0) for coverage in (0.2, 0.8, 1.0)]
        cases += [(coverage, efficiency, period) for coverage, efficiency in SETTINGS for period in PERIODS]
        for coverage, efficiency, period in cases:
            settings: dict[str, Any] = scenario.to_dict()
            settings["parameters"] |= {"coverage": coverage, "efficiency": efficiency, "period": period}
            outcomes = et.simulate(settings if period else settings | {"testing": []}, runs, seed).outcomes()
            rows.append(
                {
                    "place": place,
                    "coverage": coverage,
                    "efficiency": efficiency,
                    "period": period,
                    **outcomes[[*OUTCOMES, "took_off"]].mean().to_dict(),
                    **outcomes[OUTCOMES].sem().add_suffix("_error").to_dict(),
                    "peak_day": outcomes["peak_day"][outcomes["took_off"]].mean(),
                }
            )
    return pd.DataFrame(rows)


def by_schedule(places: dict[str, et.Scenario], runs: int, seed: int) -> pd.DataFrame:
    """Differences from random cohorts. Beside the paper's start, a trickle of cases, one in four days, is
    tried."""
    gaps = {}
    trickle = {"initial": {}, "pulses": [{"from": "S", "to": "E", "count": 0.25, "every": 1}]}
    for place, scenario in places.items():
        weekly = et.load(scenario, coverage=0.2, efficiency=0.95, days=200).to_dict()
        for start, keys in (("10 cases on day 0", {}), ("a trickle", trickle)):
            ranking = et.compare_schedules(weekly | keys, runs=runs, seed=seed, budgets=())
            gaps[place, start] = ranking.differences("random").loc["infections"]
    return pd.concat(gaps, names=["place", "start"])


def figure_of(table: pd.DataFrame) -> Figure:
    """Infections and the peak against the days between tests, a column for each setting."""
    figure = Figure(figsize=(10, 5.6), dpi=110, layout="constrained")
    grid = figure.subplots(2, len(SETTINGS), sharex=True, sharey="row")
    for column, (coverage, efficiency) in enumerate(SETTINGS):
        chosen = table[(table["coverage"] == coverage) & table["efficiency"].isin([0, efficiency])]
        for axes, outcome in zip(grid[:, column], ("infections", "peak"), strict=True):
            for (place, rows), colour in zip(chosen.groupby("place"), ("#0072B2", "#D55E00"), strict=True):
                ticks = [str(period or "never") for period in rows["period"]]
                errors = 1.96 * rows[f"{outcome}_error"]
                axes.errorbar(ticks, rows[outcome], errors, color=colour, marker="o", label=place)
            axes.set_ylabel(outcome if column == 0 else "")
            axes.spines[["top", "right"]].set_visible(False)
            axes.grid(alpha=0.25)
        grid[0, column].set_title(f"coverage {coverage}, test efficiency {efficiency}")
        grid[1, column].set_xlabel("days between tests")
    for axes in grid[:, 0]:
        axes.set_ylim(bottom=0)
    grid[0, 0].legend(frameon=False, loc="lower left")
    return figure


def main() -> None:
    """Run the study, print its tables and keep them."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--out", type=Path, default=Path(__file__).resolve().parents[1] / "results" / "campus"
    )
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    mixed = et.load("jab_or_test")
    campus = et.load({"model": "jab_or_test", "network": {"generate": "campus", "people": mixed.population}})
    places = {"well mixed": mixed, "campus": campus}

    table = by_period(places, options.runs, options.seed)
    table.to_csv(options.out / "periods.csv", index=False)
    figure_of(table).savefig(options.out / "periods.png")
    print(table.round(2).to_string(index=False), flush=True)

    gaps = by_schedule(places, options.runs, options.seed)
    gaps.to_csv(options.out / "schedules.csv")
    print("\nWeekly tests of efficiency 0.95 at coverage 0.2. Infections less those of random:")
    print(gaps.round(1).to_string())
    print(f"\nThe results are in {options.out}")


if __name__ == "__main__":
    main()
