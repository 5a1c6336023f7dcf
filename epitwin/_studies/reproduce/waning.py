"""Liu, Han, Lin, Zhu & Wei 2023, for Jilin and for Shanghai."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from epispec.loading import load
from epispec.scenario import Scenario
from epitwin._studies.reproduce import equations
from epitwin._studies.reproduce.claims import BOUND, Claim, Paper, Published, Study, above, below, number
from epitwin._studies.reproduce.courses import Reading, course_study, last, on_day, whole_course
from epitwin._studies.reproduce.equations import LiuWaning
from epitwin._studies.reproduce.growth import reproduction_study, threshold_study
from epitwin._studies.reproduce.own_size import with_chance
from epitwin._studies.reproduce.setting import Setting
from epitwin._studies.sensitivity import sensitivity

_POINTS = 400
NOTES = (
    "waning: Re is taken at the disease-free state, which holds Λ/μ people, not the 24 million of the start. "
    "With Table 1's values nearly every susceptible is infected within weeks, far more than were reported.",
    "waning: Table 2 is judged on its signs, where its value is above 0.1 in size. It calls its values partial "
    "rank correlations, but their sizes are those of plain ones. The correlations are the mean field's, "
    f"at {_POINTS} points, so a plain one has a standard error of about {_POINTS**-0.5:.2f}.",
)
ROUNDING = (
    "waning_shanghai: Table 1 is rounded, and gives Re = 3.314. That is within one unit of the printed 3.32."
)
SYMBOLS = {
    "γ": "vaccination_rate",
    "θ": "vaccine_efficacy",
    "μ": "natural_death_rate",
    "Λ": "recruitment",
    "β1": "beta_asymptomatic",
    "β2": "beta_symptomatic",
    "δ": "waning_rate",
    "η": "symptom_rate",
    "ε": "onset_rate",
    "γ1": "recovery_rate_asymptomatic",
    "γ2": "recovery_rate_symptomatic",
    "α1": "death_rate_asymptomatic",
    "α2": "death_rate_symptomatic",
    "ρ": "asymptomatic_share",
}


_FIELDS = dict(
    zip(
        SYMBOLS,
        [
            "gamma",
            "theta",
            "mu",
            "Lambda",
            "beta1",
            "beta2",
            "delta",
            "eta",
            "epsilon",
            "gamma1",
            "gamma2",
            "alpha1",
            "alpha2",
            "rho",
        ],
        strict=True,
    )
)
_NAMES = {_FIELDS[symbol]: name for symbol, name in SYMBOLS.items()}


def shrunk(scenario: Scenario, factor: float, **settings: float) -> Scenario:
    """The same equations for shares among `factor` times fewer people."""
    values = scenario.parameters
    return load(
        scenario,
        population=round(scenario.population / factor),
        beta_asymptomatic=values["beta_asymptomatic"] * factor,
        beta_symptomatic=values["beta_symptomatic"] * factor,
        recruitment=values["recruitment"] / factor,
        **settings,
    )


def _smaller(own: Setting[LiuWaning], factor: float, exposed: float, days: int) -> Setting[LiuWaning]:
    """Both sides shrunk alike, with so many first cases."""
    paper, whole = own.paper, sum(own.paper.start)
    people = round(whole / factor)
    others = [count * people / whole for count in paper.start[2:]]
    paper = replace(
        paper,
        beta1=paper.beta1 * factor,
        beta2=paper.beta2 * factor,
        Lambda=paper.Lambda / factor,
        start=(people - exposed - sum(others), exposed, *others),
    )
    return Setting(shrunk(own.scenario, factor, initial_exposed=exposed, days=days), paper, _NAMES)


@dataclass(frozen=True)
class Place:
    """What the paper prints for one place. `table_2` holds the values that are above 0.1 in size."""

    model: str
    table_1: LiuWaning
    reproduction_number: str
    successful_vaccination: str
    reported_cases: str
    table_2: Mapping[str, float]
    ranges: Mapping[str, tuple[float, float]]
    """Where to search for thresholds."""

    def studies(self, full: bool) -> Iterator[Study]:
        """Re, its thresholds, Table 2, and the course of the outbreak."""
        own = Setting(load(self.model), self.table_1, _NAMES)
        yield reproduction_study("(3)", "Re", own.scenario, own.paper.Re, number(self.reproduction_number))
        sure, between = own.but(theta=1), (0.0014, 0.025)
        least, printed = sure.paper.threshold("gamma", *between), number(self.successful_vaccination)
        yield threshold_study(
            "(4), Fig. 8", "γθ at which Re = 1", sure.scenario, SYMBOLS["γ"], between, least, printed
        )
        yield whole_course("(1), Table 1", own)
        for symbol, between in self.ranges.items():
            quantity, value = f"{symbol} at which Re = 1", own.paper.threshold(_FIELDS[symbol], *between)
            yield threshold_study("(3), Fig. 8", quantity, own.scenario, SYMBOLS[symbol], between, value)
        if "δ" not in self.ranges:
            lasting, quantity = own.but(delta=0), "Re at δ = 0, so no δ brings it to 1"
            yield reproduction_study("(3), Fig. 8", quantity, lasting.scenario, lasting.paper.Re, above(1))
        yield from self._signs(own)

        readings = [
            Reading(f"{c} on day 30, from 4,000 exposed, at 1/100 size", c, last) for c in ("E", "Ia", "I")
        ]
        yield course_study("(1)", _smaller(own, 100, 4000, 30), readings, 32)
        factor, size = (
            (1, f"at {own.scenario.population:,} people") if full else (100, "at 1/100 size, times 100")
        )
        reported = Published(BOUND, f"{self.reported_cases} reported")
        readings = [Reading(f"{c} on day 30, {size}", c, on_day(30)) for c in ("S", "E", "Ia", "I") if full]
        readings.append(Reading(f"new cases by day 91, {size}", "new_cases", last, reported, scale=factor))
        yield with_chance(
            "(1)", _smaller(own, factor, 1000 / factor, 91), readings, 4 if full else 16, 1 if full else 9
        )

    def _signs(self, own: Setting[LiuWaning]) -> Iterator[Study]:
        """Table 2, from a Latin hypercube over ± 20 % of every parameter."""
        table = sensitivity(own.scenario, list(SYMBOLS.values()), samples=_POINTS, seed=0).summary()
        for symbol, value in self.table_2.items():
            name, side = SYMBOLS[symbol], above if value > 0 else below
            quantity = f"PRCC of {symbol} with Re (plain rank: {table['rank_correlation'][name]:+.2f})"
            yield Study("Table 2", [Claim(quantity, table["prcc"][name], side(0, f"sign of {value:+.4f}"))])


JILIN = Place(
    "waning_jilin",
    equations.JILIN,
    "4.71",
    "0.5 %",
    "77,447",
    {
        "γ": -0.176,
        "θ": -0.3668,
        "μ": -0.2563,
        "Λ": 0.4024,
        "β1": 0.3955,
        "δ": 0.2513,
        "η": -0.383,
        "ρ": 0.4291,
    },
    {"β1": (5e-7, 6e-6)},
)
SHANGHAI = Place(
    "waning_shanghai",
    equations.SHANGHAI,
    "3.32",
    "1.4 %",
    "626,805",
    {"μ": -0.4662, "Λ": 0.4452, "β1": 0.4713, "δ": 0.1112, "η": -0.2282, "γ1": -0.2207, "ρ": 0.4341},
    {"β1": (1e-7, 5e-6), "δ": (1e-4, 1e-3)},
)
_CITATION = "Liu, Han, Lin, Zhu & Wei 2023, doi:10.1371/journal.pone.0290640"
PAPERS = {
    JILIN.model: Paper(_CITATION, JILIN.studies, NOTES),
    SHANGHAI.model: Paper(_CITATION, SHANGHAI.studies, (*NOTES, ROUNDING)),
}
