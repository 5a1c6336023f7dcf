"""One set of values, given to a built-in scenario and to its paper's equations alike."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import pandas as pd

from epispec.loading import load
from epispec.scenario import Scenario
from epitwin._studies.reproduce.equations import Han, Ikpe, LiuTesting, LiuWaning, Shuvo

Equations = TypeVar("Equations", Han, Ikpe, LiuTesting, LiuWaning, Shuvo)


@dataclass(frozen=True)
class Setting(Generic[Equations]):
    """`names` gives the scenario's parameter for each of the paper's symbols that a study varies."""

    scenario: Scenario
    paper: Equations
    names: Mapping[str, str]

    def but(self, days: int | None = None, **symbols: Any) -> Setting[Equations]:
        """The same with other values. Each side keeps its own for the rest, so a slip in either shows."""
        values = {self.names[symbol]: value for symbol, value in symbols.items()}
        scenario = load(self.scenario, days=days or self.scenario.days, **values)
        return Setting(scenario, replace(self.paper, **symbols), self.names)

    @cached_property
    def course(self) -> pd.DataFrame:
        """By the paper's equations."""
        return self.paper.course(self.scenario.days)
