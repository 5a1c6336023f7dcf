"""Builds the kernels. Everything else about the package is in pyproject.toml.

EPITWIN_CHECKED=1 builds them with bounds checks.
"""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

checked = os.environ.get("EPITWIN_CHECKED") == "1"
# Fused multiply-adds round differently, and would make a run depend on the processor.
flags = [] if sys.platform == "win32" else ["-O1" if checked else "-O3", "-g0", "-ffp-contract=off"]


def extension(name: str) -> Extension:
    folder = Path("ext", name)
    return Extension(
        f"ext.{name}.kernels",
        [str(folder / "kernels.pyx")],
        depends=sorted(str(path) for pattern in ("*.pxi", "*.h") for path in folder.glob(pattern)),
        include_dirs=[str(folder)],
        extra_compile_args=flags,
    )


setup(
    ext_modules=cythonize(
        [extension("agents"), extension("twin")],
        build_dir=f"build/cython-{'checked' if checked else 'fast'}",
        compiler_directives={
            "language_level": 3,
            "boundscheck": checked,
            "initializedcheck": checked,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
            "show_performance_hints": not checked,
        },
    ),
    options={"build": {"build_base": f"build/{'checked' if checked else 'fast'}"}},
)
