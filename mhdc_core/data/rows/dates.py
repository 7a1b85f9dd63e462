"""Dates and times as people write them. Each distinct text is read once."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mhdc_core.arrays import Flags, Floats
from mhdc_core.errors import InputError
from mhdc_core.wording import excerpt

if TYPE_CHECKING:
    import polars as pl

DAY = 86_400
_RANGES = ((1000, 9999), (1, 12), (1, 31), (0, 24), (0, 59), (0, 59))
_MONTH_NAMES = (
    "jan january januar jän jänner janv janvier ene enero gen gennaio",
    "feb february februar févr fév février febrero febbraio",
    "mar march mär märz mrz mars marzo",
    "apr april avr avril abr abril aprile",
    "may mai mayo mag maggio",
    "jun june juni juin junio giu giugno",
    "jul july juli juil juillet julio lug luglio",
    "aug august août ago agosto",
    "sep sept september septembre septiembre set settembre",
    "oct october okt oktober octobre octubre ott ottobre",
    "nov november novembre noviembre",
    "dec december dez dezember déc décembre dic diciembre dicembre",
)
MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
# More offsets than this are the ends of intervals, as in 13:00-14:00.
_MOST_OFFSETS = 6
# A year of two digits is from this one on, as in POSIX.
_PIVOT = 1969

_WORD = r"[a-zäéû]{3,10}"
_HALF = r"(?P<half>[ap])\.? ?m\.?"
_ZONE = rf"(?P<zone>(?:utc|gmt)?[-+][0-9]{{1,2}}(?::?[0-9]{{2}})?|{'|'.join(_ZONE_HOURS)})"
_CLOCK = (
    r"(?P<hour>[0-9]{1,2})(?:[:.h](?P<minute>[0-9]{2})(?:[:.](?P<second>[0-9]{2})(?:[.,][0-9]+)?)?)?"
    rf"\s*(?:h|uhr|{_HALF})?\s*{_ZONE}?"
)
_THEN_CLOCK = rf"(?:(?:[t_:]|,?\s+(?:at |- )?){_CLOCK})?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_GAP = r"(?:st|nd|rd|th)?[-/., 年月]{1,2}"
_PATTERNS = (
    rf"(?P<year>[0-9]{{4}})[-/.](?P<month>[0-9]{{1,2}})[-/.](?P<day>[0-9]{{1,2}}){_THEN_CLOCK}",
    rf"{_WEEKDAY}(?P<a>[0-9]{{1,4}}|{_WORD}){_GAP}(?P<b>[0-9]{{1,2}}|{_WORD}){_GAP}"
    rf"(?P<c>[0-9]{{4}}|[0-9]{{1,2}})[.日]?{_THEN_CLOCK}",
    rf"(?P<day>[0-9]{{1,2}})(?P<month>{_WORD})(?P<year>[0-9]{{4}}|[0-9]{{2}}){_THEN_CLOCK}",
    r"(?P<year>(?:19|20)[0-9]{2})(?P<month>[0-9]{2})(?P<day>[0-9]{2})"
    rf"(?:[t _]?(?P<hour>[0-9]{{2}})(?::?(?P<minute>[0-9]{{2}})(?::?(?P<second>[0-9]{{2}}))?)?{_ZONE}?)?",
    r"(?P<year>(?:19|20)[0-9]{2})(?:[-/](?P<month>[0-9]{2}))?",
    rf"(?P<month>[0-9]{{1,2}}|{_WORD})[-/ ](?P<year>[0-9]{{4}})",
)
_DIRECTIVES = {
    "Y": r"(?P<year>[0-9]{4})",
    "y": r"(?P<year>[0-9]{2})",
    "m": r"(?P<month>[0-9]{1,2})",
    "j": r"(?P<ordinal>[0-9]{1,3})",
    "M": r"(?P<minute>[0-9]{2})",
    "S": r"(?P<second>[0-9]{2})",
    "f": r"[0-9]+",
    "p": _HALF,
    **dict.fromkeys("bB", rf"(?P<month>{_WORD})"),
    **dict.fromkeys("de", r"(?P<day>[0-9]{1,2})"),
    **dict.fromkeys("HI", r"(?P<hour>[0-9]{1,2})"),
    **dict.fromkeys("aA", r"\pL+"),
    **dict.fromkeys("zZ", _ZONE),
}
_FIELDS = ("year", "month", "day", "ordinal", "hour", "minute", "second", "a", "b", "c")
_ORDERS = ("dmy", "mdy", "ymd")
_LONGEST_FORMAT = 100


@dataclass(frozen=True)
class Dates:
    """For each text, its seconds since 1970 or NaN, and whether it gave its offset from UTC.

    `ambiguous` is the index of a text that the whole column leaves open to two readings.
    """

    seconds: Floats
    zoned: Flags
    ambiguous: int | None = None


def from_fields(fields: Sequence[Floats]) -> Floats:
    """From year, month, day and any of hour, minute, second; NaN where they name no time."""
    valid = np.ones(len(fields[0]), dtype=bool)
    for field, (lowest, highest) in zip(fields, _RANGES, strict=False):
        valid &= (field >= lowest) & (field <= highest) & (field == np.floor(field))
    year, month, day, *clock = (np.where(valid, field, 1).astype(np.int64) for field in fields)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    within = sum(field * unit for field, unit in zip(clock, (3600, 60, 1), strict=False))
    valid &= (days.astype("datetime64[M]") == months) & (within <= DAY)
    return np.where(valid, days.astype(np.int64) * DAY + within, np.nan)


def full_years(years: Floats) -> Floats:
    return np.where(years < 100, (years - _PIVOT) % 100 + _PIVOT, years)


def format_patterns(format: str, key: str = "[time] format") -> tuple[str, ...]:
    """What a strptime format matches: itself, and its date with any time of day or none."""
    spelt = format.strip().replace("%F", "%Y-%m-%d").replace("%T", "%H:%M:%S").replace("%-", "%")
    pieces = re.findall(r"%.?|\s+|.", spelt[:_LONGEST_FORMAT])
    parts = [
        _DIRECTIVES.get(piece[1:], "") if piece[0] == "%" else r"\s+" if piece.isspace() else _literal(piece)
        for piece in pieces
    ]
    names = re.findall(r"<(\w+)>", "".join(parts))
    dated = "year" in names and ("month" in names) != ("ordinal" in names)
    if not (dated and all(parts) and len(set(names)) == len(names) and len(spelt) <= _LONGEST_FORMAT):
        raise InputError(
            f'{key} cannot be {excerpt(format)}. Write the year, month and day once each, as in "%d/%m/%Y '
            f'%H:%M", with {" ".join("%" + letter for letter in _DIRECTIVES)}. '
            'For times that are numbers, write "excel" or "unix".'
        )
    last = max(place for place, part in enumerate(parts) if re.search("<(year|month|day|ordinal)>", part))
    date = "".join(parts[: last + 1])
    if re.search("<(hour|minute|second|half|zone)>", date):
        return ("".join(parts),)
    return "".join(parts), date + _THEN_CLOCK


def _literal(letter: str) -> str:
    return "".join(rf"\x{{{ord(each):x}}}" for each in letter.lower())


class _Fields:
    """What the first pattern that fits finds in each text. `a`, `b` and `c` are a date in unknown order."""

    def __init__(self, texts: Sequence[str], patterns: Sequence[str], stated: int = 0) -> None:
        from mhdc_core.data.tables.texts import series_of

        self.values = {name: np.full(len(texts), np.nan) for name in (*_FIELDS, "offset", "half")}
        self.words = {name: np.zeros(len(texts), dtype=bool) for name in "ab"}
        self.matched, self.stated = np.zeros((2, len(texts)), dtype=bool)
        left = series_of(texts).str.to_lowercase()
        for number, pattern in enumerate(patterns):
            places = np.flatnonzero(~self.matched)
            if not len(places):
                break
            fits = left.str.contains(f"^{pattern}$")
            places = places[fits.to_numpy()]
            if len(places):
                for group in left.filter(fits).str.extract_groups(f"^{pattern}$").struct.unnest():
                    if group.null_count() < len(group):
                        self._take(group, places)
                self.matched[places], self.stated[places] = True, number < stated
                left = left.filter(~fits)

    def _take(self, group: "pl.Series", places: "np.typing.NDArray[np.intp]") -> None:
        import polars as pl

        def translated(table: Mapping[str, float]) -> Floats:
            return group.replace_strict(table, default=None, return_dtype=pl.Float64).to_numpy()

        name = group.name
        if name == "zone":
            self.values["offset"][places] = translated({z: _offset(z) for z in group.drop_nulls().unique()})
        elif name == "half":
            self.values[name][places] = translated({"a": 0.0, "p": 12.0})
        else:
            numbers = group.cast(pl.Float64, strict=False).to_numpy()
            if name in ("month", "a", "b") and (words := ~np.isfinite(numbers)).any():
                # A word that is no month becomes one that does not exist.
                numbers = np.where(words, np.nan_to_num(translated(MONTHS), nan=-1), numbers)
                if name != "month":
                    self.words[name][places] = words
            self.values[name][places] = numbers

    def clock(self) -> Floats:
        """Seconds from midnight, less any offset."""
        hour, minute, second, offset = (
            np.nan_to_num(self.values[name]) for name in ("hour", "minute", "second", "offset")
        )
        half = self.values["half"]
        valid = self.matched & (minute < 60) & (second < 60) & ~((hour > 12) & (half >= 0))
        within = np.where(half >= 0, hour % 12 + half, hour) * 3600 + minute * 60 + second
        valid &= (within <= DAY) & (np.abs(offset) <= 14 * 3600) & (len(np.unique(offset)) <= _MOST_OFFSETS)
        return np.where(valid, within - offset, np.nan)

    def days(self, order: str) -> Floats:
        a, b, c = (self.values[name] for name in "abc")
        year_first = (a >= 1000) | ((order == "ymd") & (c < 100) & ~self.words["a"])
        month_first = ~year_first & (self.words["a"] | ((order == "mdy") & ~self.words["b"]))
        loose = ~np.isnan(a)
        year = np.where(loose, np.where(year_first, a, c), self.values["year"])
        month, day, ordinal = (np.nan_to_num(self.values[n], nan=1) for n in ("month", "day", "ordinal"))
        month = np.where(loose, np.where(month_first, a, b), month)
        day = np.where(loose, np.where(year_first, c, np.where(month_first, b, a)), day)
        valid = (ordinal >= 1) & (ordinal <= 365 + (year % 4 == 0)) & ~(self.words["a"] & self.words["b"])
        return np.where(valid, from_fields([full_years(year), month, day]) + (ordinal - 1) * DAY, np.nan)

    def zoned(self) -> Flags:
        return np.asarray(~np.isnan(self.values["offset"]))


def _offset(zone: str) -> float:
    if zone in _ZONE_HOURS:
        return _ZONE_HOURS[zone] * 3600.0
    digits = re.sub("[^0-9]", "", zone)
    hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
    return (hours * 3600.0 + minutes * 60) * (-1 if "-" in zone else 1)


def read_clocks(texts: Sequence[str]) -> Dates:
    """Times of day, as seconds from midnight."""
    fields = _Fields(texts, [_CLOCK])
    return Dates(fields.clock(), fields.zoned())


def read_dates(texts: Sequence[str], format: str | None) -> Dates:
    """A text that `format` does not fit is read as if there were none, since sites may share one format."""
    return _in_two_parts(texts, format) or _whole(texts, format)


def _in_two_parts(texts: Sequence[str], format: str | None) -> Dates | None:
    """Many times hold few days and few times of day. None unless all are sound and laid out alike."""
    from mhdc_core.data.tables.texts import LONG, Texts, differ_only_in_digits, factorised, series_of

    if len(texts) <= LONG or not (format is None or re.search("[ T]%H:%M(:%S)?(%z)?$", format)):
        return None
    split, series = re.match(r"(.{8,}?)[ T][0-9]{2}:[0-9]{2}", texts[0]), series_of(texts)
    if split is None or not differ_only_in_digits(series):
        return None
    day, days = factorised(series.str.slice(0, split.end(1)))
    time, times = factorised(series.str.slice(split.end(1) + 1))
    dates, clocks = _whole(Texts(days), format), read_clocks(Texts(times))
    seconds = dates.seconds[day] + clocks.seconds[time]
    # The first text shows that the parts mean together what they mean apart.
    if np.isnan(seconds).any() or _whole(texts[:1], format).seconds[0] % DAY != seconds[0] % DAY:
        return None
    return Dates(
        seconds,
        clocks.zoned[time],
        None if dates.ambiguous is None else int((day == dates.ambiguous).argmax()),
    )


def _whole(texts: Sequence[str], format: str | None) -> Dates:
    stated = () if format is None else format_patterns(format)
    fields = _Fields(texts, (*stated, *_PATTERNS), len(stated))
    if np.isnan(fields.values["a"]).all():
        return Dates(fields.days("ymd") + fields.clock(), fields.zoned())
    readings = {order: fields.days(order) for order in _ORDERS}
    faults = {order: int(np.isnan(days).sum()) for order, days in readings.items()}
    if not (fields.values["c"] < 100).any():
        del readings["ymd"], faults["ymd"]
    spans = {
        order: np.ptp(days[~np.isnan(days)]) for order, days in readings.items() if faults[order] < len(days)
    }
    # Read with the year at the wrong end, 01.03.14 to 31.03.14 would run over thirty years.
    if "ymd" in spans and len(spans) > 1:
        last = min(span for order, span in spans.items() if order != "ymd")
        if spans["ymd"] >= 5 * last or (fields.words["b"].all() and last < 5 * spans["ymd"]):
            del faults["ymd"]
        elif last > 5 * spans["ymd"]:
            faults = {"ymd": faults["ymd"]}
    best, *rivals = (readings[order] for order in faults if faults[order] == min(faults.values()))
    differing = [place for rival in rivals for place in np.flatnonzero(np.abs(rival - best) > 0)[:1]]
    return Dates(best + fields.clock(), fields.zoned(), int(differing[0]) if differing else None)
