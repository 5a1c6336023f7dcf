"""Starting states, groups, pulses, vaccination and the daily clock."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epitwin as et
from tests.abm.building import STILL, events, model, move, one_run, table
from tests.laws.chance import LIMIT, assert_sharp, law_surprise, mean_surprise, share_surprise

ROOMS = pd.DataFrame({"id": range(100), "room": ["a"] * 20 + ["b"] * 80})
RING = {"network": {"graph": nx.cycle_graph(100), "attributes": ROOMS}}
both = pytest.mark.parametrize("hundred", [{"population": 100}, RING], ids=["mixed", "network"])


def as_law(distribution):
    return dict(enumerate(distribution.pmf(range(101))))


def last_by_group(scenario, runs=1):
    frame = et.simulate(scenario, runs, 1).to_frame(by_group=True)
    return frame[frame["day"] == scenario["days"]].set_index("group")


@both
@pytest.mark.parametrize("count", [3, 90])
def test_a_count_is_placed_at_random_in_each_run(hundred, count):
    groups = [{"name": "first", "people": list(range(30))}, {"name": "rest"}]
    rows = last_by_group(
        hundred | {"days": 0, "model": STILL, "groups": groups, "initial": {"I": count}}, 5000
    )
    assert set(rows.groupby("run")["I"].sum()) == {count}
    assert law_surprise(rows.loc["first", "I"], as_law(stats.hypergeom(100, 30, count))) < LIMIT


@both
def test_a_share_of_a_group_is_a_chance_for_each_person_and_a_count_is_exact(hundred):
    groups = [{"name": "counted", "count": 20}, {"name": "drawn", "share": 0.3}]
    rows = last_by_group(hundred | {"days": 0, "model": STILL, "groups": groups}, 4000)
    assert set(rows.index) == {"counted", "drawn", "others"}
    assert set(rows.loc["counted", "S"]) == {20}
    assert_sharp(lambda factor: law_surprise(rows.loc["drawn", "S"], as_law(stats.binom(80, 0.3 * factor))))


def test_every_way_of_placing_people_has_the_mean_that_the_mean_field_starts_from():
    scenario = {
        "days": 0,
        "population": 100,
        "model": model("SEIRV"),
        "groups": [{"name": "a", "people": [0, 1, 2, 3]}, {"name": "b", "share": 0.4}, {"name": "c"}],
        "initial": {
            "E": [0, 50],
            "I": [{"count": "5.5", "joins": "b"}, {"count": 2, "group": "a"}],
            "R": [{"share": 0.25, "group": "c"}, {"count": "2.5", "group": "b", "extra": True}],
            "V": {"share": 0.105},
        },
    }
    runs, start = table(scenario, 20_000), et.solve(scenario).iloc[0]
    assert start[["E", "I", "V"]].tolist() == pytest.approx([2, 7.5, 10.5])
    assert max(mean_surprise(runs[name][:, 0], start[name]) for name in "SEIRV") < LIMIT


@both
def test_a_pulses_share_is_a_chance_for_each_person(hundred):
    moved = table(
        hundred | {"days": 1, "model": STILL, "pulses": [{"from": "S", "to": "R", "share": 0.3}]}, 4000
    )
    assert_sharp(lambda factor: law_surprise(moved["R"][:, 1], as_law(stats.binom(100, 0.3 * factor))))


@both
def test_a_pulses_count_is_met_until_nobody_is_left(hundred):
    pulse = {"from": "S", "to": "R", "count": 40, "start": 1, "every": 2}
    assert one_run(hundred | {"days": 6, "model": STILL, "pulses": [pulse]})["R"] == [
        0,
        0,
        40,
        40,
        80,
        80,
        100,
    ]
    moved = table(hundred | {"days": 2, "model": STILL, "pulses": [pulse | {"count": 0.7}]}, 30_000)["R"][
        :, 2
    ]
    assert_sharp(lambda factor: share_surprise(moved, 0.7 * factor))


@both
@pytest.mark.parametrize("count", [10, 70])
def test_doses_fall_alike_on_all_who_look_healthy(hundred, count):
    pulse = {"moves": {"S": "R", "E": "V"}, "count": count}
    runs = table(
        hundred | {"days": 1, "model": model("SEIRV"), "initial": {"E": 30, "I": 20}, "pulses": [pulse]}, 8000
    )
    assert set(runs["R"][:, 1] + runs["V"][:, 1]) == {count}
    assert law_surprise(runs["V"][:, 1], as_law(stats.hypergeom(80, 30, count))) < LIMIT


@pytest.mark.parametrize("limit", [{}, {"where": {"room": "a"}}])
def test_each_round_draws_its_people_afresh(limit):
    pulses = [
        {"from": "S", "to": "I", "count": 1, "every": 1} | limit,
        {"from": "I", "to": "S", "share": 1, "every": 1},
    ]
    cases = et.simulate(RING | {"days": 3000, "model": STILL, "pulses": pulses}, 1, 1).line_list()
    people = 20 if limit else 100
    assert law_surprise(cases["person"], dict.fromkeys(range(people), 1 / people)) < LIMIT


@both
def test_doses_and_imports_do_not_reach_the_isolated(hundred):
    scenario = hundred | {
        "days": 2,
        "model": STILL,
        "groups": [{"name": "kept in", "count": 40}, {"name": "rest"}],
        "testing": [
            {"every": 1, "end": 0, "groups": "kept in", "sensitivity": {"S": 1}, "isolation_days": 5}
        ],
        "pulses": [{"from": "S", "to": "I", "share": 1, "start": 1}],
        "vaccination": [{"share": 1, "start": 1}],
    }
    run = one_run(scenario)
    assert run["infections"][-1] == run["doses"][-1] == 60


@both
def test_a_vaccine_fails_for_some_protects_the_rest_in_part_and_wanes(hundred):
    dose = {"share": 1, "susceptibility": 0.25, "failure": 0.2, "waning_rate": 0.3}
    left = table(
        hundred | {"days": 3, "model": model("SI", move("S", "I", 0.4)), "vaccination": [dose]}, 4000
    )["S"]

    def escapes(hazard):
        protected = 0.25 * hazard + 0.3
        waned = 0.3 * (np.exp(-3 * protected) - np.exp(-3 * hazard)) / (hazard - protected)
        return 0.2 * np.exp(-3 * hazard) + 0.8 * (np.exp(-3 * protected) + waned)

    assert_sharp(
        lambda factor: law_surprise(left[:, 3], as_law(stats.binom(100, escapes(0.4 * factor + 1e-7))))
    )


@pytest.mark.parametrize(
    "pair", [{"population": 2}, {"network": {"graph": nx.path_graph(2)}}], ids=["mixed", "network"]
)
def test_a_dose_changes_the_infectiousness_of_someone_who_is_already_ill(pair):
    scenario = pair | {
        "days": 2,
        "model": model("SI", move("S", "I", 0.5, by={"I": 1})),
        "initial": {"I": 1},
        "vaccination": [{"share": 1, "start": 1, "exempt": "S", "infectiousness": 0.3}],
    }
    caught, hazard = table(scenario, 220_000)["infections"][:, 2], 0.25 if "population" in pair else 0.5
    assert_sharp(lambda factor: share_surprise(caught, -np.expm1(-1.3 * hazard * factor)))


@both
def test_only_revaccination_gives_a_second_dose(hundred):
    scenario, dose = hundred | {"days": 3, "model": STILL}, {"share": 1, "every": 1, "failure": 1}
    assert one_run(scenario | {"vaccination": [dose]})["doses"] == [0, 100, 100, 100]
    assert one_run(scenario | {"vaccination": [dose | {"revaccinate": True}]})["doses"] == [0, 100, 200, 300]


def test_doses_can_be_aimed():
    def dosed(where, **aim):
        scenario = where | {"days": 3, "model": STILL, "vaccination": [{"count": 10, "every": 1} | aim]}
        return events(scenario, "pulse")["person"].tolist()

    assert sorted(dosed(RING, aim="by_group", group_by="room", order=["a"])[:20]) == list(range(20))
    grouped = RING | {"groups": [{"name": "rest"}, {"name": "old", "people": list(range(90, 100))}]}
    assert sorted(dosed(grouped, aim="by_group", order=["old"])[:10]) == list(range(90, 100))
    graph = nx.barabasi_albert_graph(100, 3, seed=1)
    degrees = [graph.degree[person] for person in dosed({"network": {"graph": graph}}, aim="by_strength")]
    highest = sorted(dict(graph.degree).values(), reverse=True)
    assert all(sorted(degrees[:so_far], reverse=True) == highest[:so_far] for so_far in (10, 20, 30))


def test_one_day_of_agents_has_the_daily_map_as_its_mean():
    """Han, He, He and Pan 2023, doi:10.3934/mbe.2023719, system (2.1)."""
    scenario = {
        "model": "vaccinate_and_test",
        "days": 1,
        "population": 1000,
        "parameters": {"doses_per_day": 160, "testing_share": 0.3},
        "initial": {"E": 200, "Ev": 50, "I": 150},
    }
    runs = table(scenario, 4000)

    def surprise(factor):
        s, e, ev, i, dosed = 600, 200, 50, 150, 160 / 800
        caught = 0.6 * factor * (0.4 * (e + ev) + i) / 1000 * s * (1 - dosed)
        undetected = e * (1 - dosed) * 0.7
        means = {
            "S": s * (1 - dosed) - caught,
            "E": undetected * 0.75 + caught,
            "Ev": ev * 0.75 + e * dosed,
            "I": i * 0.7 + 0.25 * (undetected + ev),
        }
        return max(mean_surprise(runs[name][:, 1], mean) for name, mean in means.items())

    assert_sharp(surprise)


@both
def test_on_a_daily_clock_a_person_takes_one_step_a_day(hundred):
    chain = model("ABC", move("A", "B", 1), move("B", "C", 1), clock="daily")
    assert one_run(hundred | {"days": 2, "model": chain})["B"] == [0, 100, 0]
    pulsed = hundred | {"days": 2, "model": chain, "pulses": [{"from": "A", "to": "B", "share": 1}]}
    assert one_run(pulsed)["B"] == [0, 100, 0]
