"""A fit in words, tables and pictures."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from epispec.errors import InputError
from epitwin._display.findings import Findings, Picture, Table
from epitwin._display.tables import as_text
from epitwin._studies.fit.forecast import forecast_sentences
from epitwin._studies.fit.result import Fit
from mean_field.disease_free import disease_free

if TYPE_CHECKING:
    from epitwin._twins.ensemble import Ensemble


def fit_findings(fit: Fit, at: str | None = None, agents: Ensemble | None = None) -> Findings:
    """`agents` are runs on the fit's draws, and `at` says where R is taken."""
    summary, curve, posterior = fit.summary(extra=True), fit.curve(), fit._posterior
    answer, notes = [], list(fit.notes)
    tables = [
        Table("summary", "The posterior's median and 95 % interval, the best fit, and convergence.", summary)
    ]
    try:
        forecast = fit.forecast()
    except InputError as error:
        notes.append(f"There is no forecast: {error}")
    else:
        answer += forecast_sentences(forecast, posterior.cases, posterior.observed, forecast.attrs["until"])
        answer.append(
            "This holds only if the model is right and nothing changes that the scenario does not foresee."
            + " See also the doubts below." * bool(fit.warnings)
        )
        answer = [" ".join(answer)]
        notes.append(
            'In the forecast, "about" is the median and "most likely" the middle 95 % over the posterior, with the '
            "noise of counting. It leaves out the chance in the outbreak itself."
        )
        tables.append(Table("forecast", "The forecast's median and 95 % interval.", forecast, shown=False))
    answer += [f"{name} is {_interval(summary.loc[name])}." for name in fit._named]
    try:
        numbers = fit.reproduction_number(at=at)
    except InputError as error:
        notes.append(f"There is no reproduction number: {error}")
    else:
        for day, row in numbers.iterrows():
            when = (
                f"{'From' if len(numbers) == len(fit.scenario.epochs) else 'On'} day {day}, the"
                if len(numbers) > 1
                else "The"
            )
            answer.append(f"{when} reproduction number is {_interval(row)}.")
        notes.append(f"The reproduction number is taken at {disease_free(fit.scenario, at).why}.")
        tables.append(Table("reproduction_number", "The implied reproduction number.", numbers))
    seen = curve.dropna(subset="observed")
    inside = seen["observed"].between(seen["count_low"], seen["count_high"]).sum()
    error_share = (seen["observed"] - seen["best"]).abs().sum() / seen["observed"].sum()
    answer.append(
        f"The best curve misses the {len(seen)} counts of {posterior.cases.column} by {error_share:.0%} "
        f"of their total, and {inside} of them lie in the 95 % band."
        + " The chains have converged."
        * fit.converged
    )
    answer += fit.warnings
    ranges = [axis for axis in posterior.axes if axis.name in fit._named]
    tables += [
        Table("curve", "The counts, the fitted curve and its 95 % bands.", curve, shown=False),
        Table("draws", "The posterior's draws.", fit.to_frame(extra=True), shown=False),
    ]
    pictures = [
        Picture("fit", "The counts and the fitted curve, on a plain and a logarithmic scale.", fit.plot),
        Picture("posterior", "The posterior of each unknown and of each pair.", fit.plot_posterior),
    ]
    settings = {
        **fit._settings,
        "estimate": {
            axis.name: [axis.range.low, axis.range.high, *["log"] * axis.range.log] for axis in ranges
        },
    }
    if agents is not None:
        caption = f"{len(agents):,} agent runs, each with another posterior draw"
        tables.append(Table("agents", f"{caption}: mean, standard error and middle 95 %.", agents.summary()))
        pictures.append(Picture("agents", f"{caption}.", agents.plot))
        settings["runs"] = len(agents)
    values = {
        "forecast": next((table.frame for table in tables if table.name == "forecast"), None),
        "converged": fit.converged,
        "log_likelihood": fit.log_likelihood,
        "unidentified": fit.unidentified,
        "warnings": fit.warnings,
    }
    scenario = fit.scenario
    return Findings(
        "fit", scenario.title, answer, tables, pictures, notes, values, scenario, fit.seed, settings
    )


def _interval(row: pd.Series[Any] | pd.DataFrame) -> str:
    return f"{as_text(row['median'])} (95 % interval {as_text(row['low'])} to {as_text(row['high'])})"
