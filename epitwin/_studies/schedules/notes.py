"""What the reader of a ranking must know about how the budget was spent."""

from __future__ import annotations

from collections.abc import Mapping

from epispec.measures.testing import CHOSEN_DAILY
from epitwin._display.words import listed
from epitwin._studies.schedules.clinic import whole
from epitwin._studies.schedules.trial import Entry, Trial
from epitwin._studies.schedules.workload import tests_by_week


def notes_on(trial: Trial, entries: Mapping[str, Entry], budget: float, largest_budget: float) -> list[str]:
    """Sentences on the budget, the clinic's limits, and the schedules that are not there."""
    clinic, names = trial.clinic, {label: entry.name for label, entry in entries.items() if entry.name}
    notes = [
        "No named schedule has more tests due from a Monday to its Sunday than the budget. Fewer are done, since "
        "people who are isolated or away skip theirs."
    ]
    if clinic.pool > 1:
        notes.append(f"A pool of {clinic.pool} people is one test. Retests come on top of the budget.")
    if names and largest_budget > clinic.room:
        notes.append(
            f"The daily cap leaves room for {clinic.room:,.0f} tests a week, so the figures for larger budgets do "
            "not show what more tests would buy."
        )
    due = {label: tests_by_week(entries[label].scenario, [trial.number]).mean() for label in names}
    if short := [
        f"{label} {tests:,.0f}"
        for label, tests in due.items()
        if tests < 0.95 * whole(min(budget, clinic.room))
    ]:
        notes.append(
            f"Whole groups or pools do not use up the budget. Tests due in an average week: {listed(short)}."
        )
    if dealt := [label for label, name in names.items() if trial.is_dealt(name, budget)]:
        notes.append(
            f"The seed dealt one calendar for all the runs of {'each of ' * (len(dealt) > 1)}{listed(dealt)}."
        )
    weekly = [label for label, name in names.items() if name not in CHOSEN_DAILY and label not in dealt]
    if weekly and whole(budget) < clinic.round - 0.5:
        notes.append(
            f"Who takes part is not known before a run, so each week of {listed(weekly)} is like the last. "
            "rotating goes round everyone."
        )
    if {"by_group", "within_groups"} & set(names.values()):
        source = "those of the model" if trial.group_by is None else f"by the attribute {trial.group_by!r}"
        notes.append(f"Groups are {source}.")
    if "adaptive" in names.values():
        notes.append(
            "adaptive is given the very contacts and rates that the runs use. Knowing less, such as only the "
            "classes, it gains less."
        )
    if clinic.together is not None:
        notes.append(f"People with the same {clinic.together} are tested together.")
    if clinic.max_gap is not None:
        missing = [name for name in trial.names(budget) if name not in names.values()]
        slower = [
            name
            for name in missing
            if trial.longest_gap(trial.named(name, budget), name, budget) > clinic.max_gap
        ]
        left_out = f" That leaves out {listed(slower)}." if slower else ""
        notes.append(f"Nobody is to go more than {clinic.max_gap} days between tests.{left_out}")
    if trial.programme.uptake_by_day is not None:
        notes.append(
            "The scenario's budget changes from day to day. The named schedules have one budget throughout."
        )
    if (
        len(trial.scenario.programmes) > 1
        or trial.programme.symptoms is not None
        or trial.programme.after_onset
    ):
        notes.append(f"Only the scheduled tests of {trial.programme.name!r} vary. All other testing goes on.")
    return notes
