"""A data frame in an .rds or .RData file. rdata parses it into plain records, and nothing is evaluated."""

import codecs
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from mhdc_core.data.tables.content import Content, slice_of, too_large
from mhdc_core.data.tables.formats.signatures import R
from mhdc_core.data.tables.formats.stored import (
    DAY,
    VALUE_BYTES,
    StoredTable,
    chosen_table,
    lacks_extra,
    moments,
    most_rows,
    times_of_day,
)
from mhdc_core.data.tables.formats.value_labels import DECLARED, StoredColumn, with_labels
from mhdc_core.data.tables.options import Reading, ReadOptions
from mhdc_core.data.tables.unreadable import UnreadableError, damaged
from mhdc_core.runtime.memory import require

TEXT_CELLS = 10_000_000
# What the parser holds for each cell of text, and how such a cell starts: ASCII, UTF-8, Latin-1, or other.
_TEXT_BYTES = 400
_TEXT_STARTS = (b"\0\x04\0\x09", b"\0\0\x80\x09\0\0", b"\0\0\x40\x09\0\0", b"\0\0\0\x09\xff\xff\xff\xff")
_LATIN_1, _UTF_8 = 1 << 2, 1 << 3
_ALONE = "Save the data frame alone with saveRDS(), or as CSV."
_LOCAL = "took the times in {} in UTC. Hours and dates are local only if [time] zone is given"


class RFile(StoredTable):
    def __init__(self, content: Content, options: ReadOptions, compression: str | None) -> None:
        super().__init__()
        data = slice_of(content)
        parsed = _parsed(data)
        self._encoding = options.encoding or parsed.extra.encoding or "utf-8"
        try:
            codecs.lookup(self._encoding)
        except LookupError:
            self._encoding = "utf-8"
        try:
            frames = dict(self._frames(parsed.object))
            name = chosen_table(list(frames), None if "" in frames else options.table, "data frame")
            frame = frames[name]
            attributes = self._attributes(frame)
            self.headers = [(header or "").strip() for header in self._values(attributes["names"])]
            rows = _row_count(attributes["row.names"].value)
            if len(self.headers) != len(frame.value):
                raise damaged(R)
            if rows > most_rows(VALUE_BYTES * len(self.headers)):
                raise too_large()
            self._loaded = {place: self._column(each, rows) for place, each in enumerate(frame.value)}
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
            raise damaged(R) from None
        self.reading = Reading(R, compression, table=name or None)

    def _load(self, places: Sequence[int]) -> Mapping[int, StoredColumn]:
        raise UnreadableError("holds a data frame with no columns", "Export the data again.")

    def _frames(self, top: Any) -> Iterator[tuple[str, Any]]:
        """The data frames among a workspace's objects, or in a named list, or the one that is the file."""
        named = [("", top)] if _kind(top) != "LIST" else list(self._pairs(top))
        for name, each in named:
            if self._is_frame(each):
                yield name, each
            elif _kind(each) == "VEC" and not (attributes := self._attributes(each)).keys() - {"names"}:
                parts = self._values(attributes["names"]) if attributes else ()
                for part, inner in zip(parts, each.value, strict=False):
                    if part and self._is_frame(inner):
                        yield f"{name}${part}" if name else part, inner

    def _is_frame(self, record: Any) -> bool:
        return _kind(record) == "VEC" and "data.frame" in self._classes(record)

    def _pairs(self, link: Any) -> Iterator[tuple[str, Any]]:
        while link is not None and _kind(link) == "LIST":
            symbol = link.tag.referenced_object or link.tag
            yield self._text(symbol.value) or "", link.value[0]
            link = link.value[1]

    def _attributes(self, record: Any) -> dict[str, Any]:
        return dict(self._pairs(record.attributes))

    def _classes(self, record: Any) -> list[str]:
        classes = self._attributes(record).get("class")
        return [] if classes is None else self._values(classes)

    def _text(self, record: Any) -> str | None:
        if record.value is None:
            return None
        flags = record.info.gp
        try:
            return str(
                record.value.decode(
                    "cp1252" if flags & _LATIN_1 else "utf-8" if flags & _UTF_8 else self._encoding
                )
            )
        except UnicodeDecodeError:
            return str(record.value.decode("cp1252", "replace"))

    def _values(self, record: Any) -> list[Any]:
        return (
            [self._text(each) for each in record.value] if _kind(record) == "STR" else record.value.tolist()
        )

    def _column(self, record: Any, rows: int) -> StoredColumn:
        kind, attributes, classes = _kind(record), self._attributes(record), self._classes(record)
        if kind not in ("STR", "LGL", "INT", "REAL") or (len(record.value) != rows and "dim" in attributes):
            # As text, a list or a matrix is refused like any other unusable column.
            return StoredColumn(pl.repeat("(not a plain column)", rows, eager=True))
        if len(record.value) != rows:
            raise damaged(R)
        if kind == "STR":
            series = pl.Series(self._values(record), dtype=pl.String)
        elif "integer64" in classes:
            series = pl.Series(record.value.view(np.int64)).replace(np.iinfo(np.int64).min, None)
        else:
            gaps = np.isnan(record.value) if kind == "REAL" else np.ma.getmaskarray(record.value)
            series = pl.Series(np.ma.getdata(record.value)).set(pl.Series(gaps), None)
        if "factor" in classes:
            levels = [(level or "").strip() or None for level in self._values(attributes["levels"])]
            if not series.is_between(1, len(levels)).all():
                raise damaged(R)
            order = pl.Enum(list(dict.fromkeys(filter(None, levels))))
            return StoredColumn(pl.Series(levels, dtype=pl.String).cast(order).gather(series - 1))
        if "Date" in classes:
            return StoredColumn(moments(series.cast(pl.Float64).floor() * DAY))
        if "POSIXct" in classes:
            zone = self._values(attributes["tzone"])[0] if "tzone" in attributes else ""
            return StoredColumn(moments(series, "UTC"), notes=() if zone in ("UTC", "GMT") else (_LOCAL,))
        if "hms" in classes or "ITime" in classes:
            return StoredColumn(times_of_day(series))
        return self._labelled(series, attributes)

    def _labelled(self, series: pl.Series, attributes: Mapping[str, Any]) -> StoredColumn:
        """With the value labels and the missing values that haven keeps from a Stata, SPSS or SAS file."""
        whole = series.count()
        if "na_values" in attributes:
            declared = pl.Series(self._values(attributes["na_values"]), strict=False).cast(series.dtype)
            series = series.set(series.is_in(declared.implode()).fill_null(False), None)
        if "na_range" in attributes:
            series = series.set(
                series.is_between(*self._values(attributes["na_range"])).fill_null(False), None
            )
        labels = {}
        if (codes := attributes.get("labels")) is not None and (
            names := self._attributes(codes).get("names")
        ):
            pairs = zip(self._values(codes), self._values(names), strict=True)
            labels = {code: label for code, label in pairs if code is not None and label}
        column = with_labels(series, labels)
        return replace(column, notes=(*column.notes, DECLARED)) if series.count() < whole else column


def _kind(record: Any) -> str:
    return str(record.info.type.name)


def _row_count(row_names: Any) -> int:
    """R stores the row names 1 to n as NA and ±n."""
    compact = len(row_names) == 2 and row_names[0] is np.ma.masked
    return abs(int(row_names[1])) if compact else len(row_names)


def _parsed(data: bytes) -> Any:
    try:
        from rdata.parser import DEFAULT_ALTREP_MAP, parse_data
    except ImportError:
        raise lacks_extra("an R file") from None

    texts, left = sum(map(data.count, _TEXT_STARTS)), most_rows(VALUE_BYTES)

    def check_texts() -> None:
        if texts > TEXT_CELLS:
            advice = "Make its text columns factors, or save it as CSV or Parquet."
            raise UnreadableError(f"holds more than {TEXT_CELLS:,} cells of text", advice)
        require(3 * len(data) + _TEXT_BYTES * texts, "Reading an R file", advice="Save it as CSV or Parquet.")

    def sequence(state: Any, name: bytes) -> Any:
        """1:n is stored as its length, its start and its step."""
        nonlocal left
        length, start, step = state.value
        if (left := left - abs(length)) < 0:
            raise too_large()
        info, one = DEFAULT_ALTREP_MAP[name](replace(state, value=np.array([1.0, start, 1.0])))
        return info, (start + step * np.arange(length)).astype(one.dtype)

    def numbers_as_text(state: Any) -> Any:
        """as.character() of numbers is stored as those numbers."""
        nonlocal texts
        numbers = state.value[0].value
        texts += len(numbers)
        check_texts()
        gaps = np.isnan(np.ma.filled(numbers.astype(np.float64), np.nan))
        plain = replace(state.value[0], value=np.ma.filled(numbers, 0))
        info, cells = DEFAULT_ALTREP_MAP[b"deferred_string"](replace(state, value=(plain, state.value[1])))
        return info, [
            replace(cell, value=None) if gap else cell for cell, gap in zip(cells, gaps, strict=True)
        ]

    check_texts()
    expansions = {
        **DEFAULT_ALTREP_MAP,
        b"compact_intseq": lambda state: sequence(state, b"compact_intseq"),
        b"compact_realseq": lambda state: sequence(state, b"compact_realseq"),
        b"deferred_string": numbers_as_text,
    }
    try:
        with warnings.catch_warnings(action="ignore"):
            return parse_data(data, altrep_constructor_dict=expansions)
    except (NotImplementedError, RecursionError, KeyError):
        raise UnreadableError("is damaged, or holds R objects that cannot be read", _ALONE) from None
    except (LookupError, TypeError, ValueError, AttributeError, AssertionError, OverflowError, NameError):
        raise damaged(R) from None
