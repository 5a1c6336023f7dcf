"""Every example in the README and the docs is run, a page at a time, in an empty folder."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import epitwin

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
RUN_COMMAND = """
import subprocess, sys
def _command(words):
    done = subprocess.run([sys.executable, "-m", *words], capture_output=True, text=True)
    assert done.returncode == 0, f"{words} exited with {done.returncode}: {done.stderr}"
"""


def page_id(page):
    return str(page.relative_to(ROOT))


def script_of(page):
    """The page as one program: its files are written, its Python runs, and its commands are called."""
    steps = []
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        named = re.match(r"# (\S+\.\w+)\n", text)
        if language == "python":
            steps.append(f"exec(compile({text!r}, {page_id(page)!r}, 'exec'))")
        elif language == "console":
            lines = text.replace("\\\n", " ").splitlines()
            commands = [
                shlex.split(line[2:], comments=True) for line in lines if line.startswith("$ epitwin")
            ]
            steps += [f"_command({words!r})" for words in commands]
        elif language in ("toml", "text") and named:
            content = text[named.end() :]
            steps.append(
                f"__import__('pathlib').Path({named[1]!r}).write_text({content!r}, encoding='utf-8')"
            )
            if language == "toml":
                steps.append(f"__import__('tomllib').loads({text!r})")
        elif language == "toml":
            steps.append(f"__import__('tomllib').loads({text!r})")
    return "\n".join(steps)


@pytest.mark.parametrize("page", [page for page in PAGES if script_of(page)], ids=page_id)
def test_the_examples_run(page, tmp_path):
    (tmp_path / "page.py").write_text(RUN_COMMAND + script_of(page), encoding="utf-8")
    environment = os.environ | {"PYTHONPATH": str(ROOT), "MPLBACKEND": "Agg"}
    done = subprocess.run(
        [sys.executable, "page.py"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-3000:]


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)$", BLOCK.sub("", page.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors_of(target), link


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    pages = [page_id(page) for page in PAGES[1:] if page.parent.name != "models"]
    assert [page for page in pages if page not in readme] == []


def test_the_api_page_has_every_public_name():
    page = (ROOT / "docs" / "reference" / "api.md").read_text(encoding="utf-8")
    assert [name for name in epitwin.__all__ if not re.search(rf"`{name}\b", page)] == []
    assert all(getattr(epitwin, name) for name in epitwin.__all__)
