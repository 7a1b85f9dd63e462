"""Text whose fields have a separator between them: CSV, TSV and the like."""

import codecs
import copy
import csv
import io
import itertools
import re
from array import array
from collections import Counter, deque
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import polars as pl

from mhdc_core.data.tables.content import CHUNK, Content, as_utf8, for_polars, size_of, slice_of, stream_of
from mhdc_core.data.tables.file_format import FileReader, marks_of, omission_notes
from mhdc_core.data.tables.na_labels import has_quoted_na, with_marks_kept, with_na_labels
from mhdc_core.data.tables.numerals import MISSING, is_number, marks_shown
from mhdc_core.data.tables.options import Reading, ReadOptions
from mhdc_core.data.tables.position import FOOTER_ROWS, PREVIEW_ROWS, Record, find_position
from mhdc_core.data.tables.records import NO_SEPARATOR, find_separator, is_separator, records_of
from mhdc_core.data.tables.regular_text import LineShape, count_regular
from mhdc_core.data.tables.stacked import Parts, may_interrupt
from mhdc_core.data.tables.unreadable import UnreadableError, no_rows

LINE_BYTES = 1 << 22
_HINT = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_COUNTER = re.compile(r"(?i)no\.?|nr|id|index|row|obs|record|#")


@dataclass(frozen=True)
class _Body:
    """Rows that are safe for polars: after `skip` lines of `content`, one for each of `lines`."""

    content: Content
    separator: str
    skip: int
    lines: Sequence[int]
    quoted: bool = True
    may_hold_na: bool = True


class DelimitedFile(FileReader):
    def __init__(self, content: Content, options: ReadOptions, compression: str | None) -> None:
        self._content, encoding = as_utf8(content, options.encoding)
        skip = options.skip or 0
        lines = list(itertools.islice(self._lines(skip), PREVIEW_ROWS))
        hint = _HINT.fullmatch(lines[0]) if lines else None
        if hint:
            lines[0] = "\n"
        self._separator = options.separator or (hint[1] if hint else find_separator(lines))
        if not is_separator(self._separator):
            advice = 'Set [read] separator to one character, such as ";" or "\\t".'
            raise UnreadableError("is given a separator that cannot be used", advice, quoted=self._separator)
        records = list(records_of(lines, self._separator, skip + 1, strict=False))
        if len(lines) == PREVIEW_ROWS:
            # The preview may end inside a quotation.
            records = records[:-1]
        self._position = position = find_position(records, options.skip)
        self._header_text = lines[position.header.line - skip - 1].rstrip("\r\n").encode()
        self.headers, self.units = self._align()
        columns = itertools.zip_longest(*(record.cells for record in position.body[:100]), fillvalue="")
        self.marks = dict(enumerate(map(marks_shown, columns)))
        self._decimal = options.decimal
        shown = frozenset[str]().union(*self.marks.values())
        decimal = options.decimal or (min(shown) if len(shown) == 1 else None)
        self.reading = Reading(
            "TSV" if self._separator == "\t" else "CSV",
            compression,
            encoding,
            None if self._separator == NO_SEPARATOR else self._separator,
            decimal,
            position.header.line,
            position.units and position.units.line,
        )

    def _lines(self, skip: int) -> Iterator[str]:
        with io.TextIOWrapper(stream_of(self._content), "utf-8-sig", newline="") as stream:
            for number, line in enumerate(iter(lambda: stream.readline(LINE_BYTES), ""), 1):
                if len(line) == LINE_BYTES:
                    advice = "Save it as a table, with one line for each row."
                    raise UnreadableError("has a line longer than 4 MiB", advice, f"line {number}")
                if number > skip:
                    yield line.lstrip("\ufeff").rstrip("\x1a")

    def _align(self) -> tuple[list[str | None], list[str]]:
        """The header and the units, with an entry for each field of a row of data."""
        position = self._position
        names, units = list(position.header.cells), position.units.cells if position.units else []
        widths = Counter(len(record.cells) for record in position.body)
        width = max(widths, key=lambda each: (widths[each], each == len(names)), default=len(names))
        rows = [cells for _, cells in position.body if len(cells) == width]
        if names[0].startswith("#") and names[0][1:].strip():
            names[0] = names[0][1:].strip()
        if not any(names[width:]):
            del names[width:]
        if width > len(names) and not any(any(cells[len(names) :]) for cells in rows):
            names += [""] * (width - len(names))
        elif width == len(names) + 1 and self._has_row_names(rows):
            names, units = ["", *names], ["", *units]
            self.notes += (
                "took the first field of each line as R's row name, since the header is one short",
            )
        return [
            name if name or any(cells[place : place + 1] != [""] for cells in rows) else None
            for place, name in enumerate(names)
        ], units

    def _has_row_names(self, rows: Sequence[Sequence[str]]) -> bool:
        """A header that has merely lost a name must not shift the others, so the signs have to be clear."""
        firsts = [cells[0] for cells in rows]
        if len(set(firsts)) < max(2, len(firsts)) or _COUNTER.fullmatch(self._position.header.cells[0]):
            return False
        if all(first.isascii() and first.isdigit() and len(first) < 8 for first in firsts):
            if firsts == [str(row + 1) for row in range(len(firsts))]:
                return True
        elif 0 in self._position.value_columns:
            return False
        return next(self._lines(self._position.body[0].line - 1)).startswith('"')

    @cached_property
    def _plain(self) -> set[int]:
        """Columns that start with bare numbers. This only saves time: a wrong guess is read again as text."""
        rows = [cells for _, cells in self._position.body[:50] if len(cells) == len(self.headers)]
        return {
            place
            for place, cells in enumerate(zip(*rows, strict=True))
            if all(cell in MISSING or is_number(cell) for cell in cells)
        }

    @cached_property
    def _body(self) -> _Body:
        if not self._position.body:
            raise no_rows(f"line {self._position.header.line}")
        return self._regular_body() or self._tidied_body()

    def _regular_body(self) -> _Body | None:
        if self._separator == " ":
            return None
        first = self._position.body[0].line
        with stream_of(self._content) as stream:
            deque(itertools.islice(stream, first - 1), maxlen=0)
            start = stream.tell()
        offset = max(start, size_of(self._content) - CHUNK)
        tail = slice_of(self._content, offset).rstrip(b"\r\n")
        lines = codecs.decode(tail, "utf-8", "replace").split("\n")[offset > start :][-FOOTER_ROWS:]
        # Their true numbers matter only where they are in the preview too.
        line = first + tail.count(b"\n") + 1 - len(lines) if offset == start else first + PREVIEW_ROWS
        last = [record for record in records_of(lines, self._separator, line, False) if any(record.cells)]
        if self._position.footer(last) or self._position.has_summaries(last) or b"\x1a" in tail:
            return None
        shape = LineShape(
            self._separator, len(self.headers), self._header_text, self._position.value_place, self._is_plain
        )
        found = count_regular(self._content, start, offset + len(tail), shape)
        if found is None or not found.rows:
            return None
        numbers = range(first, first + found.rows)
        return _Body(self._content, self._separator, first - 1, numbers, found.quoted, found.lettered)

    def _is_plain(self, line: bytes) -> bool:
        record = next(records_of([line.decode(errors="replace").lstrip("\ufeff")], self._separator, 1, False))
        return any(record.cells) and not may_interrupt(self._position, record.cells)

    def _tidied_body(self) -> _Body:
        """The rows written again as plain CSV. It is several times slower, and finds the line at fault."""
        position, numbers = self._position, array("q")
        first = position.body[0].line
        text = io.TextIOWrapper(buffer := io.BytesIO(), "utf-8", newline="")
        writer = csv.writer(text, lineterminator="\r\n")
        parts = Parts(position, "line")
        comments = not all(record.cells[0].startswith("#") for record in position.body[:3])
        last: deque[Record] = deque()
        totals = 0

        def write(record: Record) -> None:
            nonlocal totals
            if position.is_summary(record.cells):
                totals += 1
            else:
                writer.writerow(self._fitted(record))
                numbers.append(record.line)

        for record in parts.rows(records_of(self._lines(first - 1), self._separator, first, strict=True)):
            cells = record.cells
            if comments and cells[0][:1] == "#" and cells[0] not in MISSING and self._is_comment(cells):
                continue
            last.append(record)
            if len(last) > FOOTER_ROWS:
                write(last.popleft())
        footer = position.footer(list(last))
        for record in itertools.islice(last, len(last) - footer):
            write(record)
        if not numbers:
            raise no_rows(f"line {position.header.line}")
        self.notes += omission_notes(footer, totals) + parts.notes
        text.flush()
        return _Body(buffer.getvalue(), ",", 0, numbers)

    def _is_comment(self, cells: Sequence[str]) -> bool:
        return len(cells) != len(self.headers) or (len(cells) > 1 and not any(cells[1:]))

    def _fitted(self, record: Record) -> list[str]:
        cells, width = record.cells, len(self.headers)
        if len(cells) == width:
            return cells
        # A line may lack the trailing separator of the others, unless it could be short of a field instead.
        if (
            len(cells) < width
            and cells[-1]
            and not any(name is not None for name in self.headers[len(cells) :])
        ):
            return cells + [""] * (width - len(cells))
        if len(cells) < width:
            problem, advice = "too few", "If it is cut off, export it again. Otherwise complete the line"
        else:
            problem, advice = "too many", "Put quotation marks round a field that holds the separator"
        raise UnreadableError(
            f"has {problem} fields",
            f"{advice}, or correct [read] separator or skip.",
            f"line {record.line}: {len(cells)}, where the header has {width}",
        )

    def columns(self, places: Collection[int], as_text: Collection[int]) -> dict[int, pl.Series]:
        numeric = set(places).difference(as_text)
        numeric &= self._plain if marks_of(self, numeric, self._decimal).likely == "." else set()
        try:
            frame = self._parse(places, numeric)
        except pl.exceptions.PolarsError:
            frame = self._parse(places, ())
        if frame.height != len(self._body.lines):
            raise UnreadableError("changed while it was being read", "Try again, or read a copy.")
        return {p: with_na_labels(frame.get_column(str(p)), partial(self._written, p)) for p in places}

    def _written(self, place: int, abbreviated: bool) -> pl.Series | None:
        """A column with each NA as written. Unless `abbreviated`, only one in quotes is of interest."""
        if (quoting := self._quoting) is not None and (abbreviated or not self._quotes_missing):
            return quoting._parse([place], (), keeps_na=True).to_series()
        return self._parse([place], (), keeps_na=True).to_series() if abbreviated else None

    @cached_property
    def _quoting(self) -> "DelimitedFile | None":
        """The same file, in which a quoted NA keeps its marks, if it has any."""
        if not self._body.quoted or not has_quoted_na(self._content):
            return None
        marked = with_marks_kept(slice_of(self._content, 0))
        # The marks must not change what is taken for the header, and so for the rows.
        other = copy.copy(self)
        vars(other).pop("_body")
        other._content = marked
        return other if len(other._body.lines) == len(self._body.lines) else None

    @cached_property
    def _quotes_missing(self) -> bool:
        """Whether the file quotes numbers too, and has NA among them, so that its marks show nothing."""
        line = next(self._lines(self._position.body[0].line - 1))
        rows = [cells for _, cells in self._position.body if len(cells) == len(self.headers)]
        gaps = any("NA" in cells and any(map(is_number, cells)) for cells in zip(*rows, strict=True))
        return gaps and line.count('"') >= 2 * len(self.headers)

    def _parse(
        self, places: Collection[int], numeric: Collection[int], keeps_na: bool = False
    ) -> pl.DataFrame:
        body = self._body
        rows = pl.scan_csv(
            for_polars(body.content),
            has_header=False,
            separator=body.separator,
            skip_lines=body.skip,
            quote_char='"' if body.quoted else None,
            schema={str(p): pl.Float64 if p in numeric else pl.String for p in range(len(self.headers))},
            null_values=None if keeps_na else [code for code in MISSING[1:] if code in self._codes] or None,
            glob=False,
        )
        # Blank lines at the end come as rows.
        return rows.select([str(place) for place in places]).collect().head(len(body.lines))

    @cached_property
    def _codes(self) -> set[str]:
        """The spellings of a missing value to look for at once. Each one slows every cell."""
        usual = {"NA"} if self._body.may_hold_na else set()
        return usual.union(*(record.cells for record in self._position.body))

    def place(self, row: int) -> str:
        return f"line {self._body.lines[row]}"

    def held_bytes(self) -> int:
        contents = [self._content, *([self._body.content] if "_body" in vars(self) else [])]
        quoting = vars(self).get("_quoting")
        held = sum(len(content) for content in contents if isinstance(content, bytes))
        return held + (int(quoting.held_bytes()) if quoting else 0)
