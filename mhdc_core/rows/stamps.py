"""Each row's time, from the columns that the study's clock names."""

from collections.abc import Sequence

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.errors import InputError
from mhdc_core.formula.nodes import number_text
from mhdc_core.formula.wording import listing
from mhdc_core.tables import Cells

DAY = 86_400
_RANGES = ((1000, 9999), (1, 12), (1, 31), (0, 24), (0, 59), (0, 59))
_ISO = (
    r"^([0-9]{4})-([0-9]{2})-([0-9]{2})"
    r"(?:[T ]([0-9]{1,2})(?::([0-9]{2})(?::([0-9]{2})(?:\.[0-9]+)?)?)?"
    r" ?(Z|UTC|([-+])([0-9]{2}):?([0-9]{2})?)?)?$"
)


def check_time_columns(names: Sequence[str]) -> None:
    if len(names) not in (1, 3, 4, 5) or len(set(names)) < len(names):
        raise InputError(
            "[time] needs one column of dates and times, or different columns for the year, month and day, "
            "and then perhaps the hour and minute, in that order."
        )


def read_stamps(cells: Cells, names: Sequence[str]) -> Floats:
    """Seconds since 1970, NaN where missing. A time that states its zone is converted to UTC."""
    check_time_columns(names)
    if len(names) == 1:
        return cells.stamps[names[0]] if names[0] in cells.stamps else _from_text(cells, names[0])
    fields = [cells.numbers(name) for name in names]
    seconds = _from_fields(fields)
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


def _from_fields(fields: Sequence[Floats]) -> Floats:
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


def _from_text(cells: Cells, name: str) -> Floats:
    import polars as pl

    labels = cells.labels(name)
    groups = pl.Series(labels.levels, dtype=pl.String).str.extract_groups(_ISO).struct.unnest().get_columns()
    *fields, zone, sign, hours, minutes = groups

    def numbers(group: pl.Series) -> Floats:
        return group.cast(pl.Float64).fill_null(0).to_numpy()

    offset = (numbers(hours) * 3600 + numbers(minutes) * 60) * np.where(sign.eq_missing("-"), -1, 1)
    seconds = labels.spread(_from_fields([numbers(field) for field in fields]) - offset)
    zoned = labels.spread(numbers(zone.is_not_null()))
    faults = (
        (np.isnan(seconds) & (labels.codes >= 0), "is not a valid time", "Write times as 2014-03-01 13:00."),
        ((zoned == 0) & (zoned == 1).any(), "gives no zone", "Other rows do: give one in all or in none."),
    )
    for wrong, problem, advice in faults:
        if wrong.any():
            row = int(wrong.argmax())
            raise cells.fault(f"{name} {problem}", row, labels.levels[labels.codes[row]], advice)
    return seconds


def stamp_text(seconds: float) -> str:
    return str(np.datetime64(int(seconds), "s")).replace("T", " ").removesuffix(":00")


def duration_text(seconds: int) -> str:
    units = (("day", DAY), ("hour", 3600), ("minute", 60), ("second", 1))
    name, size = next(unit for unit in units if seconds % unit[1] == 0)
    return f"{seconds // size} {name}{'s' * (seconds != size)}"
