"""Where a table lies among the rows of a file or a sheet: under titles and units, and above a footer."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from mhdc_core.data.tables.numerals import is_value, is_word
from mhdc_core.data.tables.units import is_unit
from mhdc_core.data.tables.unreadable import UnreadableError

PREVIEW_ROWS = 400
FOOTER_ROWS = 50
_SUMMARY = re.compile(
    r"(?i)(grand |sub)?(totals?|totale|sum|summe|gesamt|mean|average|avg|mittel(wert)?|moyenne|median"
    r"|min(imum)?|max(imum)?|std|s\.?d|stdev|count|n(?!.))\b[ .\w]{0,12}[.:]?"
)
_SUBTOTAL = re.compile(r"(?i)(sub[- ]?total|zwischensumme|sous-total)\b")
# As a spreadsheet labels the total of a group.
_GROUP_TOTAL = re.compile(r"(?i).* (total|sum|average|mean|ergebnis)")
# How the words of those labels begin.
TOTAL_STEMS = (
    *("tot", "sub", "sum", "ges", "mea", "ave", "avg", "mit", "moy", "med", "min", "max", "std", "cou"),
    *("zwi", "sou", "erg"),
)
_STEP = re.compile(r"(\d{1,4})(?::00){0,2}h?")
_REMARK = re.compile(r"[#*(©]|.*\w: |.*:$|(\S+ ){3}|\d+ (rows|records)|(?i:end\b)")
# Units that are common names of columns too.
_NAMES_TOO = {"y", "t", "u", "v", "a", "d", "year", "month", "day", "hour", "minute", "count", "rad", "ts"}
_PROCESSING = {"", "avg", "smp", "tot", "min", "max", "std", "wvc", "tmx", "tmn"}


class Record(NamedTuple):
    """The line on which a row starts, and its cells without their padding."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class TablePosition:
    """`body` previews the rows of data, and `value_columns` hold numbers or times there.

    `heading` is every row above the body.
    """

    header: Record
    units: Record | None
    body: Sequence[Record]
    value_columns: frozenset[int]
    heading: Sequence[Record]

    @cached_property
    def value_place(self) -> int:
        """The first of the columns of values."""
        return min(self.value_columns, default=0)

    def first_value(self, cells: Sequence[str]) -> str:
        """What a row has in that column."""
        return cells[self.value_place] if self.value_columns and self.value_place < len(cells) else ""

    def footer(self, last: Sequence[Record]) -> int:
        """How many of the `last` rows, none of them empty, are totals and remarks."""
        start = len(last)
        while start and self._is_footer(last[start - 1], last):
            start -= 1
        return len(last) - start if start else 0

    def is_summary(self, cells: Sequence[str]) -> bool:
        """Whether a row anywhere in the table is a total or a mean, by a label before its first value."""
        place, first = next((place, cell) for place, cell in enumerate(cells) if cell)
        if not first[-1].isalpha() and not first[0].isalpha():
            return False
        if place in self.value_columns:
            labelled = _is_total(first)
        elif (value := self.first_value(cells)) and place < self.value_place:
            # As in "North, Total", where the date should be. A single letter is likelier to be a flag.
            labelled = len(value) > 2 and self._labels_rows and _is_total(value)
        else:
            # As in "North Total" with no date. Elsewhere in a column of words, Total may be a level.
            labelled = not value and self._labels_rows and bool(_GROUP_TOTAL.fullmatch(f" {first}"))
        return bool(labelled or _SUBTOTAL.match(first)) and any(map(is_value, cells[place + 1 :]))

    @cached_property
    def _labels_rows(self) -> bool:
        """Whether every row of data has its first value, as it would a time, and no label like a total's."""
        return all(
            is_value(self.first_value(cells)) != any(map(_is_total, cells[: self.value_place + 1]))
            for _, cells in self.body
            if _filled(cells) > 1
        )

    def has_summaries(self, last: Sequence[Record]) -> bool:
        """Whether the preview or the `last` rows show any."""
        return any(self.is_summary(record.cells) for record in (*self.body, *last))

    def _is_footer(self, record: Record, last: Sequence[Record]) -> bool:
        place, first = next((place, cell) for place, cell in enumerate(record.cells) if cell)
        if not is_word(first):
            return False
        # The end of a table that was pasted from a page of Markdown.
        if record.cells == ["```"]:
            return True
        rows = {each.line: each.cells for each in (*self.body, *last) if each.line != record.line}
        others = [cells[place] for cells in rows.values() if place < len(cells)]
        if _SUMMARY.fullmatch(first):
            # In a column of names, Max may be a person.
            named = place not in self.value_columns and first.casefold().startswith(("min", "max", "sd", "n"))
            totalled = any(_SUMMARY.fullmatch(each) for each in others)
            return first not in others and (not named or totalled)
        values = sum(is_value(cell) for cell in record.cells)
        # A row that was cut off in its first field starts like the rows above it.
        if values > 1 or any(each.startswith(first) for each in others):
            return False
        if _REMARK.match(first):
            if record.line - 1 not in rows and len(record.cells) != len(self.header.cells):
                return True
            return place in self.value_columns or not (
                values or 2 * sum(map(bool, map(_REMARK.match, others))) > len(others)
            )
        return place in self.value_columns and not values and len(self.header.cells) > 1 and len(first) > 8


def _is_total(cell: str) -> bool:
    return bool(_SUMMARY.fullmatch(cell) or _GROUP_TOTAL.fullmatch(cell))


def counts_up(cells: Sequence[str]) -> bool:
    """Whether ten cells or more in a row are consecutive numbers, as names of hours, days or years are."""
    numbers = [int(match[1]) if (match := _STEP.fullmatch(cell)) else -2 for cell in cells]
    return "1" * 9 in "".join(str(int(b == a + 1)) for a, b in pairwise(numbers))


def find_position(records: Sequence[Record], skip: int | None, noun: str = "line") -> TablePosition:
    """Where the header, the units and the data lie among a file's first records."""
    rows = [record for record in records if any(record.cells) and record.line > (skip or 0)]
    if not rows:
        if skip:
            raise UnreadableError("has nothing left", "Lower [read] skip.", f"{noun} {skip + 1}")
        raise UnreadableError("is empty, with no header", "Export the data again.", f"{noun} 1")
    value_columns, used = _kinds_of_columns(rows[len(rows) // 2 :])
    start = 0 if skip is not None else _header_place(rows, value_columns, used)
    if start is None:
        raise UnreadableError(
            "has data where its header should be",
            "Add a row of names. If there is one, set [read] skip to the number of lines above it.",
            f"{noun} {rows[0].line}",
        )
    header, body, units = rows[start], rows[start + 1 :], None
    if body and holds_units(body[0].cells, value_columns):
        units, body = body[0], body[1:]
        if body and {cell.casefold() for cell in body[0].cells} <= _PROCESSING:
            body = body[1:]
    if body and all(re.fullmatch(r"[-=:+ ]{3,}|", cell) for cell in body[0].cells):
        body = body[1:]
    return TablePosition(header, units, body, value_columns, rows[: len(rows) - len(body)])


def _kinds_of_columns(rows: Sequence[Record]) -> tuple[frozenset[int], int]:
    """The columns of values, and how many columns are in use."""
    rows = rows[:: max(1, len(rows) // 40)]
    # In a very short table, the rows of units and remarks would outvote the data.
    least = min(2, max(_filled(cells) for _, cells in rows))
    if len(rows) < 8 and least > 1:
        rows = [
            row
            for row in rows
            if _filled(row.cells) >= least and not all(map(is_unit, filter(None, row.cells)))
        ] or rows
    values, words = Counter[int](), Counter[int]()
    for _, cells in rows:
        values.update(place for place, cell in enumerate(cells) if is_value(cell))
        words.update(place for place, cell in enumerate(cells) if is_word(cell))
    filled = sorted(sum(map(bool, cells)) for _, cells in rows)
    return frozenset(place for place in values if values[place] >= words[place]), filled[len(filled) // 2]


def _header_place(rows: Sequence[Record], value_columns: frozenset[int], used: int) -> int | None:
    """The fullest row of names above the first run of data; the lowest, if titles are as full."""
    candidates: list[int] = []
    run = 0
    for index, (line, cells) in enumerate(rows if value_columns else ()):
        under = [cells[place] for place in value_columns if place < len(cells)]
        words, values = sum(map(is_word, under)), sum(map(is_value, under))
        if words > values:
            apart = index and line > rows[index - 1].line + 1
            # Below data, only a row that stands apart can begin the real table.
            if (
                not run
                or not candidates
                or (apart and 2 * words > len(value_columns) and 2 * index < len(rows))
            ):
                candidates.append(index)
                run = 0
        elif (
            candidates and values and _filled(cells) >= used - 1 and _spans(rows[candidates[-1]].cells, used)
        ):
            run += 1
        if run == 10:
            break

    def score(index: int) -> tuple[bool, int, bool, int]:
        cells = rows[index].cells
        over = rows[index - 1].cells if index - 1 in candidates else []
        unlike_names = ["name" if cell.casefold() in _NAMES_TOO else cell for cell in cells]
        below_names = _filled(over) >= _filled(cells) and holds_units(unlike_names, value_columns)
        processing = {cell.casefold() for cell in cells} <= _PROCESSING
        names = _filled(cells) + (not cells[0]) - cells[0].startswith("#") / 2
        return not below_names, int(2 * names), not processing, index

    full = [index for index, row in enumerate(rows) if _filled(row.cells) + (not row.cells[0]) >= used]
    candidates = [index for index in candidates if _spans(rows[index].cells, used)]
    best = max(candidates, key=score, default=len(rows))
    # Where hours are the names, a row of data with words in it would look more like a header.
    if full and full[0] < best and counts_up(top := rows[full[0]].cells) and any(map(is_word, top)):
        return full[0]
    if candidates and (not full or best < full[0] + 100):
        # A short table may have another under it, with the same header.
        return next(index for index, row in enumerate(rows) if row.cells == rows[best].cells)
    # All the columns hold text, or most of the names are numbers such as years.
    first, rest = rows[full[0]].cells, rows[full[0] + 1 : full[0] + 20]
    named = any(is_word(first[place]) for place in value_columns if place < len(first))
    counted = first == [str(place) for place in range(len(first))] and len(first) > 2
    return full[0] if not value_columns or named or counted or not rest else None


def _filled(cells: Sequence[str]) -> int:
    return len(cells) - cells.count("")


def _spans(cells: Sequence[str], used: int) -> bool:
    return 2 * (_filled(cells) + (not cells[0])) > used or _filled(cells) == used - 1 > 0


def holds_units(cells: Sequence[str], value_columns: frozenset[int]) -> bool:
    under = [cell for place, cell in enumerate(cells) if place in value_columns and cell]
    if not any(map(is_value, cells)) and set(under) == {"-"}:
        return True
    if any(is_value(cell) and cell != "1" for cell in under):
        return False
    known = sum(is_unit(cell) or cell[0] + cell[-1] in ("[]", "()") for cell in under)
    labelled = cells[0].casefold().strip("#: ") in ("unit", "units", "einheit", "unité")
    return labelled or (known > 0 and 4 * known >= sum(map(is_word, under)))
