"""NA as a label, for Namibia or North America, rather than as a missing value."""

import re
from collections.abc import Callable, Sequence

import polars as pl

from mhdc_core.data.tables.content import Content, chunks_of
from mhdc_core.data.tables.numerals import MISSING, is_value

# How a reader hands on an NA that is a label, which the bare letters would not survive.
QUOTED_NA = '"NA"'
_SAMPLE = 1000


def are_abbreviations(levels: Sequence[str]) -> bool:
    """Whether NA would be one more of these, as beside ZA and BW, or EU and APAC."""
    short = 0 < len(levels) <= _SAMPLE and all(re.fullmatch("[A-Z]{2,5}", level) for level in levels)
    return short and "YES" not in levels and any(len(level) == 2 for level in levels)


def has_quoted_na(content: Content) -> bool:
    wanted, last = QUOTED_NA.encode(), b""
    for chunk in chunks_of(content):
        # polars searches text that is full of quotation marks far quicker than Python does.
        if wanted in last + chunk[:3] or pl.Series([chunk]).bin.contains(wanted)[0]:
            return True
        last = chunk[-3:]
    return False


def with_marks_kept(text: bytes) -> bytes:
    """Delimited text in which each field "NA" is quoted once more, so that it is read as QUOTED_NA."""
    return re.sub(rb'"NA"(?!")(?<!""NA")', b'"""NA"""', text)


def of_typed_file(cells: pl.Series) -> pl.Series:
    """A format that has a missing value of its own holds the letters NA as a label, among words."""
    if cells.dtype not in (pl.String, pl.Categorical) or not (named := cells == "NA").any():
        return cells
    text = cells.cast(pl.String)
    marked = with_na_labels(text.set(named.fill_null(False), None), lambda _: text.replace("NA", QUOTED_NA))
    return marked.cast(cells.dtype)


def with_na_labels(cells: pl.Series, written: Callable[[bool], pl.Series | None]) -> pl.Series:
    """A column of words with gaps, as `written` gives it again: with QUOTED_NA where NA is a label.

    `written` is told whether the words are abbreviations, and gives nothing if there is no such label.
    """
    if cells.dtype != pl.String or not cells.null_count():
        return cells
    levels = [each for each in cells.drop_nulls().head(_SAMPLE).unique() if each.strip() not in MISSING]
    numbers = sum(is_value(level.strip()) or level.upper() in ("TRUE", "FALSE") for level in levels)
    again = None if levels and 2 * numbers >= len(levels) else written(are_abbreviations(levels))
    return cells if again is None else again
