"""The spectral radius of a large operator that keeps vectors positive.

SciPy's ARPACK holds some twenty vectors and looks at its progress only once it has filled them, so a good
first guess saves it nothing. This is Arnoldi's method with a look after every step, in as few as four vectors.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dgemv

from epispec.model.states import Floats
from mean_field.guess import Guess

Step = Callable[[Floats, Floats], None]
"""Writes the image of its first argument into its second."""
MOST_NUMBERS = 4_000_000
MOST_STEPS = 400


def spectral_radius(step: Step, size: int, guess: Guess | None = None) -> float:
    """By Arnoldi's method or, where many eigenvalues are nearly as large (a ring), by long-run growth."""
    guess = guess or Guess()
    basis = np.empty((min(size, int(np.clip(MOST_NUMBERS // size, 3, 60))) + 1, size))
    # A little of everyone is kept, in case another part of the network has taken the lead.
    known = guess.vector is not None and len(guess.vector) == size
    basis[0] = np.abs(guess.vector) + 1e-3 / math.sqrt(size) if known and guess.vector is not None else 1
    guess.vector, tolerance = None, 1e-6 if size > 100_000 else 1e-9
    for _ in range(max(1, MOST_STEPS // (len(basis) - 1))):
        value, vector, found = _arnoldi(step, basis, tolerance)
        if found:
            guess.vector = vector
            return value if value > 1e-12 else 0.0
        basis[0] = vector
        del vector
    return _long_run(step, basis[:2])


def _arnoldi(step: Step, basis: Floats, tolerance: float) -> tuple[float, Floats, bool]:
    """The rightmost Ritz pair from `basis[0]`, and whether its residual is within the tolerance."""
    basis[0] /= np.linalg.norm(basis[0])
    small = np.zeros((len(basis), len(basis) - 1))
    for count in range(1, len(basis)):
        known, new = basis[:count], basis[count]
        step(known[-1], new)
        length = float(np.linalg.norm(new))
        for _ in range(2):  # A second pass mends the rounding, where most of the vector has cancelled.
            along = known @ new
            dgemv(-1.0, known.T, along, beta=1.0, y=new, overwrite_y=True)
            small[:count, count - 1] += along
            if (rest := float(np.linalg.norm(new))) > 1e-3 * length:
                break
        values, vectors = np.linalg.eig(small[:count, :count])
        best = int(np.argmax(values.real))
        if found := rest * abs(vectors[-1, best]) <= tolerance * abs(values[best]):
            break
        small[count, count - 1] = rest
        new /= rest
    return float(values[best].real), vectors[:, best].real @ known, bool(found)


def _long_run(step: Step, pair: Floats) -> float:
    vector, image = pair
    vector[:], logs = 1 / len(vector), []
    for _ in range(int(np.clip(2e8 / len(vector), 200, 20_000))):
        step(vector, image)
        if (growth := float(image.sum())) <= 0:
            return 0.0
        logs.append(math.log(growth))
        np.divide(image, growth, out=vector)
    half = logs[len(logs) // 2 :]
    return math.exp(np.average(half, weights=np.hanning(len(half))))
