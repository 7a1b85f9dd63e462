"""Deciding what a file's column holds, from all of its cells."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import polars as pl

from mhdc_core.arrays import Ints
from mhdc_core.data.tables.cells import Ambiguity, TypedColumn
from mhdc_core.data.tables.file_format import DecimalMarks
from mhdc_core.data.tables.labels import Labels, widened
from mhdc_core.data.tables.na_labels import QUOTED_NA, are_abbreviations
from mhdc_core.data.tables.numerals import MISSING, MISSING_AMONG_NUMBERS, OTHER, SPACERS, WITH
from mhdc_core.data.tables.texts import LONG, Texts, differ_only_in_digits, factorised, series_of

_LIKE_A_NUMBER = f"^[-+−]?(?:(?:[0-9.,０-９．，－＋]|{SPACERS})+(?:[eE].*)?$|(?i:inf|nan))"
# Numbers as East Asian keyboards type them.
_FULL_WIDTH = "^[-+.,0-9－＋．，]*[０-９][-+.,0-9－＋．，０-９]*$"
DECIMALS_OR_THOUSANDS = "could hold decimals or thousands"
_POINTS = DecimalMarks(".", None, True)
_FLAGGED = (
    "was read with decimal commas, but each cell looks like a value and a quality flag. If so, the estimate "
    'is wrong: split them into two columns. If not, set [read] decimal to ","'
)
_LOST_NA = (
    "has NA among abbreviations, read as missing. If it is a level, such as Namibia, put it in quotation "
    "marks in a text file, or list the column under [missing] as_level"
)
_CHOOSE = 'Set [read] decimal to "." or ",".'


def typed(series: pl.Series, as_text: bool, marks: DecimalMarks, missing: Collection[str]) -> TypedColumn:
    column = _typed(series, as_text, marks, missing)
    if series.dtype != pl.String:
        return column
    if column.chunks and not marks.given and _has_flags(series):
        return replace(column, note=_FLAGGED)
    if column.labels and "NA" not in missing and are_abbreviations(column.labels.levels):
        return replace(column, note=_LOST_NA) if (series == "NA").any() else column
    return column


def _has_flags(series: pl.Series) -> bool:
    """Whether the cells are like +0123,5: of one width, and padded or with much the same last digit."""
    cells = series.drop_nulls().head(1000)
    cells = cells.filter(~cells.is_in(MISSING))
    if not len(cells) or not cells.str.contains("^[-+]?[0-9]{2,},[0-9]$").all():
        return False
    flags = cells.str.tail(1)
    alike = cells.n_unique() > 20 and any((flags == digit).sum() > 0.8 * len(cells) for digit in "123456789")
    return cells.str.len_bytes().n_unique() == 1 and bool(alike or cells.str.contains(r"^(?:\+|-?0)").any())


def _typed(series: pl.Series, as_text: bool, marks: DecimalMarks, missing: Collection[str]) -> TypedColumn:
    dtype = series.dtype
    if isinstance(dtype, pl.Datetime | pl.Date):
        moments = series if isinstance(dtype, pl.Datetime) else series.cast(pl.Datetime("ms"))
        seconds = np.floor(moments.dt.epoch("ms").cast(pl.Float64).to_numpy() / 1000 + 0.5)
        return TypedColumn(stamps=seconds, zoned=getattr(dtype, "time_zone", None) is not None)
    if dtype.is_numeric() and not (as_text and dtype.is_integer()):
        return TypedColumn((series if dtype.is_float() else series.cast(pl.Float64)).get_chunks())
    if isinstance(dtype, pl.Enum) and len(dtype.categories):
        codes = series.to_physical().cast(pl.Int64).fill_null(-1).to_numpy()
        return TypedColumn(labels=Labels(codes, tuple(dtype.categories), declared=True, ordered=True))
    if isinstance(dtype, pl.Enum | pl.Categorical):
        return TypedColumn(labels=replace(labels_of(series), declared=True))
    if dtype == pl.String and len(series) > LONG and (labels := _plain_labels(series, as_text, missing)):
        return TypedColumn(labels=labels)
    text = _text(series, missing)
    if as_text or dtype != pl.String:
        return TypedColumn(labels=_coded(text))
    return _numbers_or_labels(text, marks)


def retyped(labels: Labels, marks: DecimalMarks = _POINTS) -> TypedColumn:
    """Cells that were joined or picked after they were typed: numbers, if a file of just these gave them."""
    if labels.declared:
        return TypedColumn(labels=labels)
    levels = pl.concat([series_of(labels.levels), pl.Series([None], dtype=pl.String)])
    found = _numbers_or_labels(levels.gather(labels.codes), marks)
    return TypedColumn(labels=labels) if found.ambiguity and marks is _POINTS else found


def _plain_labels(series: pl.Series, as_text: bool, missing: Collection[str]) -> Labels | None:
    """A short cut for columns whose kind a few cells show: those of words, and of a logger's times."""

    def only_words(cells: pl.Series) -> bool:
        return as_text or (cells.count() > 0 and not cells.str.contains(_LIKE_A_NUMBER).any())

    head = series.head(1000)
    if not only_words(_text(head, missing)):
        return None
    if head.n_unique() < 200:
        codes, levels = factorised(series)
        if not only_words(levels := _text(levels, missing)):
            return None
        tidy = _coded(levels)
        same = np.array_equal(tidy.codes, np.arange(len(levels)))
        return Labels(codes if same else np.append(tidy.codes, -1)[codes], tidy.levels)
    first = head[0] or ""
    bare = first.isascii() and first.isprintable() and first == first.strip()
    if bare and all(len(code) != len(first) for code in (*MISSING, *missing)):
        return _labels(*_ranked(series)) if differ_only_in_digits(series) else None
    return None


def labels_of(series: pl.Series) -> Labels:
    if series.dtype.is_float():
        return Labels.of_numbers(widened(series.to_numpy()))
    few = series.dtype == pl.String and len(series) > LONG and _plain_labels(series, True, ())
    return few or _coded(_text(series, ()))


def _text(series: pl.Series, missing: Collection[str]) -> pl.Series:
    if series.dtype == pl.Boolean:
        return series.cast(pl.String).str.to_uppercase()
    if series.dtype.is_nested() or series.dtype in (pl.Binary, pl.Duration):
        return pl.Series([None if cell is None else str(cell) for cell in series.to_list()], dtype=pl.String)
    text = series.cast(pl.String).str.strip_chars()
    # One pass finds the gaps and the label.
    if not text.is_in([*MISSING, *missing, QUOTED_NA]).any():
        return text
    return _without(text, text.is_in([*MISSING, *missing])).replace(QUOTED_NA, "NA")


def _without(text: pl.Series, gaps: pl.Series) -> pl.Series:
    return text.set(gaps.fill_null(False), None) if gaps.any() else text


def _ranked(text: pl.Series) -> tuple[Ints, pl.Series]:
    if not text.null_count() and (text[1:] > text[:-1]).all():
        # Times in order need neither hashing nor sorting.
        return np.arange(len(text)), text
    codes = text.rank("dense").cast(pl.Int64).fill_null(0).to_numpy() - 1
    rows = np.empty(codes.max() + 2, dtype=np.int64)
    rows[codes] = np.arange(len(codes))
    return codes, text[rows[:-1]]


def _labels(codes: Ints, levels: pl.Series) -> Labels:
    return Labels(codes, Texts(levels) if len(levels) > LONG else tuple(levels.to_list()))


def _coded(text: pl.Series) -> Labels:
    codes, levels = factorised(text) if text.head(1000).n_unique() < 200 else _ranked(text)
    if levels.str.contains("[^ -~]").any():
        spelt = levels.str.normalize("NFC").str.replace_many(["\u00a0", "\r\n"], [" ", "\n"])
        if (spelt != levels).any():
            return _coded(text.replace(levels, spelt))
    return _labels(codes, levels)


def _numbers_or_labels(text: pl.Series, marks: DecimalMarks) -> TypedColumn:
    if (wide := text.str.contains(_FULL_WIDTH)).any():
        text = text.str.normalize("NFKC").zip_with(wide.fill_null(False), text)
    if text.count() and not text.str.contains(_LIKE_A_NUMBER).any():
        return TypedColumn(labels=_coded(text))
    mark = marks.likely or (None if text.str.contains(".", literal=True).any() else ".")
    if mark and not text.str.contains(OTHER[mark], literal=True).any():
        numbers = (text if mark == "." else text.str.replace(",", ".", literal=True)).cast(
            pl.Float64, strict=False
        )
        if numbers.null_count() == text.null_count():
            return TypedColumn(numbers.get_chunks())
    fits = {each: text.str.contains(WITH[each]).fill_null(False) for each in WITH}
    numerals = fits["."] | fits[","]
    if not numerals.any():
        return (
            TypedColumn(labels=_coded(text))
            if text.count()
            else TypedColumn(text.cast(pl.Float64).get_chunks())
        )
    note = None
    dashes = text.is_in(MISSING_AMONG_NUMBERS).fill_null(False)
    if dashes.any() and 2 * numerals.sum() > text.count() - dashes.sum():
        text, note = (
            _without(text, dashes),
            "has dashes or other placeholders among its numbers, read as missing",
        )
    decided = _decide(text, fits, marks)
    if isinstance(decided, Ambiguity):
        return TypedColumn(labels=_coded(text), ambiguity=decided)
    grouped = fits[decided] & text.str.contains(OTHER[decided], literal=True)
    if grouped.any() and not marks.given and not (fits[decided] & ~fits[OTHER[decided]]).any():
        note = f'has "{OTHER[decided]}" read as a separator of thousands, to agree with the other columns'
    plain = text.str.replace_all(f"[{OTHER[decided]}]|{SPACERS}", "").str.replace_many([",", "−"], [".", "-"])
    if numerals.sum() == text.count():
        return TypedColumn(plain.cast(pl.Float64).get_chunks(), note=note)
    # The words may yet prove to be codes for missing, and the numbers must be right if they do.
    return TypedColumn(labels=_coded(plain.zip_with(numerals, text)), note=note)


def _decide(text: pl.Series, fits: dict[str, pl.Series], marks: DecimalMarks) -> str | Ambiguity:
    """A column's decimal mark, from the user, or its own cells, or the other numbers that are read."""
    only = {mark: fits[mark] & ~fits[OTHER[mark]] for mark in fits}
    if marks.given:
        if (against := only[OTHER[marks.given]]).any():
            return Ambiguity(
                "has another decimal mark than [read] decimal", _first(against), "Correct that key."
            )
        return marks.given
    if only["."].any() and only[","].any():
        rarer = min(only.values(), key=lambda rows: rows.sum())
        return Ambiguity("mixes decimal points and decimal commas", _first(rarer), "Write them all one way.")
    if own := [mark for mark in only if only[mark].any()]:
        return own[0]
    unsure = fits["."] & text.str.contains("[.,]")
    if not unsure.any() or (marks.point_is_plain and not marks.shown and not text.str.contains(",").any()):
        return "."
    if marks.shown:
        grouped = unsure & text.str.contains(OTHER[marks.shown], literal=True)
        # A program that separates thousands does so in every number of four digits or more.
        if not grouped.any() or not text.str.contains("^[-+]?[0-9]{4,}$").any():
            return marks.shown
    return Ambiguity(DECIMALS_OR_THOUSANDS, _first(unsure), _CHOOSE)


def _first(rows: pl.Series) -> int:
    return int(rows.arg_true()[0])
