"""Splitting text into records, one at a time, and telling which separator it uses."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from mhdc_core.data.tables.numerals import is_number, is_value
from mhdc_core.data.tables.position import Record
from mhdc_core.data.tables.unreadable import UnreadableError

_COMMON = ("\t", ";", ",", "|")
# No text holds this, so it splits nothing.
NO_SEPARATOR = "\x1f"


def is_separator(text: str) -> bool:
    return len(text) == 1 and text.isascii() and not text.isalnum() and text not in '"\r\n\0'


def records_of(lines: Iterable[str], separator: str, first_line: int, strict: bool) -> Iterator[Record]:
    """Unless `strict`, a line with a misplaced quotation mark is taken as it stands."""
    padding = re.compile(f'" +(?={re.escape(separator)}|\r?$)')
    lines = iter(lines)
    line = first_line
    for text in lines:
        taken = [text]
        if '"' not in text:
            cells = text.split(None if separator == " " else separator)
        else:
            source = _record_lines(taken, lines, separator, padding)
            try:
                cells = next(csv.reader(source, delimiter=separator, skipinitialspace=True, strict=True))
            except csv.Error:
                if strict:
                    advice = "Close the quotation and double any mark in it, or export the file again."
                    raise UnreadableError("has a misplaced quotation mark", advice, f"line {line}") from None
                for offset, each in enumerate(taken):
                    yield Record(line + offset, [cell.strip().strip('"') for cell in each.split(separator)])
                line += len(taken)
                continue
        yield Record(line, [cell.strip() for cell in cells])
        line += len(taken)


def _record_lines(
    taken: list[str], rest: Iterator[str], separator: str, padding: re.Pattern[str]
) -> Iterator[str]:
    """The line in `taken`, then as many more as are asked for, which join it. Each loses its padding."""
    for number, text in enumerate(itertools.chain(taken[:1], rest)):
        if number:
            taken.append(text)
        yield text.replace("\t", " ").strip() + "\n" if separator == " " else padding.sub('"', text)


def find_separator(lines: Sequence[str]) -> str:
    """The one that cuts the most lines into the same number of fields, and leaves no other inside them."""
    text = "".join(lines)
    scores = {each: _score(lines, each) for each in _COMMON if each in text}
    best = max(scores, key=scores.__getitem__, default=NO_SEPARATOR)
    later = [line.strip() for line in lines[len(lines) // 2 :] if line.strip()][:40]
    if best == "," and all(map(is_number, later)) and not _has_names(lines):
        return NO_SEPARATOR
    spaced = sum(len(line.split()) > 1 and any(map(is_number, line.split())) for line in later)
    if 2 * spaced > len(later) and _score(lines, " ") > max(scores.get(best, 0), 0.8 * len(lines)):
        return " "
    return best if scores.get(best) else NO_SEPARATOR


def _has_names(lines: Sequence[str]) -> bool:
    return any("," in line and not is_value(line.strip()) for line in lines)


def _score(lines: Sequence[str], separator: str) -> float:
    rows = [cells for _, cells in records_of(lines, separator, 1, strict=False) if any(cells)]
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    if not widths:
        return 0
    width, count = max(widths.items(), key=lambda pair: (pair[1], pair[0]))
    first = next(index for index, cells in enumerate(rows) if len(cells) == width)
    if 2 * widths.total() < len(rows) - first or (count == 1 and first):
        return 0
    sample = [cell for cells in rows[first :: max(1, count // 20)] if len(cells) == width for cell in cells]
    whole = sum(is_number(cell) or not any(other in cell for other in _COMMON) for cell in sample)
    return count * (1 + whole / len(sample)) / 2
