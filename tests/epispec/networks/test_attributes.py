import pandas as pd
import pytest

from epitwin import EpitwinWarning, InputError, generate_network, read_network, solve

pytestmark = pytest.mark.filterwarnings("error::epispec.errors.EpitwinWarning")
PEOPLE = pd.DataFrame(
    {"id": ["NA", "Zed", "007", "7"], "class": ["1E2", "01", "NA", "1E2"], "age": [7, 8, 9, 40]}
)


@pytest.fixture
def contacts(write):
    return write("007,7\n7,NA\n", "contacts.csv")


@pytest.mark.parametrize(
    "table",
    [
        PEOPLE.to_csv(index=False),
        PEOPLE.to_csv(),
        PEOPLE.iloc[:, ::-1].to_csv(sep="\t"),
        PEOPLE,
        PEOPLE.set_index("id").rename_axis(None),
    ],
    ids=["file", "index", "id last", "frame", "frame with ids as its index"],
)
def test_attributes_line_up_with_people_and_add_some(write, contacts, table):
    network = read_network(contacts, attributes=write(table) if isinstance(table, str) else table)
    assert network.ids.tolist() == ["007", "7", "NA", "Zed"]
    assert network.attributes.to_dict("list") == {"class": ["NA", "1E2", "1E2", "01"], "age": [9, 40, 7, 8]}
    assert network.degree.tolist() == [1, 2, 1, 0]


def test_without_a_header_the_first_attribute_is_the_group(write, contacts):
    assert read_network(contacts, attributes=write("NA 1\n7 2\n007 3\n")).attributes["group"].tolist() == [
        3,
        2,
        1,
    ]


def test_people_who_are_numbers_stay_numbers(write):
    network = read_network(generate_network("complete", 2), attributes=write("id,age\n5,1\n1,2\n0,3\n"))
    assert (network.ids.tolist(), network.attributes["age"].tolist()) == ([0, 1, 5], [3, 2, 1])
    by_row = read_network(generate_network("complete", 2), attributes=pd.DataFrame({"age": [30, 40]}))
    assert by_row.attributes["age"].tolist() == [30, 40]


def test_people_left_out_are_named(write, contacts):
    with pytest.warns(EpitwinWarning, match="1 of the people, such as 'NA'"):
        network = read_network(contacts, attributes=write("id,age\n7,1\n007,2\n"))
    assert network.attributes["age"].isna().tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("text", "message"),
    [("id,age\n7,1\nNA,3\n7,2\n", "line 4: '7' is listed before"), ("id,age\nx,1\ny,2\n", "none of its ids")],
)
def test_tables_that_do_not_fit_are_refused(write, contacts, text, message):
    with pytest.raises(InputError, match=message):
        read_network(contacts, attributes=write(text))


def moved(contacts, where):
    people = pd.DataFrame({"id": ["007", "7", "NA"], "jab": ["yes", "Yes", "no"], "age": [30, 30, 40.5]})
    scenario = {
        "days": 1,
        "model": {"compartments": ["S", "I", "R"], "infected": ["I"]},
        "network": {"graph": read_network(contacts, attributes=people)},
        "pulses": [{"from": "S", "to": "I", "share": 1, "where": where}],
    }
    return solve(scenario, closure="well_mixed")["I"].iloc[-1]


def test_a_value_in_another_letter_case_is_not_left_out_in_silence(contacts):
    with pytest.warns(EpitwinWarning, match="leaves out the people who have 'Yes'"):
        assert moved(contacts, {"jab": "yes"}) == pytest.approx(1)
    assert moved(contacts, {"jab": ["yes", "Yes"]}) == pytest.approx(2)


def test_text_finds_the_number_that_it_spells(contacts):
    assert moved(contacts, {"age": "30"}) == pytest.approx(2)
    with pytest.raises(InputError, match="nobody has age = 'old'"):
        moved(contacts, {"age": "old"})
