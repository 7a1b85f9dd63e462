"""A column that has a constant's name, such as `pi`."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress

from mhdc_core.data.formula import parser
from mhdc_core.data.formula.nodes import Node
from mhdc_core.errors import InputError

_NAMES = re.compile(rf"\b(?:{'|'.join(parser.CONSTANTS)})\b")


def constants_in(node: Node, is_meant: Collection[str] = ()) -> Iterator[tuple[str, bool]]:
    """Each constant from left to right, and whether it stands where only the constant makes sense."""
    if node.kind == "number" and node.label in parser.CONSTANTS:
        yield node.label, node.label in is_meant
    if node.calls("sin") or node.calls("cos"):
        is_meant = {*is_meant, "pi"}
    elif {"==", "!=", "and", "or"}.intersection(node.operators):
        is_meant = {*is_meant, "TRUE", "FALSE"}
    for part in node.parts:
        yield from constants_in(part, is_meant)


def doubtful_constants(text: str) -> list[tuple[str, int]]:
    """The names in a formula or an expression that could be a column's, and where each starts."""
    with suppress(InputError):
        if _NAMES.search(text):
            sides, starts = parser.parse_with_constants(text)
            found = (each for side in sides for each in constants_in(side))
            return [(name, start) for (name, meant), start in zip(found, starts, strict=False) if not meant]
    return []


def with_columns(text: str, columns: Collection[str]) -> str:
    """The text with backticks round each doubtful name that is one of `columns`."""
    for name, start in reversed(doubtful_constants(text)):
        if name in columns:
            text = f"{text[:start]}`{name}`{text[start + len(name) :]}"
    return text
