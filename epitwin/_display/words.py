"""Numbers and lists as they stand in a sentence."""

from __future__ import annotations

from collections.abc import Iterable


def in_words(number: float) -> str:
    """Two decimals below 10, one below 1,000, and none that are 0."""
    text = f"{number:,.{2 if abs(number) < 10 else 1 if abs(number) < 1000 else 0}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def listed(words: Iterable[str], last: str = "and") -> str:
    """As in "a, b and c"."""
    *rest, final = words
    return f"{', '.join(rest)} {last} {final}" if rest else final
