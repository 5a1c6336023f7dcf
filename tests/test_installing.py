"""What users get from a build: a git checkout gives an sdist, which gives a wheel, which runs on its own."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ("abm", "epispec", "epitwin", "ext", "mean_field")


def python(*words, cwd, **environment):
    done = subprocess.run(
        [sys.executable, *words], cwd=cwd, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout


def test_a_wheel_built_from_the_sdist_runs_the_main_job(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for name in PACKAGES:
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("*.so", "__pycache__"))
    for name in ("setup.py", "pyproject.toml", "MANIFEST.in", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    python("-m", "build", "--no-isolation", "--outdir", "dist", source, cwd=tmp_path, EPITWIN_CHECKED="1")
    (wheel,) = (tmp_path / "dist").glob("*.whl")
    zipfile.ZipFile(wheel).extractall(site)
    assert {path.name for path in site.iterdir() if path.suffix != ".dist-info"} == set(PACKAGES)

    installed = {"cwd": tmp_path, "PYTHONPATH": str(site)}
    assert python("-c", "import ext.agents.kernels as k; print(k.__file__)", **installed).startswith(
        str(site)
    )
    printed = python(
        "-m", "epitwin", "compare", "workplace", "--runs", "50", "--json", "--out", "out", **installed
    )
    assert json.loads(printed)["distance"] > 0
    python("-m", "epitwin", "report", "out", **installed)
    assert "data:image/png" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_help_and_plain_runs_import_nothing_that_they_do_not_use(tmp_path):
    program = """
import sys, epitwin._cli.app
print(sorted({"numpy", "pandas", "pydantic"} & set(sys.modules)))
epitwin.simulate("jab_or_test", runs=2, seed=1).to_frame()
print(sorted({"mesa", "matplotlib", "dask", "networkx"} & set(sys.modules)))
"""
    assert python("-c", program, cwd=tmp_path, PYTHONPATH=str(ROOT)).split() == ["[]", "[]"]
