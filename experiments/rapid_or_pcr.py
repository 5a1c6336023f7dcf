"""The share of transmission that regular tests remove, by virus, kind of test and days between tests.

python experiments/rapid_or_pcr.py [--figure docs/images/rapid_or_pcr.png]
"""

import argparse

import pandas as pd
from matplotlib.figure import Figure

import epitwin as et

VIRUSES = {  # The title, and the limits of a rapid test and of PCR in log10 copies a ml.
    "sars_cov_2": ("SARS-CoV-2, founder strain", 5, 3),
    "omicron": ("Omicron", 6, 3),
    "influenza_a": ("Influenza A", 5.38, 2.95),
    "rsv": ("RSV", 5, 2.8),
}
TESTS = {  # The days to a result, and the line's colour and style.
    "rapid": (0, "#D55E00", "-"),
    "PCR, same day": (0, "#0072B2", "-"),
    "PCR, next day": (1, "#0072B2", "--"),
    "PCR, two days": (2, "#0072B2", ":"),
}
INTERVALS = (1, 2, 3, 4, 5, 7, 10, 14)


def removed(virus: str, test: str, every: int) -> float:
    """1 - R with tests / R without, where all attend and a positive is isolated until well."""
    limit = VIRUSES[virus][1 if test == "rapid" else 2]
    testing = {
        "every": every,
        "limit": limit,
        "delay": TESTS[test][0],
        "sensitivity": 0.95,
        "isolation_days": 40,
    }
    return 1 - et.reproduction_number({"model": virus, "testing": [testing]}) / et.reproduction_number(virus)


def draw(shares: pd.DataFrame) -> Figure:
    """A panel for each virus."""
    figure = Figure(figsize=(10, 3.4), dpi=110, layout="constrained")
    for axes, (virus, (title, _, _)) in zip(figure.subplots(1, 4, sharey=True), VIRUSES.items(), strict=True):
        for test, (_, colour, style) in TESTS.items():
            axes.plot(100 * shares[virus][test], color=colour, linestyle=style, label=test)
        axes.set(
            title=title, xlabel="days between tests", xticks=[1, 3, 7, 10, 14], xlim=(1, 14), ylim=(0, 101)
        )
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    figure.axes[0].set_ylabel("% of transmission removed")
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    return figure


def main() -> None:
    """Print the shares, and save the figure."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", default="docs/images/rapid_or_pcr.png")
    path = parser.parse_args().figure
    columns = {(v, test): [removed(v, test, every) for every in INTERVALS] for v in VIRUSES for test in TESTS}
    shares = pd.DataFrame(columns, pd.Index(INTERVALS, name="every"))
    print(shares.T.round(3).to_string())
    draw(shares).savefig(path)


if __name__ == "__main__":
    main()
