"""Walking through XML safely: no entities are defined or fetched, and nesting is limited."""

from collections.abc import Callable
from xml.parsers import expat

from epispec.errors import InputError
from epispec.files.tables import limits


def walk_xml(
    data: bytes | str,
    name: str,
    opened: Callable[[str, dict[str, str], int], None] | None = None,
    closed: Callable[[str, str], None] | None = None,
) -> None:
    """Call `opened(tag, attributes, line)` and `closed(tag, text)` for each element, without prefixes."""
    parser = expat.ParserCreate()
    parser.buffer_text = True
    texts: list[list[str]] = [[]]

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(texts) > limits.NESTING:
            raise InputError(
                f"{name}, line {parser.CurrentLineNumber}: elements are nested more than "
                f"{limits.NESTING} deep, which is the limit."
            )
        texts.append([])
        if opened:
            opened(tag.rpartition(":")[2], attributes, parser.CurrentLineNumber)

    def end(tag: str) -> None:
        text = texts.pop()
        if closed:
            closed(tag.rpartition(":")[2], "".join(text))

    def doctype(_name: str, _system: str | None, _public: str | None, has_definitions: int) -> None:
        if has_definitions:
            raise InputError(
                f"{name}, line {parser.CurrentLineNumber}: the DOCTYPE defines entities or defaults of its "
                "own, which are not expanded for safety's sake. Remove it."
            )

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.StartDoctypeDeclHandler = doctype
    if closed:
        parser.CharacterDataHandler = lambda text: texts[-1].append(text)
    try:
        parser.Parse(data, True)
    except InputError:
        raise
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise InputError(f"{name} is not well-formed XML ({error}). Export it again.") from None
