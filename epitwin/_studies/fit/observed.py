"""What a series counts: the level of some compartments, or a flow."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epispec import schema
from epispec.errors import EpitwinWarning, InputError, suggest
from epispec.files.cases import Days
from epispec.loading import amend
from epispec.model.states import Floats
from epispec.scenario import TOTALS, Scenario
from mean_field.solution import Solution


@dataclass(frozen=True)
class Observed:
    """The sum of some columns of a result. For a flow they are running totals."""

    columns: tuple[str, ...]
    flow: bool

    @property
    def name(self) -> str:
        """As the user might write it."""
        return " + ".join(self.columns)

    def course(self, scenario: Scenario, solution: Solution) -> Floats:
        """The sum at the opening of each day."""
        total = np.zeros(len(solution.people))
        for column in self.columns:
            if column in scenario.compartments:
                chosen = scenario.states.compartment == scenario.compartments.index(column)
                total += solution.people @ chosen
            elif column in solution.totals:
                total += solution.totals[column]
            else:
                raise InputError(
                    f'the {solution.closure} closure does not follow {column}. Set `closure` to "well_mixed".'
                )
        return total

    def rows(self, course: Floats, first: Days, after: Days) -> Floats:
        """What rows that cover these days would hold."""
        return np.maximum(course[..., after] - course[..., first] if self.flow else course[..., first], 0)


def read_observed(given: str | Sequence[str], scenario: Scenario) -> tuple[Observed, Scenario]:
    """What is observed, and the scenario with a counter for each move, such as "E->I", that needs one."""
    levels = [*scenario.compartments, "isolated"]
    flows = [name for name in (*TOTALS, *scenario.extras) if name != "isolated"]
    if isinstance(given, str):
        given = [given] if given in levels + flows else [part.strip() for part in given.split("+")]
    if not isinstance(given, Sequence) or not given or not all(isinstance(name, str) for name in given):
        raise InputError(f'observe = {given!r}: give a name such as "I", "E+I", "infections" or "E->I".')
    columns, counters = [], []
    for name in given:
        if name not in levels + flows:
            ends = re.split(r"\s*(?:->|→)\s*", name)
            if len(ends) != 2:
                raise InputError(
                    f"observe = {name!r}: there is no such compartment or flow. "
                    f'{suggest(name, levels + flows)} New cases are "infections", or a move written FROM->TO.'
                )
            for end in ends:
                if end not in scenario.compartments:
                    hint = suggest(end, scenario.compartments)
                    raise InputError(f"observe = {name!r}: there is no compartment named {end!r}. {hint}")
            if (name := "->".join(ends)) not in flows:
                counters.append(schema.Counter(name=name, source=ends[0], target=ends[1]))
        if name in columns:
            raise InputError(f"observe: {name} is given twice. Keep one.")
        columns.append(name)
    if len({name in levels for name in columns}) > 1:
        raise InputError(
            f"observe = {' + '.join(columns)}: a level and a flow cannot be added. Keep one kind."
        )
    if counters:
        model = scenario.source.description.model
        assert isinstance(model, schema.Model)
        with warnings.catch_warnings(action="ignore", category=EpitwinWarning):
            scenario = amend(scenario, model=model.model_copy(update={"counters": model.counters + counters}))
    return Observed(tuple(columns), columns[0] not in levels), scenario
