"""The sites' time columns, and the period that they share."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mhdc._init.contents import SiteContents
from mhdc_core.arrays import Ints
from mhdc_core.data.rows import build_target, guess_time_columns
from mhdc_core.data.rows.dates import DAY
from mhdc_core.errors import InputError
from mhdc_core.study.plan import Clock, Plan
from mhdc_core.wording import listing

# More rows than this share a stamp only where rows are patients or events, and not a series.
_REPEATED = 0.05


@dataclass
class TimeChoice:
    """`columns` are the target's, and take effect only if `active`.

    parts: each site's time columns.
    own_columns: the same, for the sources at which the target's names do not find them.
    late: sites that write the hour 24, as those do that stamp the end of each interval, unlike the others.
    """

    columns: tuple[str, ...] = ()
    active: bool = False
    parts: dict[str, tuple[str, ...]] = field(default_factory=dict)
    own_columns: dict[str, tuple[str, ...]] = field(default_factory=dict)
    period: tuple[str, str] | None = None
    late: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def warn(self, text: str) -> None:
        self.notes.append(text)
        self.warnings.append(text)


def find_timing(sites: Sequence[SiteContents], lagged: bool) -> TimeChoice:
    """`lagged` says that the formula cannot do without a clock."""
    parts = {site.name: tuple(guess_time_columns(site.table) or ()) for site in sites}
    timing = TimeChoice(parts[sites[0].name], parts=parts)
    if untimed := [name for name, columns in parts.items() if not columns]:
        if lagged:
            raise InputError(
                "The formula has lags, and no column of times was recognised at "
                f"{listing(untimed, 5)}. Nothing was written. Start from a formula without lags, then add "
                "them and name the columns under [time]."
            )
        if len(untimed) == len(sites):
            timing.notes.append(
                "No column of times was found. If the rows are a series, name one under [time]."
            )
        else:
            timing.warn(
                f"No column of times was found at {listing(untimed, 5)}, so rows count as independent."
            )
        return timing
    for site in sites[1:]:
        if tuple(column.name for name in timing.columns if (column := site.find(name))) != parts[site.name]:
            timing.own_columns[site.name] = parts[site.name]
    crowded = [site.name for site in sites if _repeated(site, parts[site.name]) > _REPEATED]
    if crowded and not lagged:
        timing.warn(
            f"Many rows share a time at {listing(crowded, 5)}, so they are no single series. [time] is off, "
            "and rows count as independent."
        )
        return timing
    timing.active = True
    late = [site.name for site in sites if _writes_hour_24(site, parts[site.name])]
    timing.late = late if len(late) < len(sites) else []
    times = {}
    for site in sites:
        try:
            times[site.name] = _times(site, parts[site.name])
        except InputError as error:
            timing.warn(str(error))
    if len(times) == len(sites):
        _compare(timing, times)
    return timing


def _repeated(site: SiteContents, columns: Sequence[str]) -> float:
    """The share of the timed rows whose stamp an earlier row has."""
    cells = site.table.read(columns)

    def keys(name: str) -> np.ndarray:
        if name in cells.text:
            return np.where(cells.text[name].codes < 0, np.nan, cells.text[name].codes)
        return cells.stamps[name] if name in cells.stamps else cells.numbers(name)

    stamps = np.column_stack([keys(name) for name in columns])
    stamps = stamps[~np.isnan(stamps).any(axis=1)]
    ordered = stamps[np.lexsort(stamps.T)]
    return float((ordered[1:] == ordered[:-1]).all(axis=1).sum() / max(len(stamps), 1))


def _times(site: SiteContents, columns: tuple[str, ...]) -> Ints:
    """In order, as a fit would read them."""
    times = build_target(site.table, Plan("`(any response)` ~ 1", clock=Clock(columns)))[1].time
    assert times is not None
    return times


def _day(seconds: int) -> str:
    return str(np.datetime64(int(seconds) // DAY, "D"))


def _compare(timing: TimeChoice, times: dict[str, Ints]) -> None:
    first = max(int(stamps[0]) for stamps in times.values())
    # A last stamp at midnight closes the day before, unless the rows are days.
    last = min(int(stamps[-1]) - (_step(stamps) < DAY) for stamps in times.values())
    if first <= last:
        timing.period = _day(first), _day(last)
    else:
        spans = [f"{name} {_day(stamps[0])} to {_day(stamps[-1])}" for name, stamps in times.items()]
        timing.warn(f"The sites share no period: {listing(spans, 12)}.")


def _step(stamps: Ints) -> int:
    return int(np.median(np.diff(stamps)))


def _writes_hour_24(site: SiteContents, columns: Sequence[str]) -> bool:
    """Where a file starts and ends says only how it was cut, and nothing of what its stamps mark."""
    if len(columns) == 3:
        return False
    name = columns[min(len(columns) - 1, 3)]
    pattern = r".*[ T]24:00(:00)?" if len(columns) == 1 else r"24(:?00){0,2}"
    cells = site.table.read([name], [name])
    return name not in cells.stamps and any(map(re.compile(pattern).fullmatch, cells.labels(name).levels))
