"""The last thing that a command does: store what it found, and print it."""

from __future__ import annotations

import gc
import shutil
import sys
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from epitwin._cli.output import print_json, print_table, say
from epitwin._display.findings import Findings


def deliver(findings: Findings, out: Path | None, as_json: bool) -> None:
    """Print the findings for a person or a program, and with `out` store them in that folder."""
    try:
        _print(findings, as_json)
    finally:  # a closed pipe must not cost the results, nor a full disk the answer
        if out is not None:
            from epitwin._storage.findings import store_findings

            store_findings(findings, out, _command_line(findings))
            print(f"The results are in {out}", file=sys.stderr)


def _print(findings: Findings, as_json: bool) -> None:
    tables = [table for table in findings.tables if table.shown]
    if as_json:
        told = {"answer": list(findings.answer), "notes": list(findings.notes), "seed": findings.seed}
        print_json(
            {**told, **findings.settings, **{table.name: table.frame for table in tables}, **findings.values}
        )
    else:
        say(f"{findings.title}\n")
        _paragraphs(*findings.answer)
        for table in tables:
            _paragraphs("", table.caption)
            print_table(table.frame)
        seed = [] if findings.seed is None else [f"Seed: {findings.seed}"]
        if findings.notes or seed:
            _paragraphs("", *findings.notes, *seed)


@contextmanager
def interruptible(out: Path | None) -> Iterator[None]:
    """At Ctrl-C, say what became of the runs that had finished, and exit with 130."""
    try:
        yield
    except KeyboardInterrupt:
        kept = f"Finished runs are in {out}, and the same command goes on from there."
        print("Interrupted.", kept if out else "--out FOLDER keeps runs as they finish.", file=sys.stderr)
        gc.freeze()  # or Python would sweep every object once more on its way out
        sys.exit(130)


def _command_line(findings: Findings) -> list[str] | None:
    """The command that is running, with the seed that it drew."""
    words = sys.argv[1:]
    if words[:1] != [findings.kind]:
        return None
    if findings.seed is not None and not any(word.partition("=")[0] == "--seed" for word in words):
        end = words.index("--") if "--" in words else len(words)
        words[end:end] = ["--seed", str(findings.seed)]
    return ["epitwin", *words]


def _paragraphs(*paragraphs: str) -> None:
    width = min(shutil.get_terminal_size((110, 0)).columns, 110)
    for paragraph in paragraphs:
        say(textwrap.fill(paragraph, width, break_long_words=False, break_on_hyphens=False))
