"""Each row's time, from the columns that the study's clock names."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mhdc_core.arrays import Flags, Floats
from mhdc_core.data.formula.nodes import number_text
from mhdc_core.data.rows.dates import DAY, MONTHS, Dates, from_fields, full_years, read_clocks, read_dates
from mhdc_core.data.tables import Cells
from mhdc_core.data.tables.labels import Labels, number_in
from mhdc_core.errors import InputError
from mhdc_core.wording import listing

NUMBER_FORMATS = ("excel", "unix")
_SPREADSHEET_EPOCH = 25_569
# From 1982 to 2064 as a spreadsheet's days, and from 1989 to 2030 as seconds. Nothing else is a time there.
SERIALS = (30_000, 60_000)
UNIX_SECONDS = (6e8, 1.9e9)
# Four decimals of a day leave a time this many seconds out.
_SERIAL_ROUNDING = 5
_FORMAT = 'State [time] format, as in format = "%d/%m/%Y %H:%M" or "%m/%d/%Y %H:%M".'


@dataclass(frozen=True)
class Stamps:
    """Seconds since 1970, NaN where missing: in UTC if `zoned`, and otherwise as the site's clock shows."""

    seconds: Floats
    zoned: bool = False
    notes: tuple[str, ...] = ()


def check_time_columns(names: Sequence[str]) -> None:
    parts = {"year", "month"} >= {name.casefold() for name in names} and len(names) == 2
    if parts or not 1 <= len(names) <= 6 or len(set(names)) < len(names):
        raise InputError(
            "[time] needs one column of dates and times; or a date and a time of day; or different columns "
            "for the year, month and day, and then perhaps the hour, minute and second, in that order."
        )


def read_stamps(cells: Cells, names: Sequence[str], format: str | None = None) -> Stamps:
    check_time_columns(names)
    if len(names) > 2:
        return Stamps(_from_parts(cells, names))
    dates = _from_column(cells, names[0], format)
    if len(names) == 1:
        return dates
    if dates.zoned or (dates.seconds % DAY > 0).any():
        raise InputError(
            f"{cells.site}: {names[0]} already holds the time of day. Name it alone under [time] column."
        )
    clocks = _time_of_day(cells, names[1])
    return Stamps(dates.seconds + clocks.seconds, clocks.zoned, dates.notes)


def _from_parts(cells: Cells, names: Sequence[str]) -> Floats:
    fields = [_part(cells, name, is_month=place == 1) for place, name in enumerate(names)]
    # Two digits could as well be the day, unless the name says what they are.
    years = full_years(fields[0]) if names[0].casefold().startswith("y") else fields[0]
    seconds = from_fields([years, *fields[1:]])
    wrong = np.flatnonzero(np.isnan(seconds) & ~np.isnan(fields).any(axis=0))
    if len(wrong):
        row = int(wrong[0])
        raise cells.fault(
            f"{listing(names)} do not make a valid time",
            row,
            ", ".join(number_text(float(field[row])) for field in fields),
            "Correct it, or list [time] columns in the order year, month, day, hour, minute.",
        )
    return seconds


def _part(cells: Cells, name: str, is_month: bool) -> Floats:
    if is_month and name in cells.text:
        months = [MONTHS.get(level.casefold().rstrip(".")) for level in cells.text[name].levels]
        if all(months):
            return cells.text[name].spread(months)
    return cells.numbers(name)


def _plain_numbers(labels: Labels) -> Floats | None:
    """Each level as a number, if all are."""
    values = []
    for level in labels.levels:
        if (value := number_in(level.replace(",", "."))) is None:
            return None
        values.append(value)
    return np.array(values, dtype=np.float64)


def _from_column(cells: Cells, name: str, format: str | None) -> Stamps:
    if name in cells.stamps:
        return Stamps(cells.stamps[name], name in cells.zoned)
    labels = cells.labels(name)
    values = _plain_numbers(labels)
    if values is not None and len(values) and (format is None or format in NUMBER_FORMATS):
        counted = _from_counts(values, format)
        if counted is not None:
            kind, seconds = counted
            note = (
                f"{cells.site}: {name} was read as a spreadsheet's count of days, in which 43831 is "
                '2020-01-01. Set [time] format = "excel" to confirm that.'
            )
            return Stamps(
                labels.spread(seconds), kind == "unix", (note,) if kind == "excel" and not format else ()
            )
    dates = read_dates(labels.levels, None if format in NUMBER_FORMATS else format)
    advice = f"Correct it, or write times as 2014-03-01 13:00. {_FORMAT.replace('State', 'Or state')}"
    stamps = _spread(cells, name, labels, dates, advice)
    if dates.ambiguous is not None:
        problem = f"no row of {name} shows which part is the day, so there are two ways to read the date"
        _refuse(cells, labels, labels.codes == dates.ambiguous, problem, _FORMAT)
    return stamps


def _from_counts(values: Floats, format: str | None) -> tuple[str, Floats] | None:
    def within(bounds: tuple[float, float], unit: float = 1) -> bool:
        return bool(bounds[0] * unit <= values.min() and values.max() < bounds[1] * unit)

    if within(SERIALS) or (format == "excel" and within((61, 1e6))):
        return "excel", _rounded((values - _SPREADSHEET_EPOCH) * DAY)
    if within(UNIX_SECONDS) or (format == "unix" and within((-1e10, 1e10))):
        return "unix", np.floor(values)
    if within(UNIX_SECONDS, 1000):
        return "unix", np.floor(values / 1000)
    return None


def _rounded(seconds: Floats) -> Floats:
    minutes = np.round(seconds / 60) * 60
    return minutes if (np.abs(minutes - seconds) < _SERIAL_ROUNDING).all() else np.round(seconds)


def _time_of_day(cells: Cells, name: str) -> Stamps:
    if name in cells.stamps:
        return Stamps(cells.stamps[name] % DAY)
    labels = cells.labels(name)
    texts, values = labels.levels, _plain_numbers(labels)
    advice = "Write it as 13:00, or as the hour."
    if values is not None and len(values) and values.min() >= 0:
        whole = bool((values == np.floor(values)).all())
        if not whole and values.max() <= 1:
            return Stamps(labels.spread(_rounded(values * DAY)))
        if whole and 24 < values.max() <= 240_000:
            width = 4 if values.max() <= 2400 else 6
            digits = (f"{int(value):0{width}}" for value in values)
            texts = tuple(f"{each[:2]}:{each[2:4]}:{each[4:] or '00'}" for each in digits)
    return _spread(cells, name, labels, read_clocks(texts), advice)


def _spread(cells: Cells, name: str, labels: Labels, dates: Dates, advice: str) -> Stamps:
    seconds, zoned = labels.spread(dates.seconds), labels.spread(dates.zoned.astype(np.float64))
    _refuse(cells, labels, np.isnan(seconds) & (labels.codes >= 0), f"{name} is not a valid time", advice)
    if (zoned == 1).any():
        _refuse(cells, labels, zoned == 0, f"{name} gives no zone", "Other rows do: give one in all or none.")
    return Stamps(seconds, bool((zoned == 1).any()))


def _refuse(cells: Cells, labels: Labels, wrong: Flags, problem: str, advice: str) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        raise cells.fault(problem, row, labels.levels[labels.codes[row]], advice)


def stamp_text(seconds: float) -> str:
    return str(np.datetime64(int(seconds), "s")).replace("T", " ").removesuffix(":00")


def duration_text(seconds: int) -> str:
    units = (("day", DAY), ("hour", 3600), ("minute", 60), ("second", 1))
    name, size = next(unit for unit in units if seconds % unit[1] == 0)
    return f"{seconds // size} {name if seconds == size else name + 's'}"
