"""`epitwin models`: the built-in scenarios."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from epispec.errors import InputError, suggest
from epitwin._cli import options
from epitwin._cli.output import print_json, print_table, say


def command(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Show this model in full.")] = None,
    write: Annotated[
        Path | None, typer.Option("--write", metavar="FILE", help="Write it out as a new scenario file.")
    ] = None,
    json: options.Json = False,
) -> None:
    """List the built-in models with their parameters, or write one out to start from."""
    from epispec.loading import built_in_files
    from epitwin._studies.starting.catalogue import describe

    files = built_in_files()
    if name is not None and name not in files:
        raise InputError(f"There is no built-in model named {name!r}. {suggest(name, files)}")
    if write is not None:
        if name is None:
            raise InputError(f"Name the model to write, as in: epitwin models jab_or_test --write {write}")
        _write(files[name], write)
        if json:
            print_json({"name": name, "file": str(write)})
        else:
            say(f"Wrote {write}. Edit it, and give it to any command in place of the name.")
    elif json:
        models = [describe(each, path) for each, path in files.items() if name in (None, each)]
        print_json(models if name is None else models[0])
    elif name is None:
        _list([describe(each, path) for each, path in files.items()])
    else:
        _show(describe(name, files[name]), files[name])


def _write(source: Path, target: Path) -> None:
    try:
        with target.open("xb") as file:
            file.write(source.read_bytes())
    except (FileExistsError, IsADirectoryError):
        raise InputError(f"{target} exists already, and was left as it is. Choose another name.") from None
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{target}: there is no folder {target.parent}. Make it first.") from None


def _heading(model: dict[str, Any]) -> str:
    return (
        f"{model['name']}: {model['title']}\n"
        f"  {' '.join(model['compartments'])}; {model['population']:,} people; {model['days']} days"
    )


def _list(models: list[dict[str, Any]]) -> None:
    import textwrap

    for model in models:
        settings = ", ".join(f"{name}={value:.10g}" for name, value in model["parameters"].items())
        lines = textwrap.indent(textwrap.fill(settings, 100), "  ")
        say(f"{_heading(model)}\n{lines}\n")
    say("`epitwin models NAME` explains the parameters, and `--write FILE` gives a scenario file to edit.")


def _show(model: dict[str, Any], path: Path) -> None:
    from itertools import takewhile

    import pandas as pd

    values = {name: f"{value:.10g}" for name, value in model["parameters"].items()}
    table = pd.DataFrame({"default": values, "meaning": model["meanings"]}).rename_axis("parameter")
    print_table(table, _heading(model) + "\n")
    opening = takewhile(lambda line: line.startswith("#"), path.read_text(encoding="utf-8").splitlines())
    say("\n" + "\n".join(line.lstrip("# ") for line in opening))
