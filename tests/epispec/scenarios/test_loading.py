"""Files, dicts, typed objects, built-in models and settings."""

import codecs
import tomllib

import numpy as np
import pytest

import epitwin as et
from epitwin import spec
from tests.abm.building import move, sir, table
from tests.epispec.scenarios.samples import EVERYTHING, SEIR


def results(scenario):
    return et.simulate(scenario, 3, 1).to_frame(extra=True)


def test_a_file_a_dict_and_typed_objects_are_the_same_scenario(tmp_path):
    (tmp_path / "seir.toml").write_text(SEIR, encoding="utf-8")
    transitions = [
        spec.Transition(source="S", target="E", rate="beta", by={"I": 1}),
        spec.Transition(
            source="E", target="I", duration=spec.Duration(distribution="gamma", mean=2.5, shape=4)
        ),
        spec.Transition(source="I", target="R", rate=1 / 5.5),
    ]
    typed = spec.Description(
        days=20,
        population=200,
        parameters={"beta": 0.5},
        model=spec.Model(compartments=["S", "E", "I", "R"], infected=["E", "I"], transitions=transitions),
        initial={"I": spec.Placement(count=10)},
        testing=[spec.Testing(every=7, sensitivity={"I": 0.9}, positives_to="R")],
    )
    expected = results(tomllib.loads(SEIR))
    assert expected["infections"].any()
    for same in (tmp_path / "seir.toml", str(tmp_path / "seir.toml"), typed):
        assert results(same).equals(expected)


def test_a_typed_object_with_a_wrong_key_is_refused_at_once():
    with pytest.raises(ValueError, match="evry"):
        spec.Testing(evry=7)


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + SEIR.encode(),
        SEIR.encode("utf-16"),
        SEIR.encode("cp1252"),
        SEIR.replace("\n", "\r\n").encode(),
        SEIR.replace("\n", "\r").encode(),
        SEIR.replace("\n", " \t\n\n").encode(),
    ],
    ids=["BOM", "UTF-16", "Windows", "CRLF", "CR", "spaces"],
)
@pytest.mark.filterwarnings("ignore::epispec.errors.EpitwinWarning")
def test_a_file_is_read_however_it_was_saved(tmp_path, content):
    (tmp_path / "seir.toml").write_bytes(content)
    assert et.load(tmp_path / "seir.toml").to_dict() == tomllib.loads(SEIR)


def test_paths_are_relative_to_the_file_and_to_dict_works_from_anywhere(tmp_path, monkeypatch):
    (folder := tmp_path / "study").mkdir()
    (folder / "contacts.csv").write_text("source,target\na,b\nb,c\n")
    (folder / "s.toml").write_text('model = "workplace"\n[network]\nfile = "contacts.csv"\n')
    monkeypatch.chdir(tmp_path)
    scenario = et.load("study/s.toml")
    monkeypatch.chdir(tmp_path.parent)
    assert (
        scenario.population
        == et.load(scenario, beta=1).population
        == et.load(scenario.to_dict()).population
        == 3
    )


def test_to_dict_gives_the_same_scenario_again():
    scenario = et.load(tomllib.loads(EVERYTHING), beta=0.9, days=9)
    assert results(scenario.to_dict()).equals(results(scenario))


def test_a_scenario_is_not_touched_by_later_changes_to_its_dict():
    entries = tomllib.loads(EVERYTHING)
    scenario = et.load(entries)
    expected = results(scenario)
    assert entries == tomllib.loads(EVERYTHING)
    entries["parameters"]["beta"] = 5
    entries["initial"]["I"][0]["count"] = 9
    entries["mixing"]["matrix"][0][1] = 50
    scenario.to_dict()["model"]["transitions"].clear()
    assert results(et.load(scenario, days=12)).equals(expected)


def test_settings_reach_whatever_is_built_on_them_and_leave_the_original_alone():
    original = et.load("jab_or_test")
    changed = et.load(original, population=np.int64(70_000), days="10 * period", period=3)
    assert (changed.population, changed.days, changed.parameters["initial_infectious"]) == (70_000, 30, 100)
    assert (original.population, original.parameters["period"]) == (7000, 7)


def test_numpy_numbers_and_tuples_stand_for_plain_ones():
    model = sir(np.float32(0.5), np.float64(0.25)) | {"compartments": ("S", "I", "R")}
    loose = {"days": np.int32(5), "population": 1e2, "model": model, "initial": {"I": np.arange(3)}}
    plain = {"days": 5, "population": 100, "model": sir(0.5, 0.25), "initial": {"I": [0, 1, 2]}}
    assert results(loose).equals(results(plain))


def test_measures_are_added_to_a_built_in_unless_it_is_taken_without_them():
    everyone = {"every": 1, "sensitivity": 0.1, "isolation_days": 1}
    scenario = {"model": "workplace", "days": 1, "population": 70, "testing": [everyone], "initial": {"R": 5}}
    assert table(scenario)["tests"][0, 1] == 70 + 10
    assert table(scenario | {"without": ["testing"]})["tests"][0, 1] == 70
    assert table(scenario)["R"][0, 0] == 5


def test_the_first_compartment_may_be_stated_if_it_adds_up():
    scenario = {"days": 0, "population": 100, "model": sir(1, 1), "groups": [{"name": "a", "count": 40}]}
    assert table(scenario | {"initial": {"S": 90, "I": 10}})["S"][0, 0] == 90
    by_parts = [{"share": 0.5, "group": "a"}, {"count": 70}]
    assert table(scenario | {"initial": {"S": by_parts, "I": 10}})["S"][0, 0] == 90


def test_a_change_builds_on_the_values_before_it_and_reaches_derived_rates():
    scenario = {
        "days": 4,
        "population": 1000,
        "parameters": {"period": 2, "gamma": "1 / period"},
        "model": sir(0, "gamma", move("R", "S", {"distribution": "gamma", "mean": 1e6, "shape": 2})),
        "initial": {"I": 1000},
        "changes": [{"day": 3, "set": {"period": "2 * period"}}, {"day": 1, "set": {"period": "2 * period"}}],
    }
    assert -np.diff(np.log(et.solve(scenario)["I"])) == pytest.approx([0.5, 0.25, 0.25, 0.125], rel=1e-4)
