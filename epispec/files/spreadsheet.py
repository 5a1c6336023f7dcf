"""Text in CSV files that spreadsheets must not take for a formula."""

import re

_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")
_PLAIN_NUMBER = re.compile(r"-\d+(\.\d+)?")


def as_literal(text: str) -> str:
    """The text behind an apostrophe, if a spreadsheet would otherwise run it."""
    return f"'{text}" if _FORMULA.match(text) and not _PLAIN_NUMBER.fullmatch(text) else text


def from_literal(text: str) -> str:
    """The inverse of `as_literal`, so that ids in files that we wrote are read back as they were."""
    return text[1:] if text.startswith("'") and as_literal(text[1:]) == text else text
