"""The scenarios that the dashboard offers, at a size that can be watched."""

from __future__ import annotations

from dataclasses import dataclass, field

from epispec.loading import built_in_files, load, vary
from epispec.scenario import Scenario
from epispec.syntax.expressions import names_in

MOST_PEOPLE = 1_000_000
DEFAULT = "workplace"


@dataclass(frozen=True, eq=False)
class Choice:
    """A scenario as it first appears, and what has to be said about it."""

    scenario: Scenario
    remarks: tuple[str, ...] = ()


@dataclass(eq=False)
class Menu:
    """The built-in scenarios by name, after any that the user gave."""

    seed: int
    given: dict[str, Choice] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """The first is the one to open with."""
        return list(dict.fromkeys([*self.given, DEFAULT, *built_in_files()]))

    def choose(self, name: str) -> Choice:
        """The scenario that goes by one of `names`."""
        return self.given[name] if name in self.given else watchable(load(name))


def watchable(scenario: Scenario) -> Choice:
    """A built-in scenario with at most `MOST_PEOPLE`.

    For k times fewer people, mass-action rates are multiplied by k and arrivals divided by k, which leaves
    the equations for the shares as they were.
    """
    if scenario.population <= MOST_PEOPLE:
        return Choice(scenario)
    factor = scenario.population / MOST_PEOPLE
    scales: dict[str, float] = {}
    for transition in scenario.to_dict()["model"]["transitions"]:
        if "from" not in transition:
            scales |= dict.fromkeys(names_in(str(transition["rate"])), 1 / factor)
        elif "by" in transition and scenario.mass_action:
            scales |= dict.fromkeys(names_in(str([transition["rate"], *transition["by"].values()])), factor)
    scaled = {name: value * scales[name] for name, value in scenario.parameters.items() if name in scales}
    remark = f"This model's {scenario.population:,} people are scaled down to {MOST_PEOPLE:,}"
    remark += f", with {', '.join(scaled)} scaled to match." if scaled else "."
    remark += " Among fewer people, chance has more say in the timing."
    remark += f" To watch them all, start the dashboard with --set population={scenario.population}."
    return Choice(vary(scenario, {"population": MOST_PEOPLE, **scaled}), (remark,))
