"""A program that was written against the release keeps working."""

import json

import pytest

from tests.released import surface
from tests.released.cases import COMMANDS

SLOW = ("reproduce", "optimize", "fit")


def test_every_name_and_argument_is_still_there(recorded):
    assert sorted(set(recorded["names"]) - set(surface.python_names())) == []


def test_no_released_call_needs_another_argument(recorded):
    calls = {line.partition("(")[0] for line in recorded["names"]}
    added = set(surface.required_arguments()) - set(recorded["required"])
    assert [line for line in added if line.partition("(")[0] in calls] == []


def test_every_command_and_flag_is_still_there(recorded):
    assert sorted(set(recorded["flags"]) - set(surface.flags())) == []


@pytest.mark.filterwarnings("ignore:All points share")
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.validate] * (name in SLOW)) for name in COMMANDS]
)
def test_every_json_key_is_still_there(name, recorded, folders, cli):
    code, printed, errors = cli(*COMMANDS[name].partition(" --out ")[0].split(), "--json")
    assert code in ((0, 1) if name == "reproduce" else (0,)), errors
    assert sorted(set(recorded["json"][name]) - set(surface.json_keys(json.loads(printed)))) == []
