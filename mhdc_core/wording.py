"""Users' names, lists and counts as messages show them."""

import difflib
import re
from collections.abc import Iterable, Sequence

_WIDTH = 80


def excerpt(text: str, around: int = 0) -> str:
    """The text in quotes, on one line, cut down to the part near `around`."""
    start = max(0, min(around - _WIDTH // 2, len(text) - _WIDTH))
    shown = "".join(letter if letter.isprintable() else " " for letter in text[start : start + _WIDTH])
    return f'"{"…" if start else ""}{shown}{"…" if start + _WIDTH < len(text) else ""}"'


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, after a space; or nothing if none is near."""
    nearest = _nearest(word, known)
    return "" if nearest is None else f" Did you mean {excerpt(nearest)}?"


def like_column(name: str, columns: Iterable[str]) -> str:
    """As `suggestion`, for a column: one that is spelt alike may well hold something else."""
    if (nearest := _nearest(name, columns)) is None:
        return ""
    return f" {excerpt(nearest)} is only a like spelling, and may be another variable."


def _nearest(word: str, known: Iterable[str]) -> str | None:
    folded = {name.casefold().strip(): name for name in known}
    nearest = difflib.get_close_matches(word[:_WIDTH].casefold().strip(), folded, n=1)
    return folded[nearest[0]] if nearest else None


def listing(names: Sequence[str], most: int = 20) -> str:
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def listed(names: Sequence[str], most: int = 12) -> str:
    """As in a sentence: "a, b and c". A `listing` has commas alone."""
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1:,} others"]
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def as_unicode(text: str) -> str:
    """The text with a replacement character for each byte of a path or an argument that is not UTF-8."""
    return re.sub("[\ud800-\udfff]", "\N{REPLACEMENT CHARACTER}", text)


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, this leaves users' names as they are."""
    return text[:1].upper() + text[1:]
