"""Numbers as people write them: with either decimal mark, and perhaps in groups of three digits."""

import re
from collections.abc import Iterable

MISSING = (
    *("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NAN", "NULL", "null", "<NA>", ".", "\\N", "NaT"),
    *("#NV", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!", "#SPILL!", "#CALC!", "#FIELD!"),
    *("#BLOCKED!", "#BUSY!", "#CONNECT!", "#UNKNOWN!"),
)
# Among words, each of these could be a level.
MISSING_AMONG_NUMBERS = ("-", "--", "---", "–", "—", "?", "..", "na", "Na", "n.a.", "N.A.", "None", "missing")

# These patterns serve both Python and polars.
SPACERS = "[ '’\u00a0\u202f\u2009]"
_SIGN = "[-+−]?"
_POWER = "(?:[eE][-+−]?[0-9]+)?"


def _pattern(mark: str, group: str) -> str:
    groups = "|".join(f"(?:{between}[0-9]{{3}})+" for between in (group, SPACERS))
    lakhs = "|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if group == "," else ""
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{groups}){lakhs})"
    return f"^{_SIGN}(?:(?:{whole}(?:{mark}[0-9]*)?|{mark}[0-9]+){_POWER}|(?i:inf|infinity))$"


WITH = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}
OTHER = {".": ",", ",": "."}
_POINT, _COMMA = re.compile(WITH["."]), re.compile(WITH[","])
_MOMENT = re.compile(r"\d{1,4}[-/. ](?:\d\d?|[^\W\d]{3,9}\.?)[-/. ]\d{1,4}|\d\d?:\d\d|\d{8}T\d|\d{4}-\d\d$")
_QUALIFIED = re.compile(r"(?:[<>≤≥]=? ?|[€$£] ?)?[-+−－]?[0-9０-９][0-9.,０-９．，]* ?[%€]?")


def is_number(cell: str) -> bool:
    return bool(_POINT.match(cell) or _COMMA.match(cell))


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a date or a time, and so unlike a column's name."""
    return is_number(cell) or bool(_MOMENT.match(cell) or _QUALIFIED.fullmatch(cell))


def is_word(cell: str) -> bool:
    return cell not in MISSING and cell not in MISSING_AMONG_NUMBERS and not is_value(cell)


def marks_shown(cells: Iterable[str]) -> frozenset[str]:
    """The decimal marks that some cell cannot be read without: 1.5 shows one, and 1.234 none."""
    fits = {(bool(_POINT.match(cell)), bool(_COMMA.match(cell))) for cell in set(cells)}
    return frozenset("." if point else "," for point, comma in fits if point != comma)
