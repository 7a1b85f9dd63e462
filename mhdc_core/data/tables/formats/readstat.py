"""Stata, SPSS and SAS files, through pyreadstat."""

import codecs
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from mhdc_core.data.tables.content import Content, size_of, slice_of, too_large
from mhdc_core.data.tables.formats import xport
from mhdc_core.data.tables.formats.display_formats import as_shown
from mhdc_core.data.tables.formats.readstat_process import Facts, ParseError, parse
from mhdc_core.data.tables.formats.signatures import PORTABLE, SAS, SPSS, STATA, XPORT, catalog_beside
from mhdc_core.data.tables.formats.stored import VALUE_BYTES, StoredTable, lacks_extra, most_rows
from mhdc_core.data.tables.formats.value_labels import DECLARED, StoredColumn, with_labels
from mhdc_core.data.tables.options import Reading, ReadOptions
from mhdc_core.data.tables.unreadable import UnreadableError, damaged

_CATALOG = "SAS catalog"
_READERS = {
    STATA: "read_dta",
    SPSS: "read_sav",
    PORTABLE: "read_por",
    SAS: "read_sas7bdat",
    XPORT: "read_xport",
    _CATALOG: "read_sas7bcat",
}
_TYPES = {"string": pl.String, "float": pl.Float32, "double": pl.Float64}
# Cells arrive as Python's objects, which take four times the room, so only this many are read at a time.
_BATCH_CELLS = 10_000_000
_LABELS_LOST = "found none of the value labels that the file names for {}, and kept the codes"


class ReadStatFile(StoredTable):
    def __init__(
        self, kind: str, content: Content, path: Path, options: ReadOptions, compression: str | None
    ) -> None:
        super().__init__()
        self._kind, self._encoding, member = kind, options.encoding, None
        if kind == XPORT:
            content, member = xport.one_member(slice_of(content), options.table)
        _check_end(kind, content)
        self._content = content
        declared = {"user_missing": True} if kind == SPSS else {}
        self._facts = facts = self._parse(kind, content, metadataonly=True, **declared)[1]
        self._labels = facts.value_labels
        if kind == SAS and (catalog := catalog_beside(path)):
            self._labels = self._parse(_CATALOG, catalog)[1].value_labels
            self.notes = ("looked for value labels in the SAS catalog beside the file",)
        self._rows: int | None = facts.number_rows
        if kind == XPORT:
            self._rows = xport.row_count(slice_of(content), sum(facts.variable_storage_width.values()))
        if not facts.column_names:
            raise damaged(kind)
        self.headers = [name.strip() for name in facts.column_names]
        self.reading = Reading(kind, compression, table=member)

    def _parse(self, kind: str, content: Content, **settings: Any) -> tuple[dict[str, list[Any]], Facts]:
        if kind != _CATALOG:
            settings["disable_datetime_conversion"] = True
        # Text that is not what the file says it is has nearly always come from Windows.
        for encoding in [_iconv_name(self._encoding)] if self._encoding else [None, "WINDOWS-1252"]:
            if encoding and kind != PORTABLE:
                settings["encoding"] = encoding
            try:
                return parse(_READERS[kind], content, **settings)
            except ParseError as error:
                if re.match("ModuleNotFoundError|ImportError", str(error)):
                    raise lacks_extra(f"a {kind} file") from None
                if re.match("MemoryError", str(error)):
                    raise too_large() from None
                if re.search("Unicode|encoding|character set", str(error)):
                    continue
                if kind == _CATALOG:
                    advice = "Copy it again, or move it away to read the codes without their labels."
                    raise UnreadableError("has a damaged SAS catalog beside it", advice) from None
                raise damaged(kind) from None
        raise UnreadableError(
            "holds text in an unknown encoding",
            'Export it again if it is damaged, or else set [read] encoding to a name such as "gbk".',
        )

    def _load(self, places: Sequence[int]) -> Mapping[int, StoredColumn]:
        names = {place: self._facts.column_names[place] for place in places}
        widths = self._facts.variable_storage_width
        most = most_rows(sum(max(VALUE_BYTES, widths[name]) for name in names.values()))
        if (self._rows or 0) > most:
            raise too_large()
        found: dict[int, StoredColumn] = {}
        # A file that does not state its length is measured by its first column.
        while waiting := [place for place in places if place not in found]:
            batch = waiting[: max(1, _BATCH_CELLS // self._rows) if self._rows else 1]
            wanted = [names[place] for place in batch]
            cells = self._parse(self._kind, self._content, usecols=wanted, row_limit=most + 1)[0]
            rows = len(cells.get(wanted[0], ()))
            if rows > most:
                raise too_large()
            if list(cells) != wanted or (self._kind != XPORT and rows != (self._rows or rows)):
                raise damaged(self._kind)
            self._rows = rows
            found |= {place: self._column(names[place], cells.pop(names[place])) for place in batch}
        return found

    def _column(self, name: str, cells: list[Any]) -> StoredColumn:
        facts = self._facts
        series = pl.Series(name, cells, dtype=_TYPES.get(facts.readstat_variable_types[name], pl.Int64))
        display = facts.original_variable_types[name] or ""
        if series.dtype == pl.String:
            series = series.str.strip_chars().replace("", None)
        else:
            series = as_shown(
                series.fill_nan(None) if series.dtype.is_float() else series, self._kind, display
            )
        label_set = facts.variable_to_label.get(name, "")
        labels = self._labels.get(label_set) or self._labels.get(label_set.upper().rstrip("0123456789."), {})
        column = with_labels(series, labels)
        if name in facts.missing_ranges and series.has_nulls():
            return replace(column, notes=(*column.notes, DECLARED))
        return (
            replace(column, notes=(_LABELS_LOST,))
            if self._kind == STATA and label_set and not labels
            else column
        )

    def held_bytes(self) -> int:
        return super().held_bytes() + (len(self._content) if isinstance(self._content, bytes) else 0)


def _check_end(kind: str, content: Content) -> None:
    """Two formats mark their end. ReadStat does not insist on the mark."""
    tail = slice_of(content, max(0, size_of(content) - 256)).rstrip(b"\0\x1a \r\n")
    tagged = kind == STATA and slice_of(content, 0, 1) == b"<"
    if (tagged and not tail.endswith(b"</stata_dta>")) or (kind == PORTABLE and not tail.endswith(b"Z")):
        raise damaged(kind)


def _iconv_name(encoding: str) -> str:
    try:
        name = codecs.lookup(encoding).name
    except LookupError:
        return encoding
    return "WINDOWS-1252" if name == "iso8859-1" else name.upper().replace("EUC_", "EUC-")
