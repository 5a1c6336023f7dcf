"""`epitwin new`"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from epitwin._cli import options
from epitwin._cli.output import print_json, say


def command(
    place: Annotated[str, typer.Argument(metavar="PLACE", help="school or workplace.")],
    folder: Annotated[
        Path, typer.Argument(metavar="[FOLDER]", help="Where to write.", show_default=False)
    ] = Path(),
    roster: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Your own roster. Without it, an example is written.")
    ] = None,
    columns: Annotated[
        str | None,
        typer.Option(metavar="NAMES", help="The roster's columns that are groups, as in Class,Bus."),
    ] = None,
    drop: options.Drop = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    as_json: options.Json = False,
) -> None:
    """Write a commented scenario for a school or a workplace, to start from."""
    from epitwin._studies.starting.first_scenario import write_first_scenario

    files, network = write_first_scenario(
        place, folder.expanduser(), roster, columns, drop=drop, sheet=sheet, encoding=encoding
    )
    if as_json:
        print_json({"scenario": files[-1], "files": files, "people": network.people, "notes": network.notes})
        return
    say("\n".join([f"Wrote {' and '.join(map(str, files))}.", *network.notes]))
    say(f"\nThe numbers in {files[-1]} are examples: put in your own. Then:\n")
    say(f"  epitwin schedules {shlex.quote(str(files[-1]))} --out plan\n  epitwin report plan")
