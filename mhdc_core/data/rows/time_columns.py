"""Which of a table's columns hold the time, where no study says."""

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.data.formula.nodes import number_text
from mhdc_core.data.rows.dates import DAY, read_dates
from mhdc_core.data.rows.stamps import SERIALS, UNIX_SECONDS, read_stamps
from mhdc_core.data.tables import Cells, Table
from mhdc_core.data.tables.labels import number_in
from mhdc_core.errors import InputError

_PARTS = (
    "year|yr|yyyy|yy|jahr|ann[ée]e|año|anno",
    "month|mon|mo|mm|monat|mois|mes|mese",
    "day|dy|da|dd|tag|jour|d[ií]a|giorno",
    "hour|hr|hh|stunde|heure|hora|ora",
    "minute|min|mn|mm|minuto",
    "second|sec|ss",
)
_PART_NAME = re.compile("|".join(_PARTS), re.IGNORECASE)
_TIME_NAME = re.compile(r"(?i)date|time|stamp|datum|zeit|fecha|epoch|^(day|t|ts)$")
# These three are looked for among a name's words.
_DATE_WORD = re.compile(r"\b(date|datum|fecha|datetime|timestamp|(yy)?yymm(dd)?(hh)?)\b")
_CLOCK_WORD = re.compile(
    r"\b(date|datum|fecha|(date)?time|(time)?stamp|zeit\w*|ts|dt|epoch|unix\w*|utc|gmt)\b"
)
_OF_DAY = re.compile(rf"time\b|zeit|\b({_PARTS[3]}|hh(mm)?(ss)?|hrmn)\b|^(h|uur)$")
_END_WORD = re.compile(r"\b(end|ende|to|bis|fin|stop)\b")
_TIME_TEXT = re.compile(
    r"(?i)\d{1,4}[-/.]\d\d?[-/.]\d{1,4}(\b|t)|\d\d?:\d\d(\b| ?[ap]m)|\d\d? ?[ap]m$|.*\b\d\d:\d\d:\d\d\b"
)
# Seconds since 1970 are above this, and so is a date such as 20140301.
_LEAST_STAMP = 1e7
_SAMPLE = 200
# The rest may be faults, or codes for missing.
_MOST = 0.9


def holds_time(cells: Cells, name: str) -> bool:
    """Whether a column is a time, or part of one, however often its values repeat."""
    if _holds_moments(cells, name):
        return True
    if not (_PART_NAME.fullmatch(name) or _OF_DAY.search(_words(name))):
        return False
    names = [*cells.index, *cells.text, *cells.stamps]
    if len(parts := _parts(names)) > 2 and name in parts:
        return True
    # A column called time may be a duration, unless it tells apart the rows of one date.
    return bool(_OF_DAY.search(_words(name))) and any(
        _distinct(cells, (date, name)) >= 2 * _distinct(cells, (date,)) > 0
        for date in names
        if date != name and _holds_moments(cells, date)
    )


def guess_time_columns(table: Table) -> tuple[str, ...]:
    """The columns for `[time]`, or none. Dates that leave day and month open count as dates."""
    if table.options.time.columns:
        return table.options.time.columns
    headers = [name for name, times in Counter(table.headers()).items() if name and times == 1]
    cells, parts = table.read(headers), _parts(headers)
    dated = [name for name in headers if name not in parts[:2] and _holds_dates(cells, name)]
    of_day = [name for name in headers if name not in dated and _OF_DAY.search(_words(name))]
    choices: list[tuple[str, ...]] = [tuple(parts[:count]) for count in range(len(parts), 2, -1)]
    for name in sorted(dated, key=lambda n: (bool(_END_WORD.search(_words(n))), not _TIME_NAME.search(n))):
        # A date goes with the nearest time of day, so that a local date is never paired with a time in UTC.
        nearest = sorted(of_day, key=lambda other: abs(headers.index(other) - headers.index(name) - 0.25))
        choices += [(name, other) for other in nearest if _distinct(cells, (name, other))][:1]
        choices.append((name,))
    # The choice that tells most rows apart, so that a date never stands in for a date and an hour.
    counts = {names: count for names in choices if (count := _distinct(cells, names))}
    return max(counts, key=counts.__getitem__, default=())


def _words(name: str) -> str:
    """MESS_DATUM is "mess datum", and DatetimeEnd "datetime end"."""
    return " ".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name))).casefold()


def _parts(names: Iterable[str]) -> list[str]:
    """The year, the month and so on, as far as there are columns for them."""
    left, parts = list(filter(_PART_NAME.fullmatch, names)), list[str]()
    for pattern in _PARTS:
        if not (found := [name for name in left if re.fullmatch(pattern, name.casefold())]):
            break
        parts.append(found[0])
        left.remove(found[0])
    return parts


def _holds_moments(cells: Cells, name: str) -> bool:
    if name in cells.stamps:
        return True
    if name not in cells.text:
        return _are_times(name, cells.numbers(name))
    labels = cells.text[name]
    codes = labels.codes[labels.codes >= 0]
    texts = [labels.levels[code] for code in codes[:: len(codes) // _SAMPLE + 1].tolist()]
    if not any(letter.isdigit() for text in texts for letter in text):
        return False
    numbers = np.array([number_in(text) for text in texts], dtype=np.float64)
    if np.isfinite(numbers).mean() >= _MOST:
        return _are_times(name, numbers)
    looks = np.array([bool(_TIME_TEXT.match(text)) for text in texts])
    return bool(looks.mean() >= _MOST or (looks | ~np.isnan(read_dates(texts, None).seconds)).mean() >= _MOST)


def _are_times(name: str, numbers: Floats) -> bool:
    """Whether numbers are dates in digits, or counts of seconds or days. A doubtful kind needs its name."""
    numbers = numbers[np.isfinite(numbers)]
    numbers = numbers[:: len(numbers) // _SAMPLE + 1]
    if not len(numbers):
        return False
    if (large := numbers[numbers > _LEAST_STAMP]).size < _MOST * len(numbers):
        if not _DATE_WORD.search(_words(name)):
            return False
        # Years and months, dates with a year of two digits, or a spreadsheet's days.
        spelt = [(f"{each:.0f}01", f"20{each:06.0f}") for each in numbers]
        return bool(((numbers >= SERIALS[0]) & (numbers < SERIALS[1])).mean() >= _MOST) or (
            float(np.median(numbers)) > 10_000 and any(map(_are_dates, zip(*spelt, strict=True)))
        )
    if _CLOCK_WORD.search(_words(name)):
        return True
    if _are_dates(map(number_text, large.tolist())):
        return True
    # Seconds since 1970, or thousandths of them and so on, that fall on whole minutes or never go back.
    seconds = large / 1000 ** np.floor(np.log10(large[0] / UNIX_SECONDS[0]) / 3)
    within = UNIX_SECONDS[0] <= seconds.min() and seconds.max() < UNIX_SECONDS[1]
    steady = (seconds % 60 == 0).all() or (np.diff(seconds) >= 0).all()
    return bool(within and steady and len(np.unique(seconds)) > 5)


def _are_dates(texts: Iterable[str]) -> bool:
    return bool((~np.isnan(read_dates(list(texts), None).seconds)).mean() >= _MOST)


def _holds_dates(cells: Cells, name: str) -> bool:
    if name in cells.stamps:
        # A spreadsheet keeps a bare time of day on a day around 1900.
        return bool((cells.stamps[name] > -69 * 365 * DAY).any())
    if name not in cells.text:
        return bool(_TIME_NAME.search(name) or _holds_moments(cells, name)) and _distinct(cells, (name,)) > 0
    texts = [text for text in cells.text[name].levels[:_SAMPLE] if not text.isdigit() or len(text) > 4]
    return bool(texts) and bool(np.isnan(read_dates(texts, None).seconds).mean() < 0.5)


def _distinct(cells: Cells, names: tuple[str, ...]) -> int:
    """How many times these columns name. A column of dates with a fault in it is still the time."""
    with suppress(InputError):
        seconds = read_stamps(cells, names).seconds
        return len(np.unique(seconds[~np.isnan(seconds)]))
    if len(names) > 2 or names[0] not in cells.text:
        return 0
    dates = cells.text[names[0]]
    codes = dates.codes
    if len(names) == 2:
        if names[1] in cells.stamps or ":" in dates.levels[0]:
            return 0
        clocks = cells.labels(names[1])
        if not all(":" in level or (level.isdecimal() and int(level) <= 24) for level in clocks.levels):
            return 0
        codes = codes * (len(clocks.levels) + 1) + clocks.codes
    return len(np.unique(codes))
