"""What one reproduction number of a search leaves for the next."""

from __future__ import annotations

from dataclasses import dataclass

from epispec.model.states import Floats


@dataclass(eq=False)
class Guess:
    """The last eigenvector, from which the next is sought."""

    vector: Floats | None = None
