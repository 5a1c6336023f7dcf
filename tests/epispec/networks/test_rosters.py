"""Rosters in each of their shapes."""

from collections import Counter
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from epitwin import EpitwinWarning, InputError, load, read_network, simulate
from tests.epispec.networks.checks import weights_of

pytestmark = pytest.mark.filterwarnings("error::epispec.errors.EpitwinWarning")

TWO_COURSES = {("Ann", "Bob"): 0.5, ("Ann", "Cy"): 0.5, ("Bob", "Cy"): 0.5, ("Cy", "Dee"): 1}
SCHOOL = """Student,Age,Class,Dorm,Courses
S1,14,9A,,art; maths
S2,14,9A,East,maths
S3,15,9B,East,art
S4,14,9B,,
S5,15,9B,West,music
"""


@pytest.mark.parametrize(
    "text",
    [
        "student,course\nAnn,BIO\nBob,BIO\nCy,BIO\nCy,ART\nDee,ART\nDee,ART\n",
        "Enrolments\n\nCourseID;Course name;Credits;Student Name\n"
        "1;Bio;5;Ann\n1;Bio;5;Bob\n1;Bio;5;Cy\n2;Art;3;Cy\n2;Art;3;Dee\n",
        "name,sex,courses\nAnn,f,BIO\nBob,m,BIO\nCy,m,BIO | ART\nDee,f,ART\n",
        'name,club\nAnn,BIO\nBob,BIO\nCy,"BIO, ART"\nDee,ART\n',
        "name,courses\nAnn,BIO1\nBob,BIO1\nCy,BIO1 ART2\nDee,ART2\n",
        "course,students\nBIO,Ann; Bob; Cy\nART,Dee; Cy\n",
        "name,age,bio,art\nAnn,20,1,0\nBob,21,1,0\nCy,20,1,1\nDee,22,0,1\n",
        "person,bio,art\nAnn,x,\nBob,x,\nCy,x,x\nDee,,x\n",
        "course,Ann,Bob,Cy,Dee\nbio,1,1,1,0\nart,0,0,1,1\n",
        "name,Period 1,Period 2\nAnn,R1,\nBob,R1,n/a\nCy,R1,R1\nDee,-,R1\n",
        ",student,course\n0,Ann,BIO\n1,Bob,BIO\n2,Cy,BIO\n3,Cy,ART\n4,Dee,ART\n",
        "student,type,group\nAnn,class,1\nBob,class,1\nCy,class,1\nCy,dorm,1\nDee,dorm,1\n",
        "id,student_id,course_id\n1,Ann,7\n2,Bob,7\n3,Cy,7\n4,Cy,8\n5,Dee,8\n",
    ],
)
@pytest.mark.parametrize("columns", [None, "roster"])
def test_every_shape_gives_the_same_pairs(write, text, columns):
    assert weights_of(read_network(write(text), columns)) == TWO_COURSES


def test_each_kind_of_group_is_a_layer_and_each_column_an_attribute(write):
    network = read_network(write(SCHOOL))
    assert network.to_frame()["layer"].value_counts().to_dict() == {"Class": 4, "Dorm": 1, "Courses": 2}
    assert network.attributes.loc[0].dropna().to_dict() == {"Class": "9A", "Courses": "art; maths", "Age": 14}
    assert "Not taken as groups: 'Age'." in network.notes
    named = read_network(write(SCHOOL), "roster:dorm, Age")
    assert named.to_frame()["layer"].value_counts().to_dict() == {"Dorm": 1, "Age": 4}


def test_weights_agree_with_a_plain_count_in_any_order_of_rows(monkeypatch):
    monkeypatch.setattr("epispec.networks.groups._CONTACTS_AT_ONCE", 100)
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"student": rng.integers(60, size=200), "course": rng.integers(12, size=200)})
    rows["dorm"] = rows["student"] // 7
    expected = Counter()
    for kind in ("course", "dorm"):
        for _, members in rows.groupby(kind)["student"]:
            for pair in combinations(sorted(set(members), key=str), 2):
                expected[pair] += 1 / (members.nunique() - 1)
    network = read_network(rows)
    assert weights_of(network) == pytest.approx(expected)
    assert read_network(rows.iloc[::-1]).digest == network.digest


def test_lists_in_a_frame_and_names_in_two_columns():
    frame = pd.DataFrame(
        {"courses": [["b"], ["b"], ["b", "a"], ["a"]]}, pd.Index(["Ann", "Bob", "Cy", "Dee"])
    )
    assert weights_of(read_network(frame, "roster")) == TWO_COURSES
    names = pd.DataFrame({"First name": ["Ann", "Ann"], "Last name": ["Lee", "Roy"], "Team": ["a", "a"]})
    assert weights_of(read_network(names)) == {("Ann Lee", "Ann Roy"): 1}


@pytest.mark.parametrize(
    "text",
    [
        "student,friend,class\na,b,A\nb,c,A\n",
        "from,to,team,id\na,b,x,p\nb,c,x,q\n",
        "infector,infectee,home,id\na,b,x,p\nb,c,x,q\n",
        "a,b\nb,c\n",
    ],
)
def test_an_edge_list_stays_one(write, text):
    assert weights_of(read_network(write(text))) == {("a", "b"): 1, ("b", "c"): 1}


def test_namesakes_and_spellings_are_pointed_out(write):
    with pytest.warns(EpitwinWarning, match="line 4: 'Ann' is listed before with another 'age'"):
        read_network(write("name,age,class\nAnn,9,A\nBob,9,A\nAnn,11,B\n"))
    with pytest.warns(EpitwinWarning, match="'9A' and '9a' are two groups"):
        read_network(write("name,class\nAnn,9A\nBob,9a\n"))


def test_a_group_too_large_for_memory_is_named(monkeypatch):
    monkeypatch.setenv("EPITWIN_MEMORY", "100MB")
    with pytest.raises(InputError, match="'North' under 'site', of 20,000 people"):
        read_network(pd.DataFrame({"id": range(20_000), "site": "North"}))


def school(write, **more):
    model = {"compartments": ["S", "I"], "infected": ["I"]}
    model["transitions"] = [{"from": "S", "to": "I", "rate": 0, "by": {"I": 1}}]
    network = {"file": write(SCHOOL), "columns": "roster", **more.pop("network", {})}
    return load({"days": 3, "model": model, "network": network, "initial": {"I": ["S1"]}, **more})


def test_a_scenario_sets_the_weights_and_weekdays_of_its_layers(write):
    layers = [{"name": "Class", "weight": 7, "weekdays": ["mon"]}, {"name": "Courses", "weight": 0}]
    assert school(write, network={"layers": layers}).network.strength == pytest.approx([1, 2, 2, 1, 1])


def test_one_of_several_groups_can_be_picked(write):
    pulse = {"from": "S", "to": "I", "share": 1, "where": {"Courses": "art"}}
    moved = simulate(school(write, initial={"I": ["S5"]}, pulses=[pulse]), runs=1, seed=1)
    assert moved.to_frame()["I"].iloc[-1] == 3


def test_a_schedule_by_overlapping_groups_says_what_it_does(write):
    with pytest.warns(EpitwinWarning, match="several groups of 'Courses'"):
        school(
            write,
            testing=[
                {
                    "every": 7,
                    "sensitivity": 1,
                    "isolation_days": 1,
                    "schedule": "by_group",
                    "group_by": "Courses",
                }
            ],
        )


@pytest.mark.parametrize(("group_by", "reached"), [("Courses", {"S2", "S3"}), ("Class", {"S2"})])
def test_tracing_reaches_those_who_share_any_group(write, group_by, reached):
    testing = {"every": 1, "sensitivity": {"I": 1}, "isolation_days": 9}
    tracing = {"who": "group", "group_by": group_by, "quarantine_days": 9}
    runs = simulate(school(write, testing=[testing], tracing=[tracing]), runs=1, seed=1)
    assert set(runs.history(0).query("event in ('isolated', 'quarantined')")["person"]) == {"S1", *reached}


def test_degrees_count_a_pair_once_however_many_layers_it_is_in(write):
    assert read_network(write(SCHOOL)).degree.tolist() == [2, 2, 4, 2, 2]
