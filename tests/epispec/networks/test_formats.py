"""Every format gives the same network, as written by the libraries that people use."""

import gzip
import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io

from epitwin import EpitwinWarning, InputError, read_network
from tests.epispec.networks.checks import weights_of

pytestmark = pytest.mark.filterwarnings("error::epispec.errors.EpitwinWarning")

WEIGHTS = {("007", "7"): 1.5, ("7", "NA"): 2.0, ("José", "NA"): 0.25, ("007", "NA"): 4.0}
GRAPH = nx.Graph([(*ends, {"weight": weight}) for ends, weight in WEIGHTS.items()])
EDGES = nx.to_pandas_edgelist(GRAPH)


def written(writer):
    file = io.BytesIO()
    writer(file)
    return file.getvalue()


FILES = {
    "csv": EDGES.to_csv().encode(),
    "reversed columns": EDGES.iloc[:, ::-1].to_csv(sep=";", decimal=",", index=False).encode(),
    "no header": EDGES.to_csv(sep=" ", index=False, header=False).encode(),
    "xlsx": written(EDGES.to_excel),
    "adjacency": nx.to_pandas_adjacency(GRAPH).to_csv().encode(),
    "adjacency, columns reordered": nx.to_pandas_adjacency(GRAPH).iloc[:, ::-1].to_csv().encode(),
    "adjacency, ids on top": nx.to_pandas_adjacency(GRAPH).to_csv(index=False).encode(),
    "adjacency, ids at the side": nx.to_pandas_adjacency(GRAPH).to_csv(header=False).encode(),
    **{
        kind: written(lambda file, kind=kind: getattr(nx, f"write_{kind}")(GRAPH, file))
        for kind in ("graphml", "gexf", "gml", "pajek", "edgelist", "weighted_edgelist")
    },
}


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("kind", FILES)
def test_files(write, kind, pack):
    assert weights_of(read_network(write(pack(FILES[kind])))) == WEIGHTS


@pytest.mark.parametrize("kind", sorted(FILES.keys() - {"xlsx"}))
def test_files_from_windows(write, kind):
    assert (
        weights_of(read_network(write(FILES[kind].decode().replace("\n", "\r\n").encode("utf-16"))))
        == WEIGHTS
    )


@pytest.mark.parametrize(
    "source",
    [
        GRAPH,
        nx.MultiGraph(GRAPH),
        EDGES,
        EDGES.set_index(["source", "target"]),
        nx.to_pandas_adjacency(GRAPH),
    ],
    ids=["graph", "multigraph", "frame", "indexed frame", "adjacency frame"],
)
def test_objects(source):
    assert weights_of(read_network(source)) == WEIGHTS


def test_matrices_without_ids(write):
    matrix = nx.to_scipy_sparse_array(GRAPH)
    dense = matrix.toarray()
    sources = [
        matrix,
        dense,
        np.triu(dense),
        pd.DataFrame(dense),
        write(written(lambda f: np.savetxt(f, dense))),
    ]
    for symmetry in ("general", "symmetric"):
        for n, form in enumerate((matrix, dense)):
            content = written(
                lambda f, form=form, symmetry=symmetry: scipy.io.mmwrite(f, form, symmetry=symmetry)
            )
            sources.append(write(content, f"{symmetry}{n}.mtx"))
    for source in sources:
        np.testing.assert_array_equal(read_network(source).to_scipy().toarray(), dense)
    assert read_network(sources[-1]).ids.tolist() == ["1", "2", "3", "4"]


def test_a_matrix_may_leave_a_triangle_blank_but_not_a_cell(write):
    assert weights_of(read_network(write(",a,b,c\na,,1,2\nb,,,3\nc,,,\n"))) == {
        ("a", "b"): 1,
        ("a", "c"): 2,
        ("b", "c"): 3,
    }
    with pytest.raises(InputError, match=r"line 3.*missing"):
        read_network(write(",a,b,c\na,0,1,2\nb,1,0,\nc,2,3,0\n"))


def test_a_matrix_with_a_stray_label_is_not_read_as_an_edge_list(write):
    with pytest.raises(InputError, match="'x' is not in both"):
        read_network(write(",a,b,c\na,0,1,2\nb,1,0,3\nx,2,3,0\n"))


def test_labels_isolated_people_and_attributes_of_a_graph_are_kept(write):
    graph = nx.grid_2d_graph(2, 2)
    graph.add_nodes_from([(7, {"age": 30}), ("7", {"age": 9})])
    network = read_network(graph)
    assert network.ids.tolist() == list(graph)
    assert network.positions([(0, 1), "7", 7]).tolist() == [1, 5, 4]
    assert dict(network.to_networkx().nodes(data=True)) == dict(graph.nodes(data=True))
    club = nx.karate_club_graph()
    for writer in (nx.write_graphml, nx.write_gexf, nx.write_gml):
        read = read_network(write(written(lambda file, writer=writer: writer(club, file))))
        assert read.attributes["club"].tolist() == [name for _, name in club.nodes(data="club")]


def test_whole_numbers_in_a_frame_stay_numbers():
    assert read_network(pd.DataFrame({"from": [10, 2], "to": [2, 3]})).ids.tolist() == [2, 3, 10]


def test_pajek_lists_and_matrices(write):
    star = {("1", "2"): 1, ("1", "3"): 1}
    assert weights_of(read_network(write("*Vertices 4\n*Edgeslist\n1 2 3\n"))) == star
    assert weights_of(read_network(write("*Vertices 3\n*Matrix\n0 1 1\n1 0 0\n1 0 0\n"))) == star


def test_xml_in_its_declared_code_page(write):
    text = FILES["graphml"].decode().replace("utf-8", "windows-1251").replace("José", "Иван")
    assert "Иван" in read_network(write(text.encode("cp1251"))).ids


def test_a_graph_with_two_amounts_says_that_it_uses_neither():
    graph = nx.Graph([(1, 2, {"duration": 40, "count": 2})])
    with pytest.warns(EpitwinWarning, match="weight=duration"):
        assert read_network(graph).weights is None
    assert weights_of(read_network(graph, "weight=count")) == {(1, 2): 2}
    assert read_network(graph, "weight=none").weights is None


@pytest.mark.parametrize("kind", sorted(FILES.keys() - {"xlsx"}))
def test_a_negative_weight_is_an_error_with_its_line(write, kind):
    content = FILES[kind].replace(b"0.25", b"-0.25").replace(b"0,25", b"-0,25")
    with pytest.raises(InputError, match=r"line \d+.*-0[.,]25"):
        read_network(write(content))


def test_a_weight_that_one_edge_lacks_is_an_error():
    with pytest.raises(InputError, match=r"edge \(2, 3\).*missing"):
        read_network(nx.Graph([(1, 2, {"weight": 2}), (2, 3)]))


@pytest.mark.parametrize(
    ("name", "people", "pairs", "rows"),
    [
        ("workplace_InVS15_tij.dat.gz", 217, 4274, 78_249),
        ("workplace_InVS_tij.dat.zip", 92, 755, 9827),
        ("primaryschool.csv.gz", 242, 8317, 125_773),
        ("sp_school_day1.gexf.gz", 236, 5899, None),
        ("dolphins.net", 62, 159, None),
        ("dolphins.gml", 62, 159, None),
        ("socfb-Caltech36.mtx", 769, 16_656, None),
        ("asoiaf-book1-edges.csv", 187, 684, None),
        ("fb_friends.csv", 800, 6418, None),
    ],
)
def test_published_networks(data, recwarn, name, people, pairs, rows):
    network = read_network(data / "networks" / name)
    assert (network.people, network.pairs) == (people, pairs)
    assert len(recwarn) == (name == "sp_school_day1.gexf.gz")
    assert rows is None or network.strength.sum() == 2 * rows


MARKET = "%%MatrixMarket matrix coordinate {} general\n2 2 1\n{}"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (MARKET.format("real", "1 2 1,5\n"), {("1", "2"): 1.5}),
        (MARKET.format("integer", "1 2 1e3\n"), {("1", "2"): 1000}),
        (MARKET.format("real", "1 2 1.5\n% a comment\n"), {("1", "2"): 1.5}),
        (MARKET.format("real", "1 2 1.5 "), {("1", "2"): 1.5}),
        (
            'graph [ node [ id 1 label "é" ] node [ id 2 label "b" ] edge [ source 1 target 2 ] ]',
            {("b", "é"): 1},
        ),
        ("*Vertices 3\n*Edges\n1 2\n", {("1", "2"): 1}),
        (
            '<graphml><key id="0" for="node" attr.name="form" attr.type="string"/>'
            '<key id="0" for="edge" attr.name="weight" attr.type="int"/><graph><node id="a"><data key="0">1A</data>'
            '</node><node id="b"/><edge source="a" target="b"><data key="0">40</data></edge></graph></graphml>',
            {("a", "b"): 40},
        ),
    ],
)
def test_files_that_scipy_or_networkx_refuse_or_misread(write, text, expected):
    assert weights_of(read_network(write(text))) == expected
