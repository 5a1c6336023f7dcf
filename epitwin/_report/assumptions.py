"""What a scenario assumes, in a few lines that need no knowledge of its keys.

It is read from the scenario as a folder stores it, so the input files need not be there.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from epispec.errors import InputError
from epispec.syntax.entries import Place
from epitwin._display.tables import as_text
from epitwin._display.words import listed

Entry = Mapping[str, Any]
_MOST_PARAMETERS = 16


@dataclass(frozen=True)
class Written:
    """A scenario in the shape of its file, and the value that each parameter came to."""

    scenario: Entry
    parameters: Mapping[str, float]

    def value(self, entry: Any) -> float | None:
        """What an entry comes to, unless it varies or is no number."""
        sizes = {key: self.scenario[key] for key in ("days", "population") if key in self.scenario}
        known = {
            **{key: size for key, size in sizes.items() if isinstance(size, int | float)},
            **self.parameters,
        }
        try:
            return (
                Place(parameters=known).number(entry, -math.inf)
                if isinstance(entry, str | int | float)
                else None
            )
        except InputError:
            return None

    def number(self, entry: Any) -> str:
        """An entry's value, or else the entry as it was written."""
        return str(entry) if (value := self.value(entry)) is None else as_text(value)

    def percent(self, entry: Any) -> str:
        """The same for a chance."""
        return str(entry) if (value := self.value(entry)) is None else f"{100 * value:.3g} %"

    def days(self, entry: Any) -> str:
        """The same for a number of days."""
        return f"{self.number(entry)} day{'s' * (self.value(entry) != 1)}"

    def has(self, entry: Entry, key: str, usual: float = 0.0) -> bool:
        """Whether a key is given, and makes a difference."""
        return key in entry and self.value(entry[key]) != usual

    def label(self, compartment: str) -> str:
        """The reader's word for a compartment."""
        return compartment_labels(self.scenario).get(compartment, compartment)


def compartment_labels(scenario: Entry | None) -> dict[str, str]:
    """The labels that the model gives its compartments."""
    return dict((scenario or {}).get("model", {}).get("labels", {}))


def assumptions(
    written: Mapping[str, Written], paths: Mapping[str, str], *, scheduled: bool
) -> dict[str, list[tuple[str, str]]]:
    """By topic, lines of text, each with the labels of the scenarios that it is for, or "" if it is for all.

    Unless `scheduled`, who is tested when is what the study varies, and is left out.
    """
    rows = {label: dict(_rows(each, paths, scheduled)) for label, each in written.items()}
    table = {}
    for topic in dict.fromkeys(topic for row in rows.values() for topic in row):
        sharing: dict[str, list[str]] = {}
        for label, row in rows.items():
            sharing.setdefault(row.get(topic, "None."), []).append(label)
        table[topic] = [(", ".join(labels) * (len(sharing) > 1), text) for text, labels in sharing.items()]
    return table


def _rows(w: Written, paths: Mapping[str, str], scheduled: bool) -> Iterator[tuple[str, str]]:
    scenario, model = w.scenario, w.scenario.get("model", {})
    start = [
        f"{_amount(w, entry)}{' extra' * (isinstance(entry, dict) and bool(entry.get('extra')))} {w.label(name)}"
        for name, entry in scenario.get("initial", {}).items()
        if _amount(w, entry)
    ]
    stages = [
        name if w.label(name) == name else f"{w.label(name)} ({name})"
        for name in model.get("compartments", [])
    ]
    parameters = [f"{name} = {w.number(value)}" for name, value in w.parameters.items()]
    if len(parameters) > _MOST_PARAMETERS:
        parameters[_MOST_PARAMETERS:] = [
            f"and {len(parameters) - _MOST_PARAMETERS} more in the scenario below"
        ]
    rows = {
        "People": _people(w, paths),
        "Time": f"{w.days(scenario.get('days'))}, starting with {listed(start) if start else 'nobody infected'}.",
        "Illness": f"People are {listed(stages or ['?'], 'or')}."
        + " Each infection has its own course of viral load." * ("viral_load" in model),
        "Parameters": ", ".join(parameters),
        "Symptoms": _symptoms(w),
        "Testing": " ".join(_testing(w, entry, scheduled) for entry in scenario.get("testing", [])),
        "Tracing": " ".join(_tracing(w, entry) for entry in scenario.get("tracing", [])),
        "Vaccination": " ".join(_vaccination(w, entry) for entry in scenario.get("vaccination", [])),
        "Other measures": " ".join(_others(w)),
        "Prices": "; ".join(
            f"a {key.replace('_', ' ')} {w.number(price)}" for key, price in scenario.get("costs", {}).items()
        ),
    }
    return ((topic, text) for topic, text in rows.items() if text)


def _amount(w: Written, entry: Any) -> str:
    """Of a count or a share, or "" if it is 0."""
    if isinstance(entry, list):
        return str(len(entry) or "")
    entry = entry if isinstance(entry, dict) else {"count": entry}
    return (
        w.percent(entry["share"])
        if w.has(entry, "share")
        else w.number(entry["count"])
        if w.has(entry, "count")
        else ""
    )


def _weekdays(entry: Entry) -> str:
    return (
        f" on {', '.join(str(day)[:3].title() for day in entry['weekdays'])}" if "weekdays" in entry else ""
    )


def _people(w: Written, paths: Mapping[str, str]) -> str:
    groups = [str(group.get("name")) for group in w.scenario.get("groups", [])]
    in_groups = f" The groups are {listed(groups)}." if groups else ""
    if (network := w.scenario.get("network")) is None:
        how = "by a contact matrix" if "mixing" in w.scenario else "evenly"
        return f"{w.number(w.scenario.get('population'))} people who mix {how}.{in_groups}"
    if "generate" in network:
        source = f"A made-up {network['generate']} network of {w.number(network.get('people', 'its'))} people"
    else:
        name = str(network.get("file", network.get("graph", "the layers' files")))
        source = f"Those in {paths.get(name, name)}"
    by_days: dict[str, list[str]] = {}
    for layer in network.get("layers", []):
        weight = f" (weight {w.number(layer['weight'])})" if w.has(layer, "weight", 1) else ""
        by_days.setdefault(_weekdays(layer), []).append(f"{layer.get('name')}{weight}")
    always = " every day" * (len(by_days) > 1)
    layers = ", and by ".join(listed(names) + (days or always) for days, names in by_days.items())
    mixed = (
        f" {w.percent(network['mixed_share'])} of contact is with anyone."
        if w.has(network, "mixed_share")
        else ""
    )
    return f"{source}{f', who meet by {layers}' if layers else ''}.{mixed}{in_groups}"


def _symptoms(w: Written) -> str:
    if (entry := w.scenario.get("symptoms")) is None:
        return ""
    share, home = w.percent(entry.get("share", 1)), w.percent(entry.get("stay_home", 0))
    span = f"for {w.days(entry['days'])}" if "days" in entry else "until their infection is over"
    return f"{share} of infections have them, and {home} of those people stay home {span}."


def _when(w: Written, entry: Entry) -> str:
    since = f" from day {w.number(entry['start'])}" if w.has(entry, "start") else ""
    until = f" until day {w.number(entry['end'])}" if "end" in entry else ""
    return since + until + (f" when {entry['when']}" if "when" in entry else "")


def _testing(w: Written, entry: Entry, scheduled: bool) -> str:
    who = []
    if "every" in entry or not scheduled:
        if not scheduled:
            who.append("as the study varies them" if "every" in entry else "")
        elif "calendar" in entry:
            who.append("by a calendar")
        else:
            budget = entry.get("tests_per_week")
            often = f"every {w.days(entry['every'])}" if budget is None else f"{w.number(budget)} a week"
            who.append(f"{often} ({entry['schedule']})" if "schedule" in entry else often)
    who += ["on symptoms"] * ("symptoms" in entry or "after_onset" in entry)
    finds = entry.get("sensitivity", 1)
    if isinstance(finds, dict):
        finds = listed(
            [f"{w.percent(chance)} of the {w.label(name)}" for name, chance in finds.items()] or ["nobody"]
        )
    else:
        above = (
            f" with a viral load above {w.number(entry['limit'])} log10 copies a ml"
            if "limit" in entry
            else ""
        )
        finds = f"{w.percent(finds)} of the infected{above}"
    parts = [
        f"{entry.get('name', 'Tests')}: {' and '.join(filter(None, who))}{_weekdays(entry)}{_when(w, entry)}",
        f"finds {finds}{', at best' * ('sensitivity_curve' in entry)}",
    ]
    optional = {
        "false_positive": (0, f"{w.percent(entry.get('false_positive'))} false positives"),
        "pool_size": (1, f"pools of {w.number(entry.get('pool_size'))}"),
        "attendance": (1, f"{w.percent(entry.get('attendance'))} come each time"),
        "never_come": (0, f"{w.percent(entry.get('never_come'))} never come"),
        "capacity": (-1, f"at most {w.number(entry.get('capacity'))} people a day"),
        "delay": (0, f"results take {w.days(entry.get('delay'))}"),
        "isolation_days": (0, f"positives stay home for {w.days(entry.get('isolation_days'))}"),
        "positives_to": (0, f"positives become {w.label(str(entry.get('positives_to')))} at once"),
    }
    parts += [text for key, (usual, text) in optional.items() if w.has(entry, key, usual)]
    return "; ".join(parts) + "."


def _tracing(w: Written, entry: Entry) -> str:
    acts = ["are tested"] * bool(entry.get("test"))
    acts += [f"stay home for {w.days(entry.get('quarantine_days'))}"] * w.has(entry, "quarantine_days")
    who = f"{w.percent(entry.get('chance', 1))} of a positive's {entry.get('who', 'contacts')}"
    return f"{who} {listed(acts or ['are traced'])}{_when(w, entry)}."


def _vaccination(w: Written, entry: Entry) -> str:
    often = f" every {w.days(entry['every'])}" if "every" in entry else ""
    return (
        f"{entry.get('name', 'Doses')} for {_amount(w, entry) or 0} of the people{often}{_when(w, entry)}, leaving "
        f"{w.percent(entry.get('susceptibility', 0))} of the risk of infection."
    )


def _others(w: Written) -> Iterator[str]:
    for pulse in w.scenario.get("pulses", []):
        if amount := _amount(w, pulse):
            targets = [pulse["to"]] if "to" in pulse else list(pulse.get("moves", {}).values())
            often = f" every {w.days(pulse['every'])}" if "every" in pulse else ""
            yield f"{amount} move to {listed(map(w.label, targets or ['leave']), 'or')}{often}{_when(w, pulse)}."
    for change in w.scenario.get("changes", []):
        values = ", ".join(f"{name} = {value}" for name, value in change.get("set", {}).items())
        yield (
            f"When {change['when']}: {values}."
            if "when" in change
            else f"From day {w.number(change.get('day'))}: {values}."
        )
