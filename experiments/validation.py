"""Rewrite the tables and figures of docs/evidence/validation.md.

python experiments/validation.py [reproduce] [dying_out] [population_size] [--full]

With no names, it does all three. Each part's output is kept in results/validation, and --reuse writes the page
from there with no new runs. A part stands in the page between <!-- NAME --> and <!-- end -->.
"""

import argparse
import re
import shutil
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd
from population_size import GOOD

from epitwin._studies.reproduce import judging
from epitwin._studies.reproduce.result import Reproduction

HERE = Path(__file__).resolve().parent
DOCS, KEPT = HERE.parent / "docs", HERE.parent / "results" / "validation"
SEED = 1


def markdown(table: pd.DataFrame) -> str:
    """A frame of text as a table."""
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    return "\n".join("| " + " | ".join(str(cell).strip() for cell in row) + " |" for row in rows)


def rewrite(page: Path, name: str, text: str) -> None:
    """Replace one part of a page."""
    before, after = re.split(f"(?s)<!-- {name} -->.*?<!-- end -->", page.read_text(encoding="utf-8"))
    page.write_text(f"{before}<!-- {name} -->\n\n{text}\n\n<!-- end -->{after}", encoding="utf-8")


def run_experiment(name: str, reuse: bool) -> pd.DataFrame:
    """Run a script beside this one, put its figure in the docs, and give its table."""
    if not reuse:
        subprocess.run([sys.executable, HERE / f"{name}.py", "--out", KEPT], check=True)
    (DOCS / "images").mkdir(exist_ok=True)
    shutil.copyfile(KEPT / f"{name}.png", DOCS / "images" / f"{name}.png")
    return pd.read_csv(KEPT / f"{name}.csv")


def reproduce(reuse: bool, full: bool) -> str:
    """The tables as the command prints them. A disagreement goes into the page like any other verdict."""
    if not reuse:
        judging.reproduce(full=full, seed=SEED, progress=True).rows.to_parquet(KEPT / "reproduce.parquet")
    findings = Reproduction(pd.read_parquet(KEPT / "reproduce.parquet"), SEED, full).findings()
    tables = {table.name: table.frame for table in findings.tables}
    others = [
        f"## {model}\n\n{markdown(rows.loc[:, (rows != '').any()].drop(columns='model'))}"
        for model, rows in tables["others"].groupby("model", sort=False)
    ]
    rewrite(DOCS / "evidence" / "models" / "rows.md", "reproduce", "\n\n".join(others))
    return "\n\n".join(
        [
            " ".join([f"From `epitwin reproduce{' --full' * full} --seed {SEED}`.", *findings.answer]),
            markdown(tables["kinds"]),
            "### The printed numbers",
            markdown(tables["printed"]),
            "### At the papers' own sizes",
            markdown(tables["own_sizes"]),
        ]
    )


def dying_out(reuse: bool) -> str:
    """Theory and agents at each point."""
    table = run_experiment("dying_out", reuse)
    agents = [
        f"{share:.3f} ± {error:.3f}" for share, error in zip(table["agents"], table["error"], strict=True)
    ]
    shown = table.drop(columns="error").assign(theory=table["theory"].map("{:.3f}".format), agents=agents)
    return markdown(pd.DataFrame(shown.groupby("case", sort=False).nth([0, 2, -1])).round(3))


def good_from(points: pd.DataFrame) -> str:
    """The N from which the distance is small, to two digits, or the end of the range that it lies past."""
    if pd.notna(people := points["good_from"].iloc[0]):
        return f"{float(f'{people:.2g}'):,.0f}"
    if points["distance"].iloc[-1] > GOOD:
        return f"more than {points['people'].max():,}"
    return f"fewer than {points['people'].min():,}"


def population_size(reuse: bool) -> str:
    """For each model, the distances and the N from which they are small."""
    rows = []
    for model, points in run_experiment("population_size", reuse).groupby("model", sort=False):
        pairs = zip(points["people"], points["distance"], points["error"], strict=True)
        distances = "; ".join(f"{100 * gap:.1f} ± {100 * error:.1f} at {n:,}" for n, gap, error in pairs)
        rows.append((model, good_from(points), distances))
    return markdown(
        pd.DataFrame(rows, columns=["model and starting share", "good from about N", "distance (%) at N"])
    )


def main() -> None:
    """Replace each part that was asked for."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--reuse", action="store_true")
    parser.add_argument(
        "--full", action="store_true", help="add the papers' own population sizes to the table"
    )
    options = parser.parse_args()
    parts: dict[str, Callable[[bool], str]] = {
        "reproduce": partial(reproduce, full=options.full),
        "dying_out": dying_out,
        "population_size": population_size,
    }
    if unknown := set(options.names) - set(parts):
        parser.error(f"there is no part {min(unknown)}")
    KEPT.mkdir(parents=True, exist_ok=True)
    for name in options.names or parts:
        rewrite(DOCS / "evidence" / "validation.md", name, parts[name](options.reuse))


if __name__ == "__main__":
    main()
