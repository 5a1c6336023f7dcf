"""Loops, repeats and directions; which column is which; ids; and replays."""

from collections import Counter

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epitwin import EpitwinWarning, InputError, generate_network, read_network
from tests.epispec.networks.checks import weights_of
from tests.generating import examples

quietly = pytest.mark.filterwarnings("ignore::epispec.errors.EpitwinWarning")


def test_each_rule_is_counted_aloud(write):
    path = write("source,target,weight\na,a,9\na,b,1\na,b,2\nb,c,2\nc,b,4\nc,d,0\n")
    with pytest.warns(
        EpitwinWarning, match="1 self-loop.*1 edge.*weight 0.*1 repeated.*1 pair.*both.*1 pair.*mean"
    ):
        network = read_network(path)
    assert weights_of(network) == {("a", "b"): 3, ("b", "c"): 3}
    assert network.people == 4


@quietly
@examples(100)
@given(
    st.lists(st.tuples(*[st.integers(0, n) for n in (2, 4, 4, 3)]), min_size=1, max_size=40),
    st.booleans(),
    st.booleans(),
)
def test_the_rules_agree_with_a_plain_count(rows, timed, weighted):
    listed, expected = Counter(), Counter()
    for time, one, other, weight in rows:
        if one != other and (weight or not weighted):
            listed[time * timed, one, other] += weight if weighted else 1
    for (time, one, other), weight in listed.items():
        expected[min(one, other), max(one, other)] += weight / (2 if (time, other, one) in listed else 1)
    columns = ["time" if timed else "skip", "source", "target", "weight" if weighted else "skip"]
    assert weights_of(read_network(pd.DataFrame(rows), columns)) == expected


@quietly
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("20 1 2\n40 2 3\n60 1 3\n60 1 2\n", {("1", "2"): 2, ("2", "3"): 1, ("1", "3"): 1}),
        ("1 2 10\n2 3 20\n1 3 30\n", {("1", "2"): 10, ("2", "3"): 20, ("1", "3"): 30}),
        ("1 2 0.5\n", {("1", "2"): 0.5}),
        ("1\t2 0,5\n2\t3 1,5\n", {("1", "2"): 0.5, ("2", "3"): 1.5}),
        ("5 a b\n6 a b\n", {("a", "b"): 2}),
        ("1 2 1700000000\n1 2 1700000060\n", {("1", "2"): 2}),
        (
            "% sym\n1 2 3 1700000000\n2 3 4 1700000060\n1 2 3 1700000120\n"
            "1 3 9 1700000180\n3 1 9 1700000240\n",
            {("1", "2"): 6, ("2", "3"): 4, ("1", "3"): 18},
        ),
        ("2024-01-02 08:00:00 1 2\n2024-01-02 08:00:20 2 1\n", {("1", "2"): 2}),
        ("01/02/2024,1,2\n02/02/2024,1,2\n", {("1", "2"): 2}),
        ("# FromNodeId\tToNodeId\n0\t1\n", {("0", "1"): 1}),
        ("Minutes Together,ID 2,ID 1\n5,a,b\n", {("a", "b"): 5}),
        (",0,1\n0,5,6\n1,6,7\n2,7,8\n", {("5", "6"): 1, ("6", "7"): 1, ("7", "8"): 1}),
        ("source,target\n", {}),
        ("a b 1,5\nb c 2\n", {("a", "b"): 1.5, ("b", "c"): 2}),
        ("i,j,w\n1,2,3\n2,3,1\n3,1,2\n", {("1", "2"): 3, ("2", "3"): 1, ("1", "3"): 2}),
        ("20 007 12\n40 12 13\n60 13 007\n", {("007", "12"): 1, ("12", "13"): 1, ("007", "13"): 1}),
        ("20.0 1.0 2.0\n40.0 2.0 3.0\n", {("1.0", "2.0"): 1, ("2.0", "3.0"): 1}),
        (f"{1:.18e} {12:.18e}\n", {("1", "12"): 1}),
    ],
)
def test_columns_that_prove_their_roles(write, text, expected):
    assert weights_of(read_network(write(text))) == expected


@pytest.mark.parametrize(
    "text",
    [
        "1 2 3\n2 3 4\n3 4 5\n4 5 6\n",
        "1 2 3\n",
        "0 1 2\n0 2 3\n1 3 1\n1 4 2\n",
        "a b 1\na b 2\na b 3\nb c 3\nb c 4\n",
        "a b 1 2\nb c 3 4\n",
        "0 1 2\n3 0 4\n5 6 0\n",
        "source,target,duration,count\na,b,40,2\n",
    ],
)
def test_columns_that_do_not_are_refused(write, text):
    with pytest.raises(InputError, match="columns = "):
        read_network(write(text))


@quietly
@pytest.mark.parametrize("people", [12, 60, 400])
@pytest.mark.parametrize("largest", [3, 50, 5000])
@pytest.mark.parametrize("timed", [False, True])
def test_realistic_lists_are_never_misread(write, people, largest, timed):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        pairs = (
            generate_network("scale_free", people, mean_degree=6, seed=seed)
            .to_frame()[["source", "target"]]
            .to_numpy()
        )
        if timed:
            rows = np.column_stack([np.sort(rng.integers(0, largest, 1000)), rng.choice(pairs, 1000)])
        else:
            rows = np.column_stack([pairs, rng.integers(1, largest + 1, len(pairs))])
        path = write(pd.DataFrame(rows).to_csv(header=False, index=False))
        meant = read_network(path, "time,source,target" if timed else "source,target,weight")
        try:
            assert read_network(path).digest == meant.digest
        except InputError:
            assert people < 100  # a small list may prove nothing, but a large one does


@pytest.mark.parametrize("cell", ["", "NA", "-2"])
@pytest.mark.parametrize("header", ["", "source,target,weight\n"])
def test_a_missing_or_negative_weight_is_an_error_with_its_line(write, header, cell):
    with pytest.raises(InputError, match=f"line {2 + bool(header)}"):
        read_network(write(f"{header}1,2,10\n2,3,{cell}\n3,1,30\n1,4,20\n"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("source,target,km\na,b,3\nb,c,9\n", "'km' was not used as a weight"),
        ("giver,taker\na,b\nb,c\nc,a\n", "source=giver,target=taker"),
        ("from,to,time\na,b,30\nb,c,5\n", "weight=time"),
        ("from,to\nAnn,Bob\nann,Cy\n", "'Ann' and 'ann' are two people"),
        ("from,to\n1,2.0\n2,3.0\n", "'2' and '2.0' are two people"),
        ("from,to\n1,2\n2,NaN\n", "'NaN' was read as a person"),
    ],
)
def test_doubts_are_voiced(write, text, message):
    with pytest.warns(EpitwinWarning, match=message):
        read_network(write(text))


def test_columns_by_name_find_a_header_of_any_words(write):
    network = read_network(
        write("km,giver,taker\n3,a,b\n"), {"source": "Giver", "target": "taker", "weight": "km"}
    )
    assert weights_of(network) == {("a", "b"): 3}


@pytest.mark.parametrize(
    "columns", ["source,taget", "source", "source,source,target", "source,target,weight", "weight=x", 3]
)
def test_bad_columns_are_refused(write, columns):
    with pytest.raises(InputError, match="column"):
        read_network(write("1,2\n"), columns)


def test_positions_match_numbers_and_text_but_not_padding(write):
    network = read_network(write("007,7\n7,NA\n"))
    assert network.ids[network.positions([7, "007", "NA"])].tolist() == ["7", "007", "NA"]
    numbered = generate_network("complete", 9)
    assert numbered.positions(["7", 3, np.int64(0)]).tolist() == [7, 3, 0]
    for network, unknown in ((numbered, "007"), (numbered, 9), (read_network(write("007,8\n")), 7)):
        with pytest.raises(InputError, match=f"the id {unknown!r}"):
            network.positions([unknown])


def test_the_digest_follows_content_and_not_the_order_of_rows(write):
    texts = ["a,b,1\nb,c,2\n", "c;b;2\nb;a;1\n", "a,b,1\nb,c,3\n", "a,b,1\nb,d,2\n"]
    digests = [read_network(write(text)).digest for text in texts]
    assert digests[0] == digests[1]
    assert len(set(digests)) == 3


@pytest.mark.parametrize(
    ("header", "stamps"),
    [
        ("time", [28_800, 28_820, 118_800]),
        ("time", [1_710_403_200, 1_710_403_220, 1_710_493_200]),
        ("time", [1_710_403_200_000, 1_710_403_220_000, 1_710_493_200_000]),
        ("time", ["14/03/2024 08:00", "14/03/2024 08:00:20", "15/03/2024 09:00"]),
        ("date,time", ["2024-03-14,08:00:00", "2024-03-14,08:00:20", "2024-03-15,09:00:00"]),
        ("day", [3 + 28_800 / 86_400, 3 + 28_820 / 86_400, 4.375]),
    ],
)
def test_a_replay_starts_at_midnight_and_keeps_the_step(write, header, stamps):
    rows = "".join(f"{stamp},{pair}\n" for stamp, pair in zip(stamps, ["a,b", "c,a", "a,b"], strict=True))
    network = read_network(write(f"{header},i,j\n{rows}"), replay=True)
    timeline = network.timeline
    assert (timeline.loop, timeline.step * 86_400) == (2, pytest.approx(20))
    assert timeline.indptr.tolist() == [0, 3, 5, 6]
    assert timeline.indices.tolist() == [1, 2, 1, 0, 0, 0]
    assert timeline.start * 86_400 == pytest.approx([28_800, 28_820, 118_800, 28_800, 118_800, 28_820])
    assert weights_of(network) == {("a", "b"): 2, ("a", "c"): 1}


def test_the_office_replay_adds_up_to_the_summed_network(data):
    folder = data / "networks"
    network = read_network(
        folder / "workplace_InVS15_tij.dat.gz",
        attributes=folder / "workplace_InVS15_metadata.txt",
        replay=True,
        loop_days=14,
    )
    timeline, summed = network.timeline, np.zeros((232, 232))
    np.add.at(summed, (np.repeat(np.arange(232), np.diff(timeline.indptr)), timeline.indices), 1)
    np.testing.assert_array_equal(summed, network.to_scipy().toarray())
    assert (timeline.loop, np.count_nonzero(network.degree == 0)) == (14, 15)


def test_replays_that_cannot_be(write):
    with pytest.raises(InputError, match="no time stamps"):
        read_network(write("a,b\n"), replay=True)
    with pytest.raises(InputError, match="shorter than the 3 days"):
        read_network(write("day,i,j\n0,a,b\n1,a,b\n2,a,b\n"), replay=True, loop_days=2)
    with pytest.raises(InputError, match="spreadsheet's date"):
        read_network(write("t,i,j\n45365.25,a,b\n45366.5,a,b\n"), replay=True)
    with pytest.warns(EpitwinWarning, match="time_unit"):
        read_network(write("t,i,j\n0,a,b\n1,a,b\n"), replay=True)
    assert (
        read_network(write("t,i,j\n0,a,b\n1,a,b\n"), replay=True, time_unit="hours").timeline.step == 1 / 24
    )


@pytest.mark.filterwarnings("error::epispec.errors.EpitwinWarning")
def test_lengths_of_time_are_weights_in_seconds(write, tmp_path):
    expected = {("a", "b"): 300, ("b", "c"): 90_001}
    assert weights_of(read_network(write("source,target,duration\na,b,00:05:00\nb,c,25:00:01\n"))) == expected
    dated = "date,source,target,duration\n2020-03-02,a,b,0:05:00\n2020-03-03,b,c,25:00:01\n"
    assert weights_of(read_network(write(dated))) == expected
    frame = pd.DataFrame({"i": ["a", "b"], "j": ["b", "c"], "duration": pd.to_timedelta([300, 90_001], "s")})
    assert weights_of(read_network(frame)) == expected
    assert weights_of(read_network(write(frame.to_csv()))) == expected
    with pytest.raises(InputError, match=r"line 4.*H:MM:SS"):
        read_network(write("source,target,duration\na,b,0:05:00\nb,c,0:01:00\na,c,\n"))


@pytest.mark.parametrize("cell", ["5 min", "05:00", "long"])
def test_an_amount_in_words_is_not_dropped_in_silence(write, cell):
    with pytest.warns(EpitwinWarning, match="'duration' was not used as a weight"):
        network = read_network(write(f"source,target,duration\na,b,{cell}\nb,c,{cell}\n"))
    assert weights_of(network) == {("a", "b"): 1, ("b", "c"): 1}


def test_a_header_that_numbers_the_columns_is_pointed_out(write):
    with pytest.warns(EpitwinWarning, match="line 1.*numbers the columns"):
        read_network(write(pd.DataFrame([(10, 11, 0.5), (11, 12, 0.7)]).to_csv(index=False)))


def test_a_graph_with_an_amount_in_words_is_pointed_out():
    with pytest.warns(EpitwinWarning, match="'duration' was not used as a weight"):
        read_network(nx.Graph([("a", "b", {"duration": "5 min"})]))


def test_a_time_that_may_be_time_spent_is_pointed_out(write):
    path = write("source,target,time\na,b,0:05:00\nb,c,0:01:00\n")
    with pytest.warns(EpitwinWarning, match="time spent together"):
        read_network(path)
    assert weights_of(read_network(path, "weight=time")) == {("a", "b"): 300, ("b", "c"): 60}
