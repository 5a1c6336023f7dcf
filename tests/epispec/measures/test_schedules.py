"""Each named schedule does what its name says, on the budget that it is given."""

import numpy as np
import pytest

import epitwin as et
from epispec.measures.schedules import SCHEDULES
from tests.epitwin.studies.schedules.cases import office, samples_taken, workplace
from tests.laws.chance import LIMIT, mean_surprise

TEAMS = {"generate": "workplace", "people": 56, "team_size": 8}


def keys_of(name, **keys):
    return {"schedule": name, "group_by": "team" if "group" in name else None, **keys}


@pytest.mark.parametrize("name", SCHEDULES)
@pytest.mark.parametrize(("budget", "weekdays"), [(56, None), (23, None), (100, ["mon", "wed", "fri"])])
def test_the_budget_is_spent(name, budget, weekdays):
    keys = keys_of(name, every=28, tests_per_week=budget, weekdays=weekdays)
    scenario = workplace(TEAMS, keys, days=28)
    done = samples_taken(scenario)
    assert scenario.programmes[0].tests_per_week == pytest.approx(budget)
    assert abs(len(done) - 4 * budget) <= 1
    assert not done.duplicated().any()
    assert not weekdays or set(done["day"] % 7) <= {0, 2, 4}


def test_who_shares_a_day():
    days = {}
    for name in ("random", "same_day", "by_group", "within_groups", "neighbours_apart"):
        scenario = workplace(TEAMS, keys_of(name), days=7)
        days[name] = samples_taken(scenario).set_index("person")["day"].sort_index()
        assert list(days[name].index) == list(range(56))
    team, pairs = scenario.network.attributes["team"].to_numpy(), scenario.network.to_frame()

    def weight_on_one_day(day):
        return pairs["weight"][day[pairs["source"]].to_numpy() == day[pairs["target"]].to_numpy()].sum()

    assert set(days["same_day"]) == {0}
    assert set(days["random"].value_counts()) == set(days["neighbours_apart"].value_counts()) == {8}
    assert set(days["by_group"].groupby(team).nunique()) == {1}
    sizes = np.bincount(team)
    assert list(days["within_groups"].groupby(team).nunique()) == list(np.minimum(sizes, 7))
    assert weight_on_one_day(days["neighbours_apart"]) < weight_on_one_day(days["random"]) / 2


def test_tests_follow_strength_and_are_evenly_spaced():
    scenario = workplace(testing={"schedule": "by_strength"}, days=28)
    days = samples_taken(scenario).groupby("person")["day"]
    strength = scenario.network.strength
    assert np.abs(days.size().to_numpy() - 4 * strength / strength.mean()).max() < 1
    assert days.agg(lambda own: np.ptp(np.diff([*own, own.iloc[0] + 28]))).max() <= 1


@pytest.mark.parametrize(
    ("testing", "expected"),
    [
        (None, 135.5),
        ({"schedule": "random"}, 46.4),
        ({"schedule": "same_day"}, 43.7),
        ({"schedule": "by_strength"}, 31.6),
    ],
)
def test_the_office_figures_of_a_separate_simulator(data, testing, expected):
    def surprise(beta):
        scenario = office(data, testing, beta=beta).to_dict()
        runs = et.simulate(scenario if testing else scenario | {"testing": []}, 6000, 1, workers=1)
        return mean_surprise(runs.outcomes()["infections"], expected, 0.3)

    assert surprise(0.5) < LIMIT
    if expected == 46.4:
        assert surprise(0.525) > LIMIT
