import json

import networkx as nx
import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

from epitwin import InputError, generate_network
from epitwin._cli.app import app
from epitwin._studies.network.summary import summarise


def run(*arguments):
    return CliRunner().invoke(app, ["network", *map(str, arguments)], catch_exceptions=False).stdout


def test_the_summary_agrees_with_networkx(tmp_path):
    graph = nx.karate_club_graph()
    graph.add_node(99)
    nx.write_graphml(graph, tmp_path / "club.xml")
    summary = json.loads(run(tmp_path / "club.xml", "--json"))
    counts = ("people", "pairs", "people_without_contacts", "components", "largest_component")
    assert [summary[key] for key in counts] == [35, 78, 1, 2, 34]
    assert summary["clustering"] == pytest.approx(nx.transitivity(graph))
    assert summary["mean_strength"] == pytest.approx(2 * graph.size("weight") / 34)


def test_sampled_clustering_is_that_of_a_ring():
    summary, exact = (
        summarise(generate_network("small_world", 3000, mean_degree=100, rewire=0)),
        3 * 98 / (4 * 99),
    )
    assert not summary["clustering_is_exact"]
    assert summary["clustering"] == pytest.approx(exact, abs=4.5 * (exact * (1 - exact) / 200_000) ** 0.5)


def test_it_says_how_it_read_and_draws_labels_as_text(write, tmp_path):
    people = write("id,team\n1,$\\bad{$\n2,_x\n3,_x\n", "people.csv")
    text = run(write("1;2;3\n2;3;4\n"), "--columns", "time,source,target", "--json")
    assert "semicolons" in text
    text = run(write("1,2,0.5\n2,3,2\n"), "--attributes", people, "--picture", tmp_path / "new/n.svg")
    assert "weight is 'column 3'" in text
    assert "$\\bad{$" in (tmp_path / "new/n.svg").read_text()


def test_an_empty_network_can_be_drawn(write, tmp_path):
    assert "Pairs   0" in run(write("source,target\n"), "--picture", tmp_path / "n.png")
    with pytest.raises(InputError, match=r"\.png"):
        run(write("1,2\n"), "--picture", tmp_path / "n.doc")


def test_a_scenario_shows_its_generated_network(write):
    model = '[model]\ncompartments = ["S", "I"]\ninfected = ["I"]\n'
    model += 'transitions = [{ from = "S", to = "I", rate = 1, by = { I = 1 } }]\n[initial]\nI = 1\n'
    path = write(f'days = 5\n{model}[network]\ngenerate = "workplace"\npeople = 16\n', "s.toml")
    assert json.loads(run(path, "--json"))["layers"] == {"home": 8, "team": 56, "casual": 32}


def test_a_scenario_is_named_and_set_as_for_any_command(tmp_path):
    (path := tmp_path / "town.toml").write_text(
        'model = "jab_or_test"\nparameters = { town = 3000 }\nnetwork = { generate = "random", people = "town" }\n'
    )
    assert json.loads(run(path, "--set", "town=4000", "--json"))["people"] == 4000
    assert json.loads(run("workplace", "--json"))["pairs"] > 0
    with pytest.raises(InputError, match="--set is for a scenario"):
        run(tmp_path / "contacts.csv", "--set", "town=4000")


def test_a_network_plots_itself():
    network = generate_network("workplace", 60)
    figure = network.plot()
    assert figure.axes[0].get_legend().get_title().get_text() == "team"
    assert figure._repr_png_().startswith(b"\x89PNG")
    own = Figure()
    assert network.plot("home", ax=own.subplots()) is own
    assert sum(len(dots.get_offsets()) for dots in own.axes[0].collections[1:]) == 60
    with pytest.raises(InputError, match="Did you mean 'team'"):
        network.plot("teem")


def test_a_picture_never_replaces_the_file_that_was_read(write):
    path = write("a,b\n", "contacts.png")
    with pytest.raises(InputError, match="reads from this file"):
        run(path, "--picture", path)
    assert path.read_text() == "a,b\n"
