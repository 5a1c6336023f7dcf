"""What a fit expects after its series ends, in numbers and in words."""

from __future__ import annotations

import numpy as np
import pandas as pd

from epispec.files.cases import Cases
from epispec.model.states import Floats
from epitwin._display.phrases import outcome_phrase, rounded
from epitwin._studies.fit.observed import Observed

AHEAD = 28
"""The days of a forecast, where the scenario does not last a week beyond the series."""


def last_day_seen(cases: Cases, observed: Observed) -> int:
    """The day at whose opening the series ends."""
    return int((cases.after if observed.flow else cases.first)[-1])


def outcomes(expected: Floats, counts: Floats, flow: bool) -> pd.DataFrame:
    """A row a draw, from its `expected` count on each day and its `counts` with noise after the series."""
    return pd.DataFrame(
        {
            "count": counts.sum(axis=1) if flow else counts[:, -1],
            "peak": expected.max(axis=1),
            "peak_day": expected.argmax(axis=1),
        }
    )


def forecast_sentences(forecast: pd.DataFrame, cases: Cases, observed: Observed, end: int) -> list[str]:
    """The count and the peak. `end` is the day at whose opening the forecast ends."""
    seen, last = last_day_seen(cases, observed), end - observed.flow
    count, peak, when = (forecast.to_dict("index")[name] for name in ("count", "peak", "peak_day"))

    def day(number: float) -> str:
        date = "" if cases.day_zero is None else f" ({cases.day_zero + np.timedelta64(int(number), 'D')})"
        return f"day {number:.0f}{date}"

    if observed.flow:
        noun, span = f"more {observed.name} to be counted", f"In the {end - seen} days up to {day(last)}"
    else:
        noun, span = f"to be counted in {observed.name}", f"On {day(last)}"
    sentences = [f"{span}, expect {outcome_phrase(count['median'], count['low'], count['high'], noun)}."]
    height = f"about {rounded(peak['median'])}{' a day' * observed.flow}"
    if when["median"] >= last:
        sentences.append(f"The curve is then still rising, at {height}.")
    elif when["high"] < seen:
        sentences.append(f"The peak has passed: it was {height}, around {day(when['median'])}.")
    else:
        latest = f"after day {last}" if when["high"] >= last else f"{when['high']:.0f}"
        spread = f", and most likely from day {when['low']:.0f} to {latest}" * (when["low"] < when["high"])
        sentences.append(f"The peak is {height}, around {day(when['median'])}{spread}.")
    return sentences
