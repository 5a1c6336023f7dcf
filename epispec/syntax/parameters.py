"""Parameters, which may be arithmetic on each other, on `days` and on `population`."""

from collections.abc import Callable, Iterator, Mapping

from epispec.errors import InputError

_LONGEST_CHAIN = 30


class Parameters(Mapping[str, float]):
    """Values that are worked out on first use, so that their order does not matter."""

    def __init__(self, known: Mapping[str, float]) -> None:
        self.recipes: dict[str, Callable[[], float]] = {}
        self._values = dict(known)
        self._open: list[str] = []

    def __getitem__(self, name: str) -> float:
        if name not in self._values:
            if name in self._open:
                circle = " -> ".join([*self._open[self._open.index(name) :], name])
                raise InputError(f"these depend on each other in a circle: {circle}. Give one a number.")
            if len(self._open) > _LONGEST_CHAIN:
                raise InputError(f"more than {_LONGEST_CHAIN} parameters build on each other. Use fewer.")
            self._open.append(name)
            try:
                self._values[name] = self.recipes[name]()
            finally:
                self._open.pop()
        return self._values[name]

    def __contains__(self, name: object) -> bool:
        return name in self._values or name in self.recipes

    def __iter__(self) -> Iterator[str]:
        return iter(self._values | self.recipes)

    def __len__(self) -> int:
        return len(self._values | self.recipes)
