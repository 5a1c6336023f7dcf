"""What a program may lean on, as lines of text. A line of the release that is missing today is a break."""

import dataclasses
import inspect
import re

import pydantic
import typer.main

import epitwin as et
from epitwin import spec
from epitwin._cli.app import app

PACKAGES = ("epitwin", "abm", "epispec", "mean_field")
MADE_BY_USERS = ("EpidemicModel",)


def python_names():
    """Functions, classes, members, arguments with their places, and the fields of the typed objects."""
    for name in et.__all__:
        yield name
        thing = getattr(et, name)
        if inspect.isclass(thing):
            yield from _members(name, thing)
        if inspect.isfunction(thing) or name in MADE_BY_USERS:
            yield from _arguments(name, thing)
    for name in spec.__all__:
        for key, field in getattr(spec, name).model_fields.items():
            yield f"spec.{name}({key}=)"
            if not field.is_required():
                yield f"spec.{name}({key} is optional)"


def required_arguments():
    """What a call cannot leave out. One more of these breaks the calls that are there."""
    for line in (lines := set(python_names())):
        if line.endswith("=)") and line.replace("=)", " is optional)") not in lines:
            yield line


def flags():
    """Commands, their options, and the places of their arguments."""
    program = typer.main.get_command(app)
    for name, command in {"": program, **program.commands}.items():
        yield f"epitwin {name}"
        arguments = [entry for entry in command.params if entry.param_type_name == "argument"]
        yield from (f"epitwin {name} #{place}" for place in range(len(arguments)))
        for entry in command.params:
            if entry not in arguments:
                kind = "" if entry.is_flag else " VALUE" + " ..." * entry.multiple
                yield from (f"epitwin {name} {flag}{kind}" for flag in (*entry.opts, *entry.secondary_opts))


def json_keys(value, path=""):
    """The path of every key in what --json printed."""
    if isinstance(value, list):
        for item in value:
            yield from json_keys(item, f"{path}[]")
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from json_keys(item, f"{path}.{key}")


def unused_keys(descriptions):
    """The keys of the schema that none of these descriptions has."""
    known, used = set(), set()

    def visit(value):
        if isinstance(value, pydantic.BaseModel):
            for key in type(value).model_fields:
                owner = next(
                    c for c in reversed(type(value).__mro__) if key in getattr(c, "model_fields", ())
                )
                known.add(name := f"{owner.__name__}.{key}")
                if key in value.model_fields_set:
                    used.add(name)
                visit(getattr(value, key))
        elif isinstance(value, list | dict):
            for item in value.values() if isinstance(value, dict) else value:
                visit(item)

    visit(list(descriptions))
    return known - used


def _members(name, cls):
    yield from (f"{name} is a {base.__name__}" for base in cls.__mro__[1:] if _is_public(base))
    ours = [base for base in cls.__mro__ if base.__module__.partition(".")[0] in PACKAGES]
    members = {member for base in ours for member in vars(base)}
    members |= {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    for base in ours:
        for targets in re.findall(r"^\s+(self\.[^=(\n]+) = ", inspect.getsource(base), re.MULTILINE):
            members |= set(re.findall(r"self\.(\w+)", targets))
    for member in members:
        if not member.startswith("_") or member in ("__len__", "__float__", "__iter__", "__getitem__"):
            yield f"{name}.{member}"
            if inspect.isfunction(method := getattr(cls, member, None)):
                yield from _arguments(f"{name}.{member}", method)


def _is_public(cls):
    return cls.__name__ in et.__all__ or cls.__module__.partition(".")[0] in ("builtins", "mesa")


def _arguments(name, function):
    function = function.__init__ if inspect.isclass(function) else function
    arguments = [entry for entry in inspect.signature(function).parameters.values() if entry.name != "self"]
    for place, entry in enumerate(arguments):
        if entry.kind in (entry.VAR_KEYWORD, entry.VAR_POSITIONAL):
            yield f"{name}({'**' if entry.kind == entry.VAR_KEYWORD else '*'})"
            continue
        yield f"{name}({entry.name}=)"
        if entry.kind != entry.KEYWORD_ONLY:
            yield f"{name}({entry.name} is #{place})"
        if entry.default is not entry.empty:
            yield f"{name}({entry.name} is optional)"
