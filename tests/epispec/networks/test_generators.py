from collections import Counter

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epispec.networks.generators import is_graphical
from epitwin import InputError, generate_network
from tests.epispec.networks.checks import weights_of
from tests.generating import examples

pytestmark = pytest.mark.filterwarnings("error::epispec.errors.EpitwinWarning")


def is_near(sample, expected):
    return abs(np.mean(sample) - expected) < 4.5 * np.std(sample, ddof=1) / np.sqrt(len(sample))


@pytest.mark.parametrize("kind", ["random", "small_world", "scale_free"])
@pytest.mark.parametrize(("people", "degree"), [(1, 0), (3, 2), (11, 10), (12, 8), (50, 2), (500, 10)])
def test_the_mean_degree_is_exact(kind, people, degree):
    assert len(weights_of(generate_network(kind, people, mean_degree=degree))) == people * degree // 2


@pytest.mark.parametrize("kind", ["random", "small_world", "scale_free", "degrees", "campus", "workplace"])
def test_the_seed_decides_the_network(kind):
    arguments = {"degrees": 3} if kind == "degrees" else {}
    digests = [generate_network(kind, 100, seed=seed, **arguments).digest for seed in (0, 0, 1)]
    assert digests[0] == digests[1] != digests[2]


def test_random_degrees_are_poisson():
    degree = generate_network("random", 200_000, mean_degree=4).degree
    assert is_near(degree == 0, np.exp(-4))
    assert not is_near(degree == 0, np.exp(-4 * 1.05))


def test_scale_free_degrees_follow_the_law_of_preferential_attachment():
    degree, m = generate_network("scale_free", 100_000, mean_degree=6).degree, 3
    for k in (4, 6, 12, 40):
        assert is_near(degree >= k, m * (m + 1) / (k * (k + 1)))
    assert not is_near(degree >= 4, 1.05 * 0.6)


def test_a_small_world_is_a_ring_with_a_share_of_its_ends_moved():
    ring = generate_network("small_world", 30, mean_degree=4, rewire=0).to_networkx()
    assert nx.utils.edges_equal(ring.edges, nx.watts_strogatz_graph(30, 4, 0).edges)
    edges = generate_network("small_world", 100_000, mean_degree=4, rewire=0.2).to_frame()
    moved = ~(edges.target - edges.source).isin([1, 2])
    assert is_near(moved, 0.2)
    assert not is_near(moved, 0.2 * 1.05)


@examples(100)
@given(st.lists(st.integers(0, 7), min_size=2, max_size=12))
def test_any_possible_degrees_are_met_exactly(degrees):
    assert is_graphical(np.array(degrees)) == nx.is_graphical(degrees)
    if nx.is_graphical(degrees):
        network = generate_network("degrees", degrees=degrees)
        assert len(weights_of(network)) == sum(degrees) // 2
        assert network.degree.tolist() == degrees


def test_degrees_with_hubs_are_met_exactly(write):
    degrees = generate_network("scale_free", 5000).degree
    path = write("degree\n" + "\n".join(map(str, degrees)))
    np.testing.assert_array_equal(generate_network("degrees", degrees=path).to_scipy().sum(axis=0), degrees)


def test_a_campus_is_homes_classes_and_casual_contacts():
    campus = generate_network("campus", 203, home_size=4, class_size=10, classes=2, casual_contacts=2)
    assert len(weights_of(campus)) == campus.pairs
    edges, people = campus.to_frame(), campus.attributes.to_dict("list")
    assert Counter(Counter(people["home"]).values()) == {4: 50, 3: 1}
    for layer, columns, weight in (("home", ["home"], 1), ("class", ["class", "class_2"], 0.2)):
        rows = edges[edges.layer == layer]
        sharing = {
            (i, j) for j in range(203) for i in range(j) if any(people[c][i] == people[c][j] for c in columns)
        }
        assert sorted(zip(rows.source, rows.target, strict=True)) == sorted(sharing)
        assert set(rows.weight) == {weight}
    assert (edges.layer == "casual").sum() == 203


@pytest.mark.parametrize(
    ("kind", "people", "arguments", "message"),
    [
        ("scalefree", 10, {}, "Did you mean 'scale_free'"),
        ("random", 10, {"degree": 3}, "Did you mean 'mean_degree'"),
        ("random", 10, {"mean_degree": 10}, "between 0 and 9"),
        ("random", None, {}, "how many `people`"),
        ("random", 10, {"seed": None}, "seed"),
        ("small_world", 10, {"mean_degree": 3}, "even"),
        ("degrees", 3, {"degrees": 1}, "odd"),
        ("degrees", None, {"degrees": [3, 3, 1, 1]}, "too large"),
        ("degrees", None, {"degrees": [1, [1]]}, "whole numbers"),
        ("complete", 10**6, {}, "limit"),
    ],
)
def test_bad_arguments(kind, people, arguments, message):
    with pytest.raises(InputError, match=message):
        generate_network(kind, people, **arguments)


@pytest.mark.parametrize("kind", ["random", "campus"])
def test_a_network_that_cannot_fit_in_memory_is_refused_before_it_is_made(kind, monkeypatch):
    monkeypatch.setenv("EPITWIN_MEMORY", "50MB")
    with pytest.raises(InputError, match=r"needs about .* MB of memory, and 50 MB is free"):
        generate_network(kind, people=1_000_000)
    assert generate_network(kind, people=1000).people == 1000
