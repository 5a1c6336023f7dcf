"""Bad input is refused with its place, its entry, the cause and the fix. Doubtful input gets a warning."""

import re
import tomllib

import pytest

import epitwin as et
from tests.epispec.scenarios.samples import SEIR


def edited(tmp_path, old, new):
    assert old in SEIR
    (tmp_path / "s.toml").write_text(SEIR.replace(old, new, 1) if old else SEIR + new, encoding="utf-8")
    return tmp_path / "s.toml"


GROUPS = '[[groups]]\nname = "a"\nshare = 0.7\n[[groups]]\nname = "b"\n'
RECOVERY = 'rate = "1 / 5.5"'
CHANGE = "[[changes]]\nday = 3\nset = { beta = 0.1 }\n"
MISTAKES = [
    ("population", "populaton", "unknown key 'populaton'. Did you mean 'population'?"),
    ("every", "evry", "testing #1: unknown key 'evry'. Did you mean 'every'?"),
    ('from = "E"', 'form = "E"', "model.transitions #2: unknown key 'form'. Did you mean 'from'?"),
    ("shape", "shap", "transitions #2.duration: unknown key 'shap'. Did you mean 'shape'?"),
    ("I = 10", "I = { cuont = 10 }", "initial.I: unknown key 'cuont'. Did you mean 'count'?"),
    ('"gamma"', '"gama"', "distribution = \"gama\": this is not a known choice. Did you mean 'gamma'?"),
    (SEIR, "\n", "the file is empty"),
    ("title", "```toml\ntitle", "it marks a code block in Markdown"),
    ("days = 20\n", "", "`days` is missing"),
    ("population = 200\n", "", "give a `population`"),
    ("beta = 0.5", "beta = 0.5\ndays = 3", "`days` belongs at the top"),
    ("I = 10", "I = 10\npopulation = 5", "`population` belongs at the top"),
    ("", "days = 5", "`days` belongs at the top"),
    ("days = 20", "days = 2.5", "days = 2.5: it must be a whole number"),
    ("days = 20", "days = true", "days = true: this must be a number"),
    ("population = 200", "population = 0", "population = 0: it must lie between 1 and"),
    ("[[testing]]", "[testing]", "this must be a list in [ ], or tables headed [[ ]]"),
    (
        "beta = 0.5",
        "beta = -0.5",
        'transitions #1.rate = "beta": this comes to -0.5, and it must lie between 0',
    ),
    ("beta = 0.5", "beta = nan", "parameters.beta = nan: it must be a finite number"),
    ("beta = 0.5", "beta = inf", "parameters.beta = inf: it must be a finite number"),
    ("beta = 0.5", "beta = 0,5", "Write decimals with a point"),
    (RECOVERY, "rate = 1 / 5.5", "rate = 1 / 5.5\nPut text and arithmetic in quotes."),
    ('to = "R"', "to = “R”", "Use straight quotes."),
    ('to = "R"', 'to = "r"', "transitions #3.to: there is no compartment named 'r'. Did you mean 'R'?"),
    ('to = "R"', 'to = "I"', "`from` and `to` must differ"),
    ('from = "I"', "from = []", "transitions #3.from = []: this names nothing"),
    (RECOVERY, RECOVERY + "\ngroups = []", "transitions #3.groups = []: this names nothing"),
    (RECOVERY, "", 'transitions #3 = { from = "I", to = "R" }: give either a `rate` or a `duration`'),
    ("shape = 4", "shape = 4, sd = 1", "needs its mean and its shape or its sd"),
    ('"S", "E", "I", "R"', '"S", "E", "I", "R", "E"', "'E' is blank or used twice"),
    ('"S", "E", "I", "R"', '"S", "E", "I", "R", "day"', "their own column named 'day'"),
    ("", '[[model.counters]]\nname = "peak"\nto = "R"', "their own column named 'peak'"),
    ('infected = ["E", "I"]', 'infected = ["E"]', "I infects, but is not among the model's `infected`"),
    ('infected = ["E", "I"]', 'infected = ["E", "I"]\nabsent = ["I"]', "I is `absent`"),
    ('infected = ["E", "I"]', 'infected = ["E", "I"]\nclock = "daily"', "on a daily clock, give a `rate`"),
    ("I = 10", "I = 201", "initial.I: this needs 201 people, and only 200 are left"),
    (
        "I = 10",
        "I = 0.05",
        "initial.I = 0.05: a count must be a whole number. For a share, write { share = 0.05 }",
    ),
    ("I = 10", "I = 10\nS = 200", "the other entries leave 190 people for S"),
    ("I = 10", "I = [3, 200]", "there is no person 200"),
    ("I = 10", "I = [3]\nR = [3]", "3 is listed twice"),
    ("I = 0.9", "I = 90", "testing #1.sensitivity.I = 90: it must lie between 0 and 1"),
    ("every = 7", 'every = 7\nschedule = "same-day"', "Did you mean 'same_day'?"),
    ("every = 7", "every = 7\nstart = 5\nend = 4", "testing #1.end = 4"),
    ("", GROUPS + "share = 0.4", "the shares add up to 1.1"),
    ("", GROUPS + '[[groups]]\nname = "c"', "'b' takes the rest already"),
    ("", '[[pulses]]\nfrom = "S"\nto = "E"\ncount = 1\nshare = 0.1', "either a `count` or a `share`"),
    ("", '[[pulses]]\nfrom = "S"\nto = "E"\ncount = 1\nend = 9', "Add `every`"),
    ("", '[network]\nfile = "none.csv"', 'network.file = "none.csv": there is no file at'),
    ("", '[network]\ngenerate = "random"\npeople = 50\nmean_degree = 3', "the network has 50 people"),
    ("", CHANGE.replace("beta", "bta"), "there is no parameter 'bta'. Did you mean 'beta'?"),
    ("", CHANGE.replace("0.1", "-1"), '(from day 3): model.transitions #1.rate = "beta": this comes to -1'),
    ("", 'attendance = "beta"\n' + CHANGE, "beta would change, and it is used outside the rates"),
    ("", '[mixing]\nmatrix = [[1, 1], [1, 1]]\nsizes = ["beta", 1]\n' + CHANGE, "used outside the rates"),
    ("", '[[vaccination]]\ncount = 1\nevery = "10 * beta"\n' + CHANGE, "used outside the rates"),
]


@pytest.mark.parametrize(("old", "new", "message"), MISTAKES, ids=[row[2][:40] for row in MISTAKES])
def test_a_mistake_in_a_file(tmp_path, old, new, message):
    with pytest.raises(et.InputError, match=f"(?s)^{re.escape(str(tmp_path))}.s.toml.*{re.escape(message)}"):
        et.load(edited(tmp_path, old, new))


@pytest.mark.parametrize(
    ("scenario", "settings", "message"),
    [
        ("jab_or_tset", {}, "Did you mean 'jab_or_test'?"),
        ("jab_or_test", {"bta": 1}, "bta is not a parameter of this scenario. Did you mean 'beta'?"),
        ("jab_or_test", {"beta": [1, 2]}, "a setting must be a number"),
        ("jab_or_test", {"coverage": 80}, 'share = "coverage * (1 - vaccine_failure)": this comes to 68'),
        ({"model": "jab_or_test", "parameters": {"bta": 1}}, {}, "nothing uses it. Did you mean 'beta'?"),
        ({"model": "visitor"}, {}, "Did you mean 'visitors'?"),
        ({}, {}, "the key 'model' is missing"),
        (7, {}, "a built-in name, a path or a dict"),
        (".", {}, "cannot be read as a scenario file"),
    ],
)
def test_a_mistake_in_a_call(scenario, settings, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        et.load(scenario, **settings)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ('[[pulses]]\nfrom = "S"\nto = "E"\ncount = 1\nstart = 20', "starts on or after the last day"),
        (CHANGE.replace("3", "20"), "changes #1 can have no effect: it comes on or after the last day"),
        ("false_positive = 0.1", "false positives are merely counted"),
    ],
)
def test_what_can_have_no_effect_gets_a_warning_that_points_at_the_caller(tmp_path, more, message):
    with pytest.warns(et.EpitwinWarning, match=message) as caught:
        et.load(edited(tmp_path, "", more))
    assert [warning.filename for warning in caught] == [__file__]


def test_a_change_that_no_rate_depends_on_gets_a_warning():
    with pytest.warns(et.EpitwinWarning, match="changes #1 can have no effect: no rate depends on coverage"):
        et.load({"model": "jab_or_test", "changes": [{"day": 5, "set": {"coverage": 0.9}}]})


def test_a_parameter_may_share_its_name_with_a_distribution_or_a_compartment():
    scenario = tomllib.loads(
        SEIR.replace('"1 / 5.5"', '"gamma * R"').replace("beta = 0.5", "beta = 0.5\ngamma = 1\nR = 1")
    )
    recovered = et.solve(scenario | {"testing": [], "changes": [{"day": 0, "set": {"gamma": 0}}]})["R"]
    assert not recovered.any()
    assert et.load(scenario | {"changes": [{"day": 1, "set": {"R": 2}}]}).parameters["R"] == 1


def test_a_key_mistaken_for_a_parameter_is_told_how_to_become_one():
    with pytest.raises(et.InputError, match=r"give it a name under \[parameters\]"):
        et.load("workplace", every=3)
    with pytest.raises(et.InputError, match=r"give it a name under \[parameters\]"):
        et.threshold("workplace", "every")
