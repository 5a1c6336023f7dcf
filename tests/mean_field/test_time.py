"""Series, seasons, triggers and further doses in the well-mixed twin, against values worked out by hand."""

import math
import warnings

import networkx as nx
import numpy as np
import pytest

import epitwin as et
from tests.mean_field.scenarios import move, programme, seir, sir

STILL = {"beta": 0, "gamma": 0}
WITH_V = {"compartments": ["S", "I", "R", "V"]}


def test_a_rate_follows_a_series_and_the_day():
    scenario = sir(
        recovery=move("I", "R", "cure + day / 100"),
        days=6,
        parameters=STILL,
        series={"cure": [0.1, 0.5, 0.2]},
    )
    hazards = np.array([0, 0.1, 0.51, 0.22, 0.23, 0.24, 0.25])
    assert et.solve(scenario).I.to_numpy() == pytest.approx(10 * np.exp(-hazards.cumsum()))


@pytest.mark.filterwarnings("ignore:.*never tested")
def test_doses_capacities_and_budgets_follow_a_series():
    common = {"days": 4, "parameters": STILL, "initial": {}, "series": {"n": [100, 0, 300]}}
    doses = et.solve(sir(vaccination=[{"count": "n", "every": 1}], **common), extra=True).doses
    assert np.diff(doses) == pytest.approx([100, 0, 300, 300])
    for keys in ({"capacity": "n"}, {"tests_per_week": "7 * n"}):
        assert np.diff(et.solve(sir(testing=[programme(**keys)], **common)).tests) == pytest.approx(
            [100, 0, 300, 300]
        )


def test_closing_a_layer_removes_its_contacts_and_adds_none():
    homes, classes = nx.Graph((2 * n, 2 * n + 1) for n in range(50)), nx.cycle_graph(100)
    layers = [
        {"name": "home", "graph": homes, "weight": 1},
        {"name": "class", "graph": classes, "weight": "open"},
    ]
    common = {"days": 20, "population": 100}
    closing = sir(network={"layers": layers}, series={"open": [1.5] * 5 + [0]}, **common)
    slower = sir(changes=[{"day": 5, "set": {"beta": 0.5 / 4}}], **common)
    assert et.solve(closing, closure="well_mixed").to_numpy() == pytest.approx(et.solve(slower).to_numpy())
    numbers = [et.reproduction_number(closing, day=day, closure="well_mixed") for day in (4, 5)]
    assert numbers == pytest.approx([2.5, 2.5 / 4])


def test_closing_a_matrix_removes_its_contacts_and_adds_none():
    groups = [{"name": "young", "share": 0.5}, {"name": "old"}]
    mixing = {"matrix": [[1, 1], [1, 1]], "layers": [{"matrix": [[3, 3], [3, 3]], "weight": "open"}]}
    closing = sir(days=20, groups=groups, mixing=mixing, series={"open": [1] * 5 + [0]})
    slower = sir(days=20, changes=[{"day": 5, "set": {"beta": 0.5 / 4}}])
    assert et.solve(closing).to_numpy() == pytest.approx(et.solve(slower).to_numpy())


def test_a_change_fires_on_the_expected_row_is_undone_and_fires_again():
    change = {"when": "I >= 50", "until": "I < 20", "set": {"beta": 0, "gamma": 0.3}}
    frame = et.solve(sir(days=30, population=10**10, parameters={"beta": 0.4, "gamma": 0}, changes=[change]))
    expected, on = [10.0], False
    for _ in range(30):
        on = expected[-1] >= 50 or (on and expected[-1] >= 20)
        expected.append(expected[-1] * math.exp(-0.3 if on else 0.4))
    assert frame.I.to_numpy() == pytest.approx(expected, rel=1e-5)


def test_a_pulse_fires_on_recent_positives_as_their_results_come():
    tests = programme(every=1, delay=2, sensitivity=0.5, isolation_days=100)
    pulse = {"from": "S", "to": "V", "count": 7, "every": 1, "when": "new(positives, 1) >= 5", "for_days": 2}
    frame = et.solve(sir(model=WITH_V, days=7, parameters=STILL, testing=[tests], pulses=[pulse]))
    assert np.diff(frame.V) == pytest.approx([0, 0, 0, 7, 7, 0, 0])


def test_a_programme_starts_when_a_count_passes_a_level():
    tests = programme(every=2, schedule="same_day", sensitivity=1e-12, when="R >= 5", for_days=3)
    frame = et.solve(sir(days=7, parameters={"beta": 0, "gamma": 0.2}, testing=[tests]))
    assert np.diff(frame.tests) == pytest.approx([0, 0, 0, 0, 10_000, 0, 10_000])


def test_a_further_dose_protects_after_its_delay():
    doses = [
        {"name": "first", "share": 0.5, "susceptibility": 0.5, "delay": 2},
        {"after": "first", "share": 1, "start": 4, "susceptibility": 0.1, "delay": 3},
    ]
    scenario = sir(days=9, initial={}, vaccination=doses)
    frame = et.solve(
        sir(move("S", "I", 0.1), days=9, initial={}, parameters=STILL, vaccination=doses), extra=True
    )
    assert frame.doses[9] == pytest.approx(10_000)
    assert frame.S[9] == pytest.approx(5000 * (math.exp(-0.9) + math.exp(-0.2 - 0.25 - 0.02)))
    assert et.reproduction_number(scenario) == pytest.approx(2.5 * 0.55)


SEASON = "0.3 * (1 + 0.8 * cos(2 * pi * day / 365))"


def test_r_stands_on_a_day_unless_a_season_is_named():
    scenario = sir(days=100, parameters={"beta": SEASON, "gamma": 0.2})
    assert et.reproduction_number(scenario, day=0) == pytest.approx(2.7)
    assert et.reproduction_number(scenario, day=365) == pytest.approx(2.7)
    assert et.reproduction_number(scenario, period=365) == pytest.approx(1.5, rel=1e-6)
    with pytest.raises(et.InputError, match="period = 0: give a whole number from 1"):
        et.reproduction_number(scenario, period=0)


def test_at_the_threshold_of_a_season_the_first_cases_neither_grow_nor_fade():
    scenario = seir(
        move("R", "S", 0.1),
        days=14 * 30,
        population=10**11,
        initial={"I": 1},
        parameters={"beta": "scale * (1 + 0.9 * sin(2 * pi * day / 14))", "scale": 1},
        pulses=[{"from": "S", "to": "R", "share": "0.05 * (1 + cos(2 * pi * day / 14))", "every": 1}],
        testing=[programme(every=2, isolation_days=3)],
    )
    number = et.reproduction_number(scenario, period=14)
    ill = et.solve(et.load(scenario, scale=1 / number)).I
    assert ill[14 * 30] == pytest.approx(ill[14 * 25], rel=1e-5)


def test_r_takes_amounts_as_they_stand_and_no_trigger_as_fired():
    def number(day=None, **keys):
        return et.reproduction_number(sir(series={"n": [1, 0.5]}, testing=[programme(**keys)]), day=day)

    assert number(0, tests_per_week="10000 * n") == pytest.approx(number())
    assert number(1, tests_per_week="10000 * n") == pytest.approx(number(attendance=0.5))
    assert number(1, capacity="1000 * n") == pytest.approx(number(capacity=500))
    assert number(when="I > 5") == pytest.approx(2.5)


def test_the_effective_number_follows_the_susceptible_and_the_rates():
    scenario = sir(
        days=40, changes=[{"when": "I > 500", "for_days": 1000, "set": {"beta": 0.3, "gamma": 0.25}}]
    )
    frame, numbers = et.solve(scenario), et.effective_reproduction_number(scenario)
    expected = np.where((frame.I > 500).cummax(), 1.2, 2.5) * frame.S / 10_000
    assert numbers.index.equals(frame.index)
    assert numbers.to_numpy() == pytest.approx(expected.to_numpy())


def test_the_effective_number_has_the_days_measures_and_spares_the_isolated():
    tests = programme(every=3, start=5, end=11, false_positive=0.1)
    scenario = sir(days=20, testing=[tests])
    frame, numbers = et.solve(scenario, extra=True), et.effective_reproduction_number(scenario)
    tested = et.reproduction_number(scenario, at="start", day=5) / 0.999
    for day, number in ((4, 2.5), (5, tested), (20, 2.5)):
        assert numbers[day] == pytest.approx(number * frame.S[day] / 10_000)
    free = frame.S[12] - frame.isolated[12]
    assert 2.5 * free / 10_000 < numbers[12] < 2.5 * (free + frame.I[12] + frame.R[12]) / 10_000
    assert numbers[12] < 0.9 * 2.5 * frame.S[12] / 10_000


def test_the_effective_number_says_that_it_leaves_a_network_aside():
    with pytest.warns(et.EpitwinWarning, match="leaves the network aside"):
        et.effective_reproduction_number(sir(days=1, population=50, network={"graph": nx.cycle_graph(50)}))


def test_r_keeps_its_precision_where_cases_swing_by_many_powers_of_ten():
    scenario = sir(days=365, parameters={"beta": f"5 * {SEASON}", "gamma": 1})
    assert et.reproduction_number(scenario, period=365) == pytest.approx(1.5, rel=1e-6)
    yearly = sir(
        move("R", "S", 0.003),
        parameters={"beta": 3, "gamma": 1},
        pulses=[{"from": "S", "to": "R", "share": 1, "every": 365}],
    )
    expected = 3 * (1 - -math.expm1(-0.003 * 365) / (0.003 * 365))
    assert et.reproduction_number(yearly) == pytest.approx(expected, rel=1e-6)
    assert et.reproduction_parts(yearly).loc["S", "I"] == pytest.approx(expected, rel=1e-6)


def test_a_season_on_the_daily_clock_has_the_product_of_its_days():
    scenario = sir(days=365, model={"clock": "daily"}, parameters={"beta": SEASON, "gamma": 0.2})
    beta = 0.3 * (1 + 0.8 * np.cos(2 * np.pi * np.arange(365) / 365))
    assert np.log(0.8 + beta / et.reproduction_number(scenario, period=365)).sum() == pytest.approx(
        0, abs=1e-6
    )


def test_r_on_whichever_day_a_season_is_cut_off_gets_a_warning():
    season = "0.3 * (1 + 0.9 * cos(2 * pi * day / 200))"
    with pytest.warns(et.EpitwinWarning, match="as they stand on day 299"):
        et.reproduction_number(et.load("test_and_treat", beta=season))
    with warnings.catch_warnings(action="error"):
        et.reproduction_number(et.load("test_and_treat", beta=season), day=5)
        et.reproduction_number(et.load("omicron", outside_incidence="day"))


@pytest.mark.parametrize("name", ["jab_or_test", "workplace"])
def test_a_season_in_which_nothing_varies_is_any_one_day(name):
    assert et.reproduction_number(name, period=365) == et.reproduction_number(name)


def test_a_season_may_vary_after_the_run_alone():
    late = et.load("test_and_treat", days=10, beta="0.3 * (1 + floor(day / 20))")
    assert et.reproduction_number(late, period=40) > 1.3 * et.reproduction_number(late)
