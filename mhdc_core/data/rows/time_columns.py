"""Which of a table's columns hold the time, where no study says."""

import re
from contextlib import suppress

import numpy as np

from mhdc_core.data.rows.dates import DAY, read_dates
from mhdc_core.data.rows.stamps import read_stamps
from mhdc_core.data.tables import Cells, Table
from mhdc_core.errors import InputError

_PARTS = (
    "year|yr|yyyy|yy|jahr|ann[ée]e|año|anno",
    "month|mon|mo|mm|monat|mois|mes|mese",
    "day|dy|da|dd|tag|jour|d[ií]a|giorno",
    "hour|hr|hh|stunde|heure|hora|ora",
    "minute|min|mn|minuto",
    "second|sec|ss",
)
_TIME_NAME = re.compile(r"(?i)date|time|stamp|datum|zeit|fecha|epoch|^(day|t|ts)$")
_OF_DAY = re.compile(rf"(?i)time|zeit|^({_PARTS[3]}|hhmm)\b")
_SAMPLE = 200


def guess_time_columns(table: Table) -> tuple[str, ...]:
    """The columns for `[time]`, or none. Dates that leave day and month open count as dates."""
    if table.options.time.columns:
        return table.options.time.columns
    headers = [name for name in dict.fromkeys(table.headers()) if name]
    cells = table.read(headers)
    parts: list[str] = []
    for pattern in _PARTS:
        if not (found := [name for name in headers if re.fullmatch(pattern, name.casefold())]):
            break
        parts.append(found[0])
    dated = [name for name in headers if name not in parts[:2] and _holds_dates(cells, name)]
    choices: list[tuple[str, ...]] = [tuple(parts[:count]) for count in range(len(parts), 2, -1)]
    for name in sorted(dated, key=lambda name: not _TIME_NAME.search(name)):
        choices += [(name, other) for other in headers if other not in dated and _OF_DAY.search(other)]
        choices.append((name,))
    # The choice that tells most rows apart, so that a date never stands in for a date and an hour.
    counts = {names: count for names in choices if (count := _distinct(cells, names))}
    return max(counts, key=counts.__getitem__, default=())


def _holds_dates(cells: Cells, name: str) -> bool:
    if name in cells.stamps:
        # A spreadsheet keeps a bare time of day on a day around 1900.
        return bool((cells.stamps[name] > -69 * 365 * DAY).any())
    if name not in cells.text:
        return bool(_TIME_NAME.search(name)) and _distinct(cells, (name,)) > 0
    texts = [text for text in cells.text[name].levels[:_SAMPLE] if not text.isdigit() or len(text) > 4]
    return bool(texts) and bool(np.isnan(read_dates(texts, None).seconds).mean() < 0.5)


def _distinct(cells: Cells, names: tuple[str, ...]) -> int:
    """How many times these columns name. A column of dates with a fault in it is still the time."""
    with suppress(InputError):
        seconds = read_stamps(cells, names).seconds
        return len(np.unique(seconds[~np.isnan(seconds)]))
    if len(names) > 2 or names[0] not in cells.text:
        return 0
    codes = cells.text[names[0]].codes
    if len(names) == 2:
        clocks = cells.text.get(names[1])
        if clocks is None or not all(":" in level for level in clocks.levels):
            return 0
        codes = codes * (len(clocks.levels) + 1) + clocks.codes
    return len(np.unique(codes))
