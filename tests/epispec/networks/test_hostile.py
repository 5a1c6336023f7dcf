"""Damaged and hostile files raise InputError and nothing else."""

import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from epitwin import InputError, read_network
from tests.epispec.files.test_limits import FUZZ, NOISE, mutations
from tests.epispec.networks.checks import weights_of
from tests.epispec.networks.test_formats import FILES

pytestmark = pytest.mark.filterwarnings("ignore::epispec.errors.EpitwinWarning")

SAMPLES = [
    *FILES.values(),
    "20 1 2\n40 2 3\n60 1 3\n60 1 2\n",
    "date,time,i,j,w\n14/03/2024,08:00,a,b,1\n15/03/2024,09:00,b,c,2\n",
    "0 1 1\n1 0 2\n1 2 0\n",
    "*Vertices 3\n*Matrix\n0 1 1\n1 0 0\n1 0 0\n*Arcslist\n1 2 3\n",
    "%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 1.5\n3 1 2\n",
    "%%MatrixMarket matrix array real symmetric\n2 2\n0\n1\n0\n",
]


@FUZZ
@given(
    st.one_of(NOISE, mutations(SAMPLES)),
    st.booleans(),
    st.sampled_from([None, None, None, "matrix", "time,source,target"]),
)
def test_any_file_gives_a_sound_network_or_an_input_error(write, content, replay, columns):
    with contextlib.suppress(InputError):
        network = read_network(write(content), columns, replay=replay)
        assert len(weights_of(network)) == network.pairs


@FUZZ
@given(st.one_of(NOISE, mutations(["id,class,age\n1,a,7\n2,b,8\n9,b,\n", "1 a\n2 b\n"])))
def test_any_attributes_give_a_row_a_person_or_an_input_error(write, content):
    with contextlib.suppress(InputError):
        network = read_network(write("1,2\n2,a\n", "contacts.csv"), attributes=write(content))
        assert len(network.attributes) == network.people == len(network.degree)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            '<!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml><graph>&b;</graph></graphml>',
            "DOCTYPE",
        ),
        ('<?xml version="1.0"?><!DOCTYPE g [<!ENTITY a SYSTEM "other.txt">]><gexf>&a;</gexf>', "DOCTYPE"),
        ("<graphml>" + "<graph>" * 10_000, "nested more than 64"),
        ("graph [" + " a [" * 10_000, "nested more than 64"),
        ("*Vertices 2000000000\n", "limit"),
        ("%%MatrixMarket matrix coordinate pattern general\n2000000000 2000000000 1\n1 2\n", "limit"),
        ("%%MatrixMarket matrix array real general\n1000000 1000000\n1\n", "cut short"),
        ("%%MatrixMarket matrix coordinate pattern general\n2 2 1\n1 3\n", "line 3.*from 1 to 2"),
        (
            '<graphml><graph>\n<node id="a"/>\n<edge source="a" target="b"/></graph></graphml>',
            "line 3: there is no node 'b'",
        ),
        ("graph [ node [ id 1 ]\nnode [ id 1 ] ]", "line 2.*earlier"),
        ("graph [ node [ id 1 ]", "never closed"),
        ("<html><body></body></html>", "neither GraphML nor GEXF"),
        ('{"nodes": [], "links": []}', "JSON"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(write, text, message):
    with pytest.raises(InputError, match=message):
        read_network(write(text))
