"""Time zones: from what a clock on the wall shows to UTC."""

import re

import numpy as np

from mhdc_core.arrays import Flags, Floats
from mhdc_core.errors import InputError
from mhdc_core.wording import excerpt, suggestion

_FIXED = re.compile(r"(?:UTC|GMT|Z)|(?:UTC|GMT)? ?([-+])([01]?[0-9])(?::?([0-5][0-9]))?")
# The share of steps that must go one way for the rows to count as being in order of time.
_IN_ORDER = 0.9


def check_zone(zone: str, key: str) -> None:
    if _FIXED.fullmatch(zone):
        return
    import polars as pl

    try:
        known = "/" in zone and len(_in_utc(np.zeros(1), zone, "earliest"))
    except pl.exceptions.PolarsError:
        known = False
    if not known:
        from zoneinfo import available_timezones

        # CET and EST are left out on purpose: they name a winter time, but may include its summer time.
        places = [name for name in available_timezones() if "/" in name]
        raise InputError(
            f"{key} cannot be {excerpt(zone)}.{suggestion(zone, places)} Name a place, such as "
            '"Europe/Zurich", if the clock follows summer time. If it does not, give "UTC" or an offset '
            'such as "+01:00".'
        )


def _in_utc(wall: Floats, zone: str, which: str) -> Floats:
    if fixed := _FIXED.fullmatch(zone):
        return wall - (int(fixed[2] or 0) * 3600 + int(fixed[3] or 0) * 60) * (-1 if fixed[1] == "-" else 1)
    import polars as pl

    moments = (pl.Series(wall, nan_to_null=True).cast(pl.Int64) * 1000).cast(pl.Datetime("ms"))
    placed = moments.dt.replace_time_zone(
        zone, ambiguous="earliest" if which == "earliest" else "latest", non_existent="null"
    )
    return placed.dt.epoch("s").cast(pl.Float64).to_numpy(writable=True)


def to_wall(seconds: Floats, zone: str) -> Floats:
    """What a clock in the zone shows at these times in UTC."""
    if _FIXED.fullmatch(zone):
        return seconds - _in_utc(np.zeros(1), zone, "earliest")
    import polars as pl

    moments = (pl.Series(seconds, nan_to_null=True).cast(pl.Int64) * 1000).cast(pl.Datetime("ms", "UTC"))
    shown = moments.dt.convert_time_zone(zone).dt.replace_time_zone(None)
    return shown.dt.epoch("s").cast(pl.Float64).to_numpy()


def day_start(day: float, zone: str | None) -> float:
    """When the day that starts at the wall time `day` does so. Some zones skip a midnight."""
    if zone is None:
        return day
    return float(np.nanmin(_in_utc(day + 1800.0 * np.arange(50), zone, "earliest")))


def comes_twice(wall: Floats, zone: str) -> Flags:
    return _in_utc(wall, zone, "latest") > _in_utc(wall, zone, "earliest")


def to_utc(wall: Floats, zone: str) -> tuple[Floats, Flags]:
    """The times in UTC, and which rows name a time that the clocks skipped.

    The order of the rows tells the two passes through the autumn hour apart. If they are in no order,
    that hour is NaN.
    """
    seconds, later = _in_utc(wall, zone, "earliest"), _in_utc(wall, zone, "latest")
    skipped = np.isnan(seconds) & ~np.isnan(wall)
    twice = np.flatnonzero(later > seconds)
    if not len(twice):
        return seconds, skipped
    steps = np.diff(wall[~np.isnan(wall)])
    forward, backward = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if max(forward, backward) < _IN_ORDER * (forward + backward) - 1:
        seconds[twice] = np.nan
        return seconds, skipped
    seen: set[float] = set()
    previous, gone_back = -np.inf, False
    for row in twice if forward >= backward else twice[::-1]:
        same_night = abs(wall[row] - previous) < later[row] - seconds[row]
        gone_back = same_night and (gone_back or wall[row] < previous)
        if gone_back or wall[row] in seen:
            seconds[row] = later[row]
        previous = wall[row]
        seen.add(previous)
    return seconds, skipped
