"""What sets scenarios apart besides their programmes, and so would pass for a programme's doing."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping

from epispec.errors import warn
from epispec.scenario import Scenario
from epitwin._display.words import listed
from epitwin._storage.provenance import as_written

_MEASURES = ("testing", "tracing", "vaccination", "pulses", "changes", "costs")
_SETTING = {"model": "the model", "initial": "the start", "symptoms": "the symptoms", "mixing": "the mixing"}


def other_differences(scenarios: Mapping[str, Scenario]) -> list[str]:
    """The parameters that no measure uses, and the parts of the setting, in which the scenarios differ."""
    written = [as_written(scenario) for scenario in scenarios.values()]
    measures = set(re.findall(r"\w+", str([each.get(key) for each in written for key in _MEASURES])))
    found = []
    for name in next(iter(scenarios.values())).parameters:
        values = {
            label: each.parameters[name] for label, each in scenarios.items() if name in each.parameters
        }
        if name not in measures and len(set(values.values())) > 1:
            found.append(
                f"{name} ({', '.join(f'{value:.4g} in {label}' for label, value in values.items())})"
            )
    found += [
        words for key, words in _SETTING.items() if any(w.get(key) != written[0].get(key) for w in written)
    ]
    contacts = {None if each.network is None else each.network.digest for each in scenarios.values()}
    return found + ["the contacts"] * (len(contacts) > 1)


def warn_of_unlike(scenarios: Mapping[str, Scenario]) -> None:
    """Differences between scenarios that would pass for differences between their programmes."""
    sizes = {
        "number of people": [scenario.population for scenario in scenarios.values()],
        "number of days": [scenario.days for scenario in scenarios.values()],
        "size of a large outbreak": [math.ceil(scenario.outbreak_size) for scenario in scenarios.values()],
    }
    for what, values in sizes.items():
        if len(set(values)) > 1:
            each = listed(f"{value:,} in {label}" for label, value in zip(scenarios, values, strict=True))
            warn(f"The scenarios differ in the {what} ({each}), so their outcomes are not like for like.")
            break
    unpriced = [label for label, s in scenarios.items() if s.costs is None and (s.programmes or s.pulses)]
    if unpriced and any(scenario.costs for scenario in scenarios.values()):
        warn(f"There are no [costs] in {listed(unpriced)}, so the money there is unknown.")
    isolating = any(programme.isolation_days for s in scenarios.values() for programme in s.programmes)
    if isolating and (free := never_at_home(scenarios)):
        warn(
            f"In {listed(free)}, `positives_to` moves positives and sends nobody home, so it seems to lose no "
            "days. Give `isolation_days` there too."
        )


def never_at_home(scenarios: Mapping[str, Scenario]) -> list[str]:
    return [
        label
        for label, scenario in scenarios.items()
        if any(each.positives_to is not None and not each.isolation_days for each in scenario.programmes)
    ]
