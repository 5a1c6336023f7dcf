import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Indices = NDArray[np.intp]
_Bytes = NDArray[np.uint8]

class Shift:
    def __init__(
        self, source: _Indices, chance: _Floats, place: _Indices, move: _Indices, amount: _Floats
    ) -> None: ...
    def apply(self, vector: _Floats) -> None: ...

class Tally:
    def __init__(self, place: int, source: _Indices, weight: _Floats) -> None: ...
    def apply(self, vector: _Floats) -> None: ...

class EvenMixing:
    def __init__(
        self,
        rows: tuple[_Bytes, _Bytes, _Floats, _Indices],
        phases: tuple[_Indices, _Floats, _Floats],
        flows: tuple[_Indices, _Indices, _Indices, _Indices, _Indices, _Floats, int],
        arrivals: tuple[_Indices, _Indices],
        tallies: tuple[_Indices, _Indices, _Floats],
        totals: int,
        mass_action: bool,
        tolerances: tuple[float, float],
    ) -> None: ...
    def set_rates(
        self,
        moves: _Floats,
        arrivals: _Floats,
        contagion: _Floats,
        by: _Floats,
        leak: float,
        outside_leak: float,
    ) -> None: ...
    def record_in(self, course: _Floats) -> None: ...
    def record(self, vector: _Floats, day: int) -> None: ...
    def advance(self, vector: _Floats, time: float, end: float, day: int = -1) -> bool: ...
    def take_force(self, vector: _Floats) -> None: ...
    def take_transitions(self, vector: _Floats) -> None: ...
