"""Guesses say so, and the option that a message gives leads to the right reading, with no warning left."""

import re

import networkx as nx
import pandas as pd
import pytest

from epitwin import EpitwinWarning, InputError, load, read_network
from tests.epispec.files.test_layouts import workbook
from tests.epispec.networks.checks import weights_of
from tests.following import advised

pytestmark = pytest.mark.filterwarnings("error::epispec.errors.EpitwinWarning")

METRES = "1700000000,a,b,50\n1700000020,b,c,3\n1700000040,a,b,7\n"
BIPARTITE = "giver,taker,n\na,X,1\nb,X,1\nc,Y,1\nb,Y,1\n"
PLACES = "day,person,room\n1,a,X\n1,b,X\n2,b,X\n2,c,X\n"
GRAPHML = (
    '<graphml><key id="w" for="edge" attr.name="weight"/><key id="d" for="edge" attr.name="duration"/><graph>'
    '<node id="a"/><node id="b"/><edge source="a" target="b"><data key="w">1</data><data key="d">9</data></edge>'
    "</graph></graphml>"
)


def gexf(edges, attributes=""):
    nodes = '<nodes><node id="a"/><node id="b"/><node id="c"/></nodes>'
    return f'<gexf xmlns="x"><graph>{attributes}{nodes}<edges>{edges}</edges></graph></gexf>'


def spelled(network):
    return {"".join(pair): weight for pair, weight in weights_of(network).items()}


@pytest.mark.parametrize(
    ("content", "which", "expected"),
    [
        (METRES, 0, {"ab": 57, "bc": 3}),
        (METRES, 1, {"ab": 2, "bc": 1}),
        (BIPARTITE, 0, {"ab": 1, "bc": 1}),
        (BIPARTITE, 1, {"Xa": 1, "Xb": 1, "Yb": 1, "Yc": 1}),
        ("a X\nb X\nc Y\nb Y\n", 0, {"ab": 1, "bc": 1}),
        (PLACES, 0, {"ab": 0.5, "bc": 0.5, "ac": 0.5}),
        (PLACES, 1, {"ab": 1, "bc": 1}),
        (",chess,choir\na,1,0\nb,1,1\nc,0,1\n", 0, {"ab": 1, "bc": 1}),
        (",chess,choir,golf\na,1,0,1\nb,1,1,0\nc,0,1,0\n", 0, {"ab": 1, "bc": 1}),
        ("1,0,0\n1,1,0\n0,1,0\n0,0,1\n0,0,1\n", 0, {"01": 1, "12": 1, "34": 1}),
        ("name,Course 1,Course 2\na,art,\nb,bio,art\nc,bio,\n", 0, {"ab": 1, "bc": 1}),
        ("name,dorm,room\na,East,1\nb,East,1\nc,West,1\n", 0, {"ab": 2}),
        ("name,class,zone\na,A,p\nb,A,q\nc,B,q\n", 0, {"ab": 1, "bc": 1}),
        ("name,bus\na,1\nb,1\nc,Walk\nd,Walk\n", 0, {"ab": 1}),
        ("ref,name,class\na,Ann,A\nb,Ann,A\nc,Bob,B\n", 0, {"ab": 1}),
        ("id,last,first,reg\na,Lee,Ann,A\nb,Roy,Bob,A\nc,Kim,Cy,B\n", 0, {"ab": 1}),
        ("a b c d\nb c\nd a c\n", 0, {"ab": 1, "ac": 1, "ad": 1, "bc": 1, "cd": 1}),
        ("id,q1,q2,q3\na,b,c,\nb,a,,\nc,d,b,a\nd,,,\n", 0, {"ab": 1, "ac": 1, "bc": 1, "cd": 1}),
        ("#a comment\n1 2 3 4\n2 3\n3\n4\n", 0, {"12": 1, "13": 1, "14": 1, "23": 1}),
        ("student,course,term\na,X,Fall\nb,X,Spring\nc,X,Fall\na,Y,Fall\n", 1, {"ac": 1}),
        ("i,j\n1,-1\n2,-2\n3,4\n4,1\n", 0, {"14": 1, "34": 1}),
        ("i,j\na,b\nc,\nb,c\n", 0, {"ab": 1, "bc": 1}),
        ("caller,callee,duration\n1,2,40\n2,1,-1\n2,3,NA\n", 0, {"12": 40}),
        ("Source,Target,Id,Weight,duration\na,b,7,1,20\nb,c,9,1,40\n", 0, {"ab": 20, "bc": 40}),
        ("Source,Target,Id,Weight,duration\na,b,7,1,20\nb,c,9,1,40\n", 1, {"ab": 1, "bc": 1}),
        (GRAPHML, 0, {"ab": 9}),
        (gexf('<edge source="a" target="b" timestamps="[1,2]"/>'), 0, {"ab": 1}),
        ("giver,taker\na,b\nb,c\nc,a\n", 0, {"ab": 1, "bc": 1, "ac": 1}),
        ("from,to,time\na,b,30\nb,c,5\n", 0, {"ab": 30, "bc": 5}),
        ("1 2 3\n2 3 4\n3 4 5\n4 5 6\n", 1, {"12": 3, "23": 4, "34": 5, "45": 6}),
        ("from,to\né,b\n".encode("cp1252"), 0, {"bé": 1}),
        (workbook([["from", "to"], ["a", "b"]], [["from", "to"], ["c", "d"]]), 0, {"ab": 1}),
    ],
    ids=lambda value: str(value)[:24],
)
def test_following_the_advice(write, content, which, expected):
    path = write(content)
    with pytest.raises((EpitwinWarning, InputError)) as caught:
        read_network(path)
    assert spelled(read_network(path, **advised(caught.value)[which])) == expected


def test_a_header_of_unknown_words_on_a_roster(write):
    path = write("oppilas,luokka\na,X\nb,X\n")
    with pytest.raises(EpitwinWarning) as caught:
        read_network(path, "roster")
    assert spelled(read_network(path, **advised(caught.value)[0])) == {"ab": 1}


@pytest.mark.parametrize("writer", [None, nx.write_graphml, nx.write_gexf, nx.write_gml, nx.write_pajek])
def test_direction_is_not_dropped_in_silence(tmp_path, writer):
    source = nx.DiGraph([("a", "b"), ("b", "c")])
    if writer:
        writer(source, tmp_path / "graph")
        source = tmp_path / "graph"
    with pytest.warns(EpitwinWarning, match='2 directed edge.*Direction is dropped.*"undirected"'):
        read_network(source)
    assert spelled(read_network(source, "undirected")) == {"ab": 1, "bc": 1}


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("from,to,weight\na,b,1\nb,a,1\nb,c,0\n", {"ab": 1}),
        ("from,to\n" + "a,b\n" * 30, {"ab": 30}),
        ("id,Nomination1,Nomination2\n1,2,3.0\n2,1,\n3,,\n", {"12": 1, "13": 1}),
        ("person,contact,contact 2\na,b,c\nb,c,\n", {"ab": 1, "ac": 1, "bc": 1}),
        ("name,friends\na,b; c\nb,\nc,b\n", {"ab": 1, "ac": 1, "bc": 1}),
        ("id1,id2,id3\n0,1,0\n1,0,2\n0,2,0\n", {"id1id2": 1, "id2id3": 2}),
        (",id1,id2\nid1,0,3\nid2,3,0\n", {"id1id2": 3}),
        ("# From\tTo\n1\t2\n2 3\n3\t4\n", {"12": 1, "23": 1, "34": 1}),
        ("%%MatrixMarket matrix coordinate unsigned-integer symmetric\n2 2 1\n2 1 4\n", {"12": 4}),
        ("graph [ node [ id +1 ] node [ id 02 ] edge [ source 1 target 2 ] ]", {"12": 1}),
        (
            gexf(
                '<edge source="a" target="b" weight="9"><attvalues><attvalue for="weight" value="2"/>'
                '<attvalue for="weight" value="3"/></attvalues></edge>'
                '<edge source="b" target="c" weight="2"/><edge source="a" target="c"/>',
                '<attributes class="edge"><attribute id="weight" title="Weight" type="float"/></attributes>',
            ),
            {"ab": 5, "bc": 2, "ac": 1},
        ),
    ],
    ids=lambda value: str(value)[:24],
)
def test_ordinary_files_are_read_with_no_warning(write, content, expected):
    assert spelled(read_network(write(content))) == expected


def test_a_node_that_holds_others_is_nobody(write):
    inner = '<node id="team"><graph><data key="g">x</data><node id="a"/><node id="b"/></graph></node>'
    network = read_network(write(f'<graphml><graph>{inner}<edge source="a" target="b"/></graph></graphml>'))
    assert (network.ids.tolist(), network.attributes.shape[1]) == (["a", "b"], 0)


def test_people_stay_when_their_rows_are_dropped(write):
    network = read_network(write("i,j,w\n1,99,5\n2,3,99\n"), drop=99)
    assert (sorted(network.ids), spelled(network)) == (["1", "2", "3"], {"23": 99})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("target,weight\nBob,30\nCy,5\n", "no column 'source'"),
        ("time,from\n20,1\n40,2\n", "no column 'to'"),
        ("DL\nN=2\nFORMAT = FULLMATRIX\nDATA:\n0 1\n1 0\n", "UCINET"),
        ("dl n = 2 format = edgelist1\ndata:\n1 2\n", "UCINET"),
        ("nodedef>name VARCHAR\na\n", "GDF"),
    ],
)
def test_refusals_name_the_cause(write, text, message):
    with pytest.raises(InputError, match=message):
        read_network(write(text))


def test_attributes_with_a_placeholder_or_a_commented_header(write):
    contacts = write("0,1\n1,2\n", "contacts.csv")
    with pytest.warns(EpitwinWarning, match="'9' is listed more than once"):
        assert read_network(contacts, attributes=write("0 a\n9 b\n1 a\n9 c\n2 b\n")).people == 3
    nodes = write('# index, id, female, _pos\n0,2,0,"[1, 2]"\n1,0,1,"[3, 4]"\n2,1,0,"[5, 6]"\n')
    assert read_network(contacts, attributes=nodes).attributes["id"].tolist() == [2, 0, 1]


def test_sheets_and_encodings(write):
    book = write(workbook([["from", "to"], ["a", "b"]], [["from", "to"], ["c", "d"]]), "book.xlsx")
    assert spelled(read_network(book, sheet="sheet2")) == {"cd": 1}
    polish, people = (
        write("from,to\nŁucja,Żaneta\n".encode("cp1250")),
        write("id,x\nŁucja,1\nŻaneta,2\n", "p.csv"),
    )
    assert read_network(polish, attributes=people, encoding="cp1250").ids.tolist() == ["Łucja", "Żaneta"]
    for path, options, message in [
        (book, {"sheet": "other"}, "no sheet 'other'"),
        (polish, {"sheet": 1}, "not a workbook"),
        (polish, {"encoding": "rot13"}, "no such encoding"),
        (polish, {"encoding": "ascii"}, "line 2: this is not ascii"),
    ]:
        with pytest.raises(InputError, match=message):
            read_network(path, **options)


def contacts_of(**mixing):
    model = {"compartments": ["S", "I"], "infected": ["I"]}
    model["transitions"] = [{"from": "S", "to": "I", "rate": 1, "by": {"I": 1}}]
    described = {"days": 1, "population": 100, "model": model, "initial": {"I": 1}}
    scenario = load({**described, "mixing": {"sizes": [1, 3], "rate_per": "contact", **mixing}})
    return scenario.epochs[0].by_mixed


def test_contact_matrices_in_rows_and_sheets(write):
    expected = contacts_of(matrix=[[8, 3], [1, 4]])
    rows = pd.DataFrame({"iso3c": "XXX", "age_contactor": list("yoyo"), "age_contactee": list("yyoo")})
    rows["mean_contacts"] = [8, 1, 3, 4]
    book = write(workbook([["X1", "X2"], [5, 6], [2, 9]], [["X1", "X2"], [8, 3], [1, 4]]), "book.xlsx")
    both = write(pd.concat([rows, rows.assign(iso3c="YYY", mean_contacts=1)]).to_csv(index=False))
    with pytest.raises(InputError, match=re.escape("'XXX', 'YYY'")) as caught:
        contacts_of(matrix=both)
    for mixing in (
        {"matrix": rows},
        {"matrix": rows.iloc[:, [3, 2, 1, 0]]},
        {"matrix": book, "sheet": "Sheet2"},
        {"matrix": both, **advised(caught.value)[0]},
    ):
        assert (contacts_of(**mixing) == expected).all()
