"""Whatever is done to a scenario, it either runs or is refused with an InputError."""

import contextlib
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

import epitwin as et
from tests.epispec.scenarios.samples import EVERYTHING, SEIR
from tests.generating import examples

pytestmark = pytest.mark.filterwarnings(
    "ignore::epispec.errors.EpitwinWarning", "error::RuntimeWarning", "error::UserWarning:pydantic"
)


def paths(value, path=()):
    children = (
        value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    )
    for key, child in children:
        yield (*path, key)
        yield from paths(child, (*path, key))


SAMPLES = [(text, path) for text in (EVERYTHING, SEIR) for path in paths(tomllib.loads(text))]
KEYS = sorted(
    {key for name in et.spec.__all__ for key in getattr(et.spec, name).model_fields} | {"from", "to"}
)
WORDS = [
    "",
    " ",
    "S",
    "I",
    "D",
    "old",
    "vaccinated",
    "beta",
    "days",
    "1/0",
    "mon",
    "daily",
    "fixed",
    "jab_or_test",
]
NUMBERS = [0, 1, 2, -1, 0.5, -0.0, 5e-324, 1e300, 10**30, 10**400, float("nan"), float("inf"), True, None]
leaves = st.sampled_from([*WORDS, *NUMBERS, [], {}, [[]], [{}], b"I", "\0", "\ud800"])
values = (
    leaves
    | st.lists(leaves, max_size=3)
    | st.dictionaries(st.sampled_from([*WORDS, 1, "count", "share"]), leaves, max_size=2)
)


def runs_or_is_refused(scenario):
    with contextlib.suppress(et.InputError):
        frame = et.simulate(scenario, 1, 1, workers=1).to_frame(extra=True)
        assert (frame >= 0).all(axis=None)


@examples(700)
@given(
    st.sampled_from(SAMPLES),
    st.sampled_from(["replace", "replace", "add", "remove"]),
    st.sampled_from(KEYS),
    values,
)
def test_a_scenario_with_one_entry_changed(sample, change, key, value):
    text, (*steps, last) = sample
    parent = scenario = tomllib.loads(text)
    for step in steps:
        parent = parent[step]
    if change == "remove":
        del parent[last]
    else:
        parent[key if change == "add" and isinstance(parent, dict) else last] = value
    runs_or_is_refused(scenario)


@examples(200)
@given(
    st.integers(0, len(SEIR)),
    st.integers(0, 6),
    st.binary(max_size=3) | st.sampled_from([*map(str.encode, "[]{}\"'=,\r")]),
)
def test_a_file_with_some_bytes_changed(tmp_path_factory, start, length, replacement):
    path, content = tmp_path_factory.getbasetemp() / "damaged.toml", SEIR.encode()
    path.write_bytes(content[:start] + replacement + content[start + length :])
    with contextlib.suppress(et.InputError):
        assert et.load(path).population > 0


@pytest.mark.parametrize("depth", [150, 300, 450, 5000])
@pytest.mark.parametrize(
    "key", ["title = ", "initial.R = ", "groups = [{ name = 'a', where.a = ", "mixing.matrix = "]
)
def test_deep_nesting_is_refused(tmp_path, depth, key):
    path = tmp_path / "deep.toml"
    path.write_text(f'model = "test_and_treat"\n{key}{"[" * depth}{"]" * depth}{" }]" * ("{" in key)}\n')
    with pytest.raises(et.InputError):
        et.load(path)


def test_a_dict_that_holds_itself_is_refused():
    scenario = tomllib.loads(SEIR)
    scenario["initial"]["R"] = [scenario]
    with pytest.raises(et.InputError):
        et.load(scenario)
