"""Each measure in the mean field against the agents' mean, with 40,000 people of whom 2,000 start infected.

The agents' mean differs from its limit by a share of the order of 1 / (first cases), so that is allowed on
top of 4.5 standard errors, with one person a day for the rounding of cohorts and pools.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epitwin as et
from tests.mean_field.scenarios import gamma, move, programme, seir

RUNS, DAYS, FIRST_CASES = 40, [9, 18, 30], 2000
GROUPS = [
    {"name": "young", "share": 0.5, "infectiousness": 1.3},
    {"name": "old", "share": 0.3, "susceptibility": 1.4},
    {"name": "shy", "susceptibility": 0.5},
]
TURNOVER = [move(None, "S", 600), move(None, "I", 20), move(["S", "E", "I", "R"], None, 0.01)]
CURVE = {"days": [0, 2, 4.5, 11], "values": [0, 0.3, 1, 0.1]}
CALENDAR = pd.DataFrame({"person": [*range(20_000), *range(10_000)], "day": [1] * 20_000 + [4] * 10_000})
SERIES = {"n": [0, 900, 300, 0, 2000, 500]}


def with_tests(**keys):
    return seir(testing=[programme(**keys)])


CASES = {
    "no measures": seir(),
    "removal": with_tests(isolation_days=None, positives_to="R"),
    "isolation": with_tests(),
    "same day": with_tests(schedule="same_day", start=3, end=20),
    "cohort shares": with_tests(every=3, cohort_shares=[0.7, 0.2, 0.1]),
    "weekdays and a budget": with_tests(weekdays=["mon", "wed", "thu"], tests_per_week=55_000),
    "calendar": with_tests(every=5, calendar=CALENDAR),
    "delay": with_tests(delay=2),
    "late removal": with_tests(every=2, delay=3, isolation_days=None, positives_to="R"),
    "results that overlap": with_tests(every=1, delay=3, isolation_days=4, sensitivity={"I": 0.3}),
    "false positives": with_tests(every=3, false_positive=0.05, delay=1),
    "leak": seir(
        move("S", "E", 0.01), testing=[programme(every=2, false_positive=0.1)], isolation={"leak": 0.4}
    ),
    "attendance": with_tests(every=2, attendance=0.6),
    "never come": seir(
        testing=[programme(every=2, never_come=0.3), programme(every=3, never_come=0.5, isolation_days=3)]
    ),
    "capacity": with_tests(every=2, capacity=7000, delay=1),
    "symptoms": with_tests(every=None, symptoms={"I": 0.3, "S": 0.01}),
    "symptoms with a capacity": with_tests(every=None, symptoms={"I": 0.4}, capacity=300),
    "pools": with_tests(
        every=4,
        pool_size=6,
        pool_sensitivity=0.8,
        retest_delay=1,
        false_positive=0.02,
        sensitivity={"E": 0.3, "I": 0.9},
    ),
    "groups": seir(groups=GROUPS, testing=[programme(every=3, schedule="by_group", exempt=["shy", "R"])]),
    "contact matrix": seir(groups=GROUPS, mixing={"matrix": [[6, 1.2, 1], [2, 3, 1], [2.5, 1.5, 1]]}),
    "gamma durations that race": seir(
        move("I", None, 0.03),
        move("I", "S", duration=gamma(9, 2)),
        onset=move("E", "I", duration=gamma(2.5, 4)),
        recovery=move("I", "R", duration=gamma(5, 3)),
        testing=[programme(positives_to="R", isolation_days=None)],
        vaccination=[{"share": 0.05, "every": 1, "susceptibility": 0.5, "infectiousness": 0.5}],
    ),
    "curves": seir(
        model={"infectiousness": {"days": CURVE["days"], "values": [0, 0.6, 2, 0.2]}},
        testing=[programme(every=3, sensitivity=None, sensitivity_curve=CURVE)],
    ),
    "vaccination": seir(
        vaccination=[
            {
                "count": 1500,
                "every": 1,
                "susceptibility": 0.2,
                "failure": 0.2,
                "waning_rate": 0.05,
                "revaccinate": True,
            }
        ],
        testing=[programme(every=3, exempt="vaccinated", false_positive=0.05)],
    ),
    "aimed vaccination": seir(
        groups=GROUPS, vaccination=[{"count": 4000, "every": 3, "aim": "by_group", "order": ["old", "young"]}]
    ),
    "pulses": seir(
        pulses=[
            {"from": "S", "to": "I", "count": 500, "every": 7, "start": 2},
            {"moves": {"S": "R", "I": "R"}, "share": 0.2, "start": 12},
        ]
    ),
    "turnover": seir(*TURNOVER, testing=[programme(every=3)]),
    "the absent": seir(
        move("Q", "R", 0.1),
        model={"compartments": ["S", "E", "I", "Q", "R"], "absent": ["Q"]},
        testing=[programme(every=2, positives_to="Q", isolation_days=None)],
    ),
    "changes": seir(changes=[{"day": 8, "set": {"beta": 0.1}}, {"day": 20, "set": {"beta": 0.8}}]),
    "counters": seir(
        groups=GROUPS,
        model={"counters": [{"name": "severe", "to": "R", "chance": {"old": 0.3, "young": 0.05}}]},
        testing=[programme(positives_to="R", isolation_days=None)],
    ),
    "daily clock": seir(
        *TURNOVER,
        model={"clock": "daily", "infectiousness": CURVE},
        pulses=[{"moves": {"S": "R", "E": "I"}, "count": 400, "every": 1}],
        testing=[programme(every=3, delay=1, positives_to="R", false_positive=0.03)],
        parameters={"beta": 1.2},
    ),
    "staying home": seir(
        move("I", "E", 0.1),
        move("R", "S", 0.1),
        symptoms={"on": "I", "share": 0.7, "stay_home": 0.5},
        isolation={"leak": 0.2},
    ),
    "sudden onsets": seir(
        *TURNOVER,
        symptoms={"on": "I", "stay_home": 0.6, "days": 2},
        pulses=[{"from": "S", "to": "I", "count": 300, "every": 2}],
        testing=[programme(every=None, after_onset={"wait": 1, "tests": 2}, start=5, isolation_days=3)],
    ),
    "tests after onset": seir(
        symptoms={"on": "I", "share": 0.8, "stay_home": 0.3},
        testing=[
            programme(
                every=None,
                after_onset={"wait": 0, "tests": 3},
                weekdays=["mon", "tue", "fri"],
                delay=1,
                isolation_days=3,
            ),
            programme(every=2, sensitivity={"E": 0.4}, isolation_days=1),
        ],
    ),
    "test to release": with_tests(every=3, test_to_release=2, false_positive=0.02, delay=1),
    "symptoms on a daily clock": seir(
        model={"clock": "daily"},
        symptoms={"on": "I", "stay_home": 0.4, "days": 2},
        testing=[programme(every=None, after_onset={"wait": 1, "tests": 2}, test_to_release=2)],
    ),
    "visits and pending results": with_tests(
        symptoms={"I": 0.5, "S": 0.1},
        delay=2,
        pool_size=4,
        retest_delay=1,
        isolation_days=3,
        sensitivity={"I": 0.4},
    ),
    "superspreading": seir(model={"superspreading": 2}),
    "series": seir(
        onset=move("E", "I", "0.4 + 0.2 * sin(day / 3)"),
        series=SERIES,
        vaccination=[{"count": "n", "every": 1}],
        testing=[programme(every=2, capacity="10 * n")],
    ),
    "a budget by day": with_tests(every=1, tests_per_week="140 * n") | {"series": SERIES},
    "further doses": seir(
        vaccination=[
            {"name": "first", "share": 0.1, "every": 1, "susceptibility": 0.6, "delay": 3, "failure": 0.2},
            {"after": "first", "count": 1500, "every": 1, "start": 6, "delay": 2, "waning_rate": 0.05},
        ]
    ),
    "triggers": seir(
        changes=[{"when": "tests > 0", "for_days": 4, "until": "day >= 17", "set": {"beta": "beta / 2"}}],
        testing=[programme(every=3, when="doses >= 15000")],
        vaccination=[{"count": 2000, "every": 1, "susceptibility": 0.7, "until": "doses >= 19000"}],
    ),
    "visitors": {
        "model": "visitors",
        "days": 30,
        "population": 40_000,
        "parameters": {"initial_infectious": 2000},
    },
}


def worst_gap(agents, field):
    """The largest gap as a share of what is allowed, and where it is."""
    runs = agents.to_frame(extra=True).drop(columns="run").groupby("day")
    mean, error = runs.mean().loc[DAYS], runs.sem().loc[DAYS]
    expected = field.loc[DAYS, mean.columns]
    errors = stats.t.isf(stats.norm.sf(4.5), RUNS - 1)
    rounding = np.array(DAYS)[:, None] * (mean.columns == "tests") + 0.5
    gaps = ((mean - expected).abs() / (errors * error + expected / FIRST_CASES + rounding)).stack()
    return gaps.max(), gaps.idxmax()


HELD_BY_EXACT_VALUES_TOO = {
    *("sudden onsets", "test to release", "symptoms on a daily clock", "series", "a budget by day"),
    *("further doses", "triggers", "never come"),
}


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.validate] * (name in HELD_BY_EXACT_VALUES_TOO)) for name in CASES],
)
def test_the_mean_field_is_the_agents_mean(name):
    scenario = et.load(CASES[name])
    agents = et.simulate(scenario, runs=RUNS, seed=1, workers=1)
    gap, where = worst_gap(agents, et.solve(scenario, extra=True))
    assert gap < 1, where
    for factor in (0.95, 1.05):
        off = et.load(scenario, beta=scenario.parameters["beta"] * factor)
        assert worst_gap(agents, et.solve(off, extra=True))[0] > 1
