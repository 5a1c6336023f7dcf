"""A university's roster: 40,000 students with five courses each."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

STUDENTS = 40_000
SIZES = {"One of 500, one of 100 and three of 25": (500, 100, 25, 25, 25), "All of 500": (500,) * 5}


def _load(reader: str, path: str) -> None:
    """Print the pairs, the CPU seconds and the peak memory of this process."""
    from scipy.sparse import csr_array

    from epitwin import read_network

    started = time.process_time()
    if reader == "epitwin":
        pairs = len(read_network(path).indices) // 2
    else:
        rows = pd.read_csv(path)
        student, course = (pd.factorize(rows[name])[0] for name in rows)
        members = csr_array((np.ones(len(rows)), (student, course)))
        matrix = csr_array((1 / (np.bincount(course)[course] - 1), (student, course))) @ members.T
        matrix.setdiag(0)
        matrix.eliminate_zeros()
        pairs = matrix.nnz // 2
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(f"{pairs:,} | {time.process_time() - started:.1f} | {peak:,.0f}")


def main() -> None:
    """Print a table of Epitwin beside pandas and one sparse product, each in a fresh process."""
    print("| Courses | Reader | Pairs | CPU (s) | Peak (MB) |\n|---|---|---|---|---|")
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "roster.csv"))
        for name, sizes in SIZES.items():
            courses = [f"C{k}-{n}" for k, size in enumerate(sizes) for n in rng.permutation(STUDENTS) // size]
            students = [f"S{n}" for n in range(STUDENTS)] * len(sizes)
            pd.DataFrame({"student": students, "course": courses}).to_csv(path, index=False)
            for reader in ("epitwin", "pandas and SciPy"):
                done = subprocess.run(
                    [sys.executable, __file__, reader, path], capture_output=True, check=True
                )
                print(f"| {name} | {reader} | {done.stdout.decode().strip()} |")


if __name__ == "__main__":
    if sys.argv[1:]:
        _load(*sys.argv[1:])
    else:
        main()
