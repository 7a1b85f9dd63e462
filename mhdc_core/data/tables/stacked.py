"""Titles and headers among a table's rows: the parts of one site's table, or several sites stacked."""

import re
from collections.abc import Iterable, Iterator, Sequence

from mhdc_core.data.tables.numerals import is_number, is_value, is_word
from mhdc_core.data.tables.position import Record, TablePosition, holds_units
from mhdc_core.data.tables.unreadable import UnreadableError

SITE_WORDS = (
    *("station", "site", "location", "standort", "messstelle", "messstation", "estación", "stazione"),
    *("hospital", "clinic", "centre", "center"),
)
_NAMES_SITE = re.compile(rf"(?i)\W*(\w+ )?({'|'.join(SITE_WORDS)})s?[ _]?(name|id|code|no|nr)?\b")
# The titles of one site's parts differ in these.
_PERIOD = re.compile(
    r"(?i)\d+[-/.:]\d+[-/.:\dT]*|\b((19|20)\d\d|(page|seite|week) \d+|jan(uary?)?|feb(ruary?)?|mar(ch)?|märz"
    r"|apr(il)?|ma[iy]|ju[nl][eiy]?|aug(ust)?|sept?(ember)?|o[ck]t(ober)?|nov(ember)?|de[cz](ember)?)\b"
)
_ONE_TABLE = (
    "found a title or the header again among the rows, and read all of them as one table. If its parts "
    "are different sites, split it"
)


def may_interrupt(position: TablePosition, cells: Sequence[str]) -> bool:
    """Whether a row, seen alone, could be a total, a title or a header."""
    return position.is_summary(cells) or _is_title(position, cells) or _is_header(position, cells)


def _is_title(position: TablePosition, cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    if len(filled) > 1 and (filled[0].endswith(":") or filled[0][0] == "#") and _NAMES_SITE.match(filled[0]):
        return True
    alone = len(cells) != len(position.header.cells) or 2 * len(filled) <= len(cells) or not cells[-1]
    worded = is_word(position.first_value(cells)) or _NAMES_SITE.match(filled[0])
    return bool(worded) and alone and not any(map(is_value, filled[1:]))


def _is_header(position: TablePosition, cells: Sequence[str]) -> bool:
    if _names(cells) == _names(position.header.cells):
        return True
    names = set(_names(cells)) - {""}
    shared = names.intersection(_names(position.header.cells))
    return (
        is_word(position.first_value(cells))
        and not any(map(is_value, cells))
        and 2 * len(shared) >= len(names) > 1
    )


def _names(cells: Sequence[str]) -> list[str]:
    return "\n".join(cells).lstrip("# ").rstrip("\n").casefold().split("\n")


def _texts(titles: Iterable[Record]) -> set[str]:
    """Without their dates. A label and a name in cells of their own count as "label: name"."""
    return {_PERIOD.sub("", ": ".join(filter(None, cells))) for _, cells in titles}


class Parts:
    """Reads a table through the titles and headers that divide it. `noun` is "line" or "row"."""

    def __init__(self, position: TablePosition, noun: str) -> None:
        self._position, self._noun = position, noun
        header = position.header.line
        self._titles = _texts(row for row in position.heading if row.line < header)
        self._labels = {row.cells[0] for row in position.heading if row.line <= header} - {""}
        self._under_header = [_names(row.cells) for row in position.heading if row.line > header]
        self._first: Sequence[str] = ()
        self._last: Sequence[str] = ()
        self.notes: tuple[str, ...] = ()

    def rows(self, records: Iterable[Record]) -> Iterator[Record]:
        """Those that are not empty, less each header that comes again and the titles above it."""
        position, held, headed = self._position, list[Record](), False
        titles: list[Record] = []
        for record in records:
            cells = record.cells
            if not any(cells):
                continue
            value = position.first_value(cells)
            plain = (value[:1] + value[-1:]).isdigit() or is_value(value)
            if plain and cells[0][-1:] != ":" and cells[0] not in self._labels:
                if held or headed or not self._first:
                    yield from self._without_site_titles(held, titles, cells)
                    self._begin_part(titles, headed, cells)
                    held, titles, headed = [], [], False
                self._last = cells
                yield record
            elif _is_header(position, cells):
                if _names(cells) != _names(position.header.cells):
                    raise self._stacked(record, "tables with different headers")
                for each in held:
                    if self._is_data(each.cells):
                        yield each
                    else:
                        titles.append(each)
                held, headed = [], True
            elif _names(cells) not in self._under_header:
                if headed and not held and position.units and holds_units(cells, position.value_columns):
                    raise self._stacked(record, "tables with different units")
                held.append(record)
        if headed and held:
            self._begin_part(titles, headed, held[0].cells)
        yield from held

    def _without_site_titles(
        self, rows: Sequence[Record], titles: list[Record], following: Sequence[str]
    ) -> Iterator[Record]:
        """Any titles join `titles`. One that names no site may be a faulty row, so it stays as well."""
        for row in rows:
            # A row that holds only its site's name begins as its neighbours do.
            own = row.cells[0] and row.cells[0] in (following[0], *self._last[:1])
            if titled := not own and _is_title(self._position, row.cells):
                titles.append(row)
            if not (titled and _NAMES_SITE.match(row.cells[0])):
                yield row

    def _is_data(self, cells: Sequence[str]) -> bool:
        """For a row above a header that comes again, whose first value is missing or a word."""
        position = self._position
        if not position.value_columns or position.is_summary(cells):
            return True
        if cells[0] in self._labels or len(cells) != len(position.header.cells) or _is_title(position, cells):
            return False
        return not is_word(position.first_value(cells)) or 2 * sum(map(bool, cells)) > len(cells)

    def _begin_part(self, titles: Sequence[Record], headed: bool, cells: Sequence[str]) -> None:
        """`cells` is the part's first row. Only clear signs of another site are refused."""
        texts = _texts(titles)
        if not self._first:
            self._first = cells
            self._titles |= texts
            return
        new = texts - self._titles
        sites = [text for text in new if _NAMES_SITE.match(text) and (headed or re.search("[:=]", text))]
        first, last, value = map(self._position.first_value, (self._first, self._last, cells))
        timed = len(value) >= 8 or not is_number(value)
        restarts = timed and first == value != last
        # A table that has a column of sites can be split by that.
        own = [cell for cell in cells if len(cell) > 2 and is_word(cell) and cell not in self._first]
        named = any(cell in text for cell in own for text in new)
        if new and not named and (restarts or (sites and any(map(_NAMES_SITE.match, self._titles)))):
            raise self._stacked(titles[0], "several stations or tables")
        if headed or any(text[:1] != "#" or _NAMES_SITE.match(text) for text in new):
            self.notes = (_ONE_TABLE,)
        self._titles.update(sites)

    def _stacked(self, record: Record, what: str) -> UnreadableError:
        return UnreadableError(
            f"has {what} stacked one under another",
            "Split it into a file for each, or into a sheet for each and name that in [read] sheet.",
            f"{self._noun} {record.line}",
        )
