"""Where two mechanisms meet in the well-mixed twin, against values worked out by hand."""

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import epitwin as et
from mean_field import closures
from tests.mean_field.scenarios import gamma, move, programme, sir

STILL = {"beta": 0, "gamma": 0}


def rounds_of_a_lasting_vaccine(**sections):
    return sir(
        move("V", "S", duration=gamma(25, 100)),
        model={"compartments": ["S", "I", "R", "V"]},
        parameters={"beta": 0.41, "gamma": 0.2},
        pulses=[{"from": "S", "to": "V", "share": 0.7, "every": 30}],
        **sections,
    )


def test_durations_are_followed_between_pulses():
    still_protected = stats.gamma.sf([30, 60], 100, scale=0.25).sum()
    dosed = 0.7 / (1 + 0.7 * still_protected)
    expected = 2.05 * (1 - dosed * 25 / 30)
    assert et.reproduction_number(rounds_of_a_lasting_vaccine()) == pytest.approx(expected, rel=1e-5)


def test_waits_that_race_each_other_are_followed():
    scenario = sir(
        move("X", "S", duration=gamma(10, 4)),
        move("X", "R", duration=gamma(20, 4)),
        model={"compartments": ["X", "S", "I", "R"]},
        initial={},
    )
    assert et.reproduction_number(scenario) == pytest.approx(2.5 * stats.beta.cdf(2 / 3, 4, 4))


def test_too_many_stages_to_settle_are_cut_aloud():
    groups = [{"name": str(n), "share": 1 / 200} for n in range(200)]
    found = closures.reproduction(et.load(rounds_of_a_lasting_vaccine(groups=groups) | {"pulses": []}))
    assert found.value == pytest.approx(2.05)
    assert "at most 30 stages" in " ".join(found.notes)


def test_a_dose_starts_stops_and_keeps_durations():
    scenario = sir(
        move("I", "R", duration=gamma(6, 3), groups="unvaccinated"),
        move("I", "R", duration=gamma(4, 3), groups="vaccinated"),
        recovery=move("I", "R", duration=gamma(9, 2)),
        days=8,
        parameters={"beta": 0},
        vaccination=[{"share": 1, "start": 3}],
    )
    stopped, started = stats.gamma.sf(3, 3, scale=2), stats.gamma.sf(5, 3, scale=4 / 3)
    assert et.solve(scenario).I[8] == pytest.approx(10 * stopped * started * stats.gamma.sf(8, 2, scale=4.5))


def test_a_result_on_its_way_stops_visits_but_not_scheduled_tests():
    def tests(**keys):
        visits = programme(**{"every": None, "symptoms": {"I": 1}, "delay": 3, "sensitivity": 1e-12} | keys)
        frame = et.solve(sir(days=7, population=10, parameters=STILL, testing=[visits]))
        return np.diff(frame.tests).round(6).tolist()

    assert tests() == [10, 0, 0, 10, 0, 0, 10]
    assert tests(sensitivity=1, isolation_days=20) == [10, 0, 0, 0, 0, 0, 0]
    assert tests(every=2, schedule="same_day") == [10, 0, 10, 0, 10, 0, 10]


def test_those_who_join_a_list_on_one_day_are_served_at_random():
    tests = programme(symptoms={"I": 0.5}, capacity=2000, sensitivity={"I": 1})
    frame = et.solve(sir(days=1, population=20_000, initial={"I": 1000}, testing=[tests]), extra=True)
    ill = 1000 * (1 / 7 + 6 / 14)
    assert frame.positives[1] == pytest.approx(2000 * ill / (ill + 19_000 / 7))


def test_newcomers_draw_their_days_in_each_programme_apart():
    weekly = programme(sensitivity={"I": 1}, isolation_days=None, positives_to="R")
    initial = {"I": {"count": 7000, "extra": True}}
    frame = et.solve(sir(days=3, population=1, parameters=STILL, initial=initial, testing=[weekly] * 2))
    assert frame.I[3] == pytest.approx(7000 * (4 / 7) ** 2)


def test_the_same_people_never_come_to_either_programme():
    shy = programme(every=1, sensitivity=1, isolation_days=None, positives_to="R", never_come=0.5)
    assert et.solve(sir(days=2, parameters=STILL, testing=[shy] * 2)).I[2] == pytest.approx(5)


def test_even_mixing_owns_up_to_thinning_edges_with_newcomers():
    network = {"graph": nx.path_graph(2), "rate_per": "edge"}
    scenario = sir(population=2, network=network, initial={"I": [0], "R": {"count": 2, "extra": True}})
    assert "Newcomers thin out" in " ".join(et.solve(scenario, closure="well_mixed").attrs["notes"])


@pytest.mark.parametrize("start", [0, 1])
def test_r_is_zero_where_no_line_of_cases_outlasts_a_round(start):
    cure = {"from": "I", "to": "R", "share": 1, "every": 3, "start": start}
    assert et.reproduction_number(sir(pulses=[cure])) == 0
