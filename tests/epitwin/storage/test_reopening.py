"""A folder opens whole wherever it is, whatever its scenario was made from."""

import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import epitwin as et
from epitwin._storage.findings import read_findings

FORMAT_1 = Path(__file__).with_name("format_1")
TEST = {"every": 4, "sensitivity": {"I": 0.9}, "isolation_days": 5}


def files(folder):
    (folder / "pairs.csv").write_text(
        "source,target,weight\n" + "".join(f"p{n},p{(n * 7 + 1) % 30},{1 + n / 3}\n" for n in range(30))
    )
    (folder / "people.csv").write_text(
        "id,team,age\n" + "".join(f"p{n},{'ab'[n % 2] if n else ''},{20 + n}\n" for n in range(30))
    )
    (folder / "days.csv").write_text("person,day\n" + "".join(f"p{n},{n % 4}\n" for n in range(30)))
    return {
        "network": {"file": folder / "pairs.csv", "attributes": folder / "people.csv", "mixed_share": 0.2},
        "groups": [{"name": "a", "where": {"team": "a"}, "susceptibility": 2}, {"name": "rest"}],
        "testing": [TEST | {"calendar": folder / "days.csv"}],
        "initial": {"I": ["p1", "p2"]},
    }


def graph_and_function(_):
    graph = nx.grid_2d_graph(5, 6)
    nx.set_node_attributes(graph, {node: node[0] if node[1] else "edge" for node in graph}, "row")
    schedule = {"schedule": lambda people, every: {person: person[0] % every for person in people.index}}
    by_row = {"schedule": "by_group", "group_by": "row"}
    return {
        "network": {"graph": graph},
        "testing": [TEST | schedule, TEST | by_row],
        "initial": {"I": [(2, 2)]},
    }


def replayed_frame(_):
    rng = np.random.default_rng(0)
    source, time = rng.integers(0, 20, 400), np.sort(rng.integers(0, 8000, 400)) * 20
    frame = pd.DataFrame({"time": time, "source": source, "target": (source + rng.integers(1, 20, 400)) % 20})
    calendar = pd.DataFrame({"person": range(20), "day": np.arange(20) % 4})
    return {"network": {"graph": frame, "replay": True}, "testing": [TEST | {"calendar": calendar}]}


def layers(_):
    network = {"generate": "workplace", "people": 60, "weekdays": ["mon", "tue"]}
    return {"network": network | {"layers": [{"name": "bus", "graph": nx.path_graph(60), "weight": 3}]}}


def mixing_file(folder):
    (folder / "matrix.csv").write_text(",young,old\nyoung,5,1\nold,1,2\n")
    return {"population": 100, "mixing": {"matrix": folder / "matrix.csv", "sizes": np.array([30, 70])}}


def mixing_frame(_):
    matrix = pd.DataFrame([[5, 1 / 3], [1, 2]], ["young", "old"], ["young", "old"])
    sizes = pd.Series([70, 30], ["old", "young"], name="people")
    schedule = {"schedule": lambda people, every: {person: person % every for person in people.index}}
    return {"population": 100, "mixing": {"matrix": matrix, "sizes": sizes}, "testing": [TEST | schedule]}


def series_and_matrices(folder):
    (folder / "open.csv").write_text("day,open\n0,1\n1,1\n2,0\n3,0.5\n")
    (folder / "school.csv").write_text("6,0\n0,1\n")
    mixing = mixing_file(folder)["mixing"] | {"layers": [{"matrix": folder / "school.csv", "weight": "open"}]}
    series = {"open": {"file": folder / "open.csv"}, "other": pd.Series([1, 2])}
    return {"population": 100, "mixing": mixing, "series": series}


def changing_layers(folder):
    weights = {"class": "0.3 * (1 - shut)", "casual": "shut", "home": "2 * gamma"}
    layers = [{"name": name, "weight": weight} for name, weight in weights.items()]
    network = {"graph": et.generate_network("campus", 60), "layers": layers}
    return {"network": network, "series": {"shut": [0, 0, 0, 1]}}


@pytest.mark.parametrize(
    "parts",
    [
        series_and_matrices,
        changing_layers,
        files,
        graph_and_function,
        replayed_frame,
        layers,
        mixing_file,
        mixing_frame,
    ],
)
def test_a_moved_folder_opens_and_extends_with_its_inputs_gone(sir, tmp_path, parts):
    (inputs := tmp_path / "inputs").mkdir()
    del sir["population"]
    scenario = et.load(sir | parts(inputs))
    first = et.simulate(scenario, 6, 3, out=tmp_path / "here")
    shutil.rmtree(inputs)
    opened = et.open_results(moved := (tmp_path / "here").rename(tmp_path / "there"))
    for now, then in zip(opened.scenario.epochs, scenario.epochs, strict=True):
        assert np.array_equal(now.by_mixed, then.by_mixed)
        assert np.array_equal(now.layers, then.layers)
    assert first.outcomes()["infections"].sum() > 0
    assert_frame_equal(opened.to_frame(by_group=True), first.to_frame(by_group=True))
    assert_frame_equal(opened.history(5).astype(str), first.history(5).astype(str))
    assert_frame_equal(
        et.simulate(opened.scenario, 12, out=moved).to_frame(extra=True),
        et.simulate(scenario, 12, 3).to_frame(extra=True),
    )


def test_a_changed_series_is_another_job_and_labels_and_costs_are_not(sir, tmp_path):
    (path := tmp_path / "doses.csv").write_text("doses\n1\n2\n")
    sir |= {"series": {"doses": {"file": path}}, "vaccination": [{"count": "doses", "every": 1}]}
    et.simulate(sir, 2, out=tmp_path / "a")
    sir["model"]["labels"], sir["costs"] = {"I": "ill"}, {"dose": 20}
    et.simulate(sir, 3, out=tmp_path / "a")
    opened = et.open_results(tmp_path / "a").scenario
    assert (opened.labels["I"], opened.costs.dose) == ("ill", 20)
    path.write_text("doses\n1\n30\n")
    with pytest.raises(et.InputError, match=r"series\.doses #2 is 2.* there and 30"):
        et.simulate(sir, 4, out=tmp_path / "a")


def test_parameters_still_shape_a_generated_network(sir, tmp_path):
    del sir["population"]
    sir["parameters"]["size"] = 50
    et.simulate(sir | {"network": {"generate": "workplace", "people": "size"}}, 2, out=tmp_path)
    assert et.load(et.open_results(tmp_path).scenario, size=70).population == 70


def test_a_damaged_copy_of_an_input_is_found_and_mended(tmp_path):
    et.simulate("workplace", 2, out=tmp_path)
    (tmp_path / "inputs" / "contacts.parquet").write_bytes(b"PAR1")
    with pytest.raises(et.InputError, match=r"contacts.parquet is missing or damaged"):
        et.open_results(tmp_path)
    et.simulate("workplace", 2, out=tmp_path)
    assert et.open_results(tmp_path).scenario.network.pairs == et.load("workplace").network.pairs


# The folders in format_1 stand for those that users keep. They are never to be made again.


def test_an_ensemble_of_format_1_opens(snapshot):
    before = snapshot(FORMAT_1)
    ensemble = et.open_results(FORMAT_1 / "run")
    expected = pd.read_csv(FORMAT_1 / "run.csv")
    assert_frame_equal(ensemble.to_frame(extra=True)[expected.columns], expected)
    assert (ensemble.seed, ensemble.scenario.parameters["beta"]) == (7, 0.9)
    assert list(ensemble.scenario.network.ids[:2]) == ["ann", "bo"]
    findings = read_findings(FORMAT_1 / "run")
    assert findings.tables[0].frame.loc["infections", "mean"] == ensemble.summary().loc["infections", "mean"]
    assert findings.pictures[0].png.startswith(b"\x89PNG")
    assert snapshot(FORMAT_1) == before


def test_a_sweep_of_format_1_opens():
    expected = pd.read_csv(FORMAT_1 / "sweep.csv")
    assert_frame_equal(et.open_results(FORMAT_1 / "sweep").to_frame()[expected.columns], expected)
