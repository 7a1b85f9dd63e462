"""A site's rows along the clock: the study's period, the grid, and which row is k steps earlier."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mhdc_core.arrays import Flags, Floats, Ints
from mhdc_core.data.rows.dates import DAY
from mhdc_core.data.rows.errors import RepeatedTimeError
from mhdc_core.data.rows.stamps import Stamps, duration_text, read_stamps, stamp_text
from mhdc_core.data.rows.zones import day_start, to_utc, to_wall
from mhdc_core.data.tables import Cells
from mhdc_core.errors import DETAILS_AT_SITE, InputError
from mhdc_core.study.plan import Clock
from mhdc_core.wording import excerpt

_HOUR = 3600
# The share of intervals that may miss the grid, as after a logger's restart. Lags across them are missing.
_OFF_GRID = 0.01
# With fewer intervals than this, a longer usual interval may be nothing but gaps.
_FEW_INTERVALS = 10
_ORDERLY = 0.9


class Timeline:
    """`rows` are the period's rows in order of time, one for each stamp.

    `step` is the target's grid, which is found from the rows if it is not given. `reach` is the
    longest lag, in steps: without lags the rows need not lie on any grid. `seconds` is the start of each
    row's interval. The period's days are those of `day_zone`, or else of the clock's zone.
    Rows that are flagged as `absent` are no part of the series. The attribute lists those in the period.
    """

    def __init__(
        self,
        cells: Cells,
        clock: Clock,
        reach: int,
        step: int | None,
        day_zone: str | None = None,
        absent: Flags | None = None,
    ) -> None:
        stamps = whole = read_stamps(cells, clock.columns, clock.format)
        if absent is not None:
            stamps = replace(stamps, seconds=np.where(absent, np.nan, stamps.seconds))
        self.seconds, self.notes = _starts(cells, clock, stamps), list(stamps.notes)
        if clock.zone and np.isnan(self.seconds).sum() > np.isnan(stamps.seconds).sum():
            self.notes.append(
                f"{cells.site}: some rows in the hour in which the clocks changed could not be placed, and "
                "count as having no time. Only rows in order of time show which autumn hour is which."
            )
        self._day_zone = day_zone = day_zone or clock.zone
        timed = np.flatnonzero(~np.isnan(self.seconds))
        self.untimed = cells.rows - len(timed) - (0 if absent is None else int(absent.sum()))
        timed = timed[np.argsort(self.seconds[timed], kind="stable")]
        times = self.seconds[timed]
        start = -np.inf if clock.first_day is None else day_start(_midnight(clock.first_day), day_zone)
        end = np.inf if clock.last_day is None else day_start(_midnight(clock.last_day) + DAY, day_zone)
        first, last = np.searchsorted(times, [start, end])
        if first >= last:
            raise _empty_period(cells.site, clock, times)

        intervals = np.diff(times[first:last]).astype(np.int64)
        intervals = intervals[intervals > 0]
        # A local day has 23 or 25 hours when the clocks change, and is one step all the same.
        daily = len(intervals) > 0 and intervals.min() >= DAY - _HOUR
        self._slack = _HOUR if daily and (clock.zone or stamps.zoned) else 0
        if self._slack:
            days = np.round(intervals / DAY).astype(np.int64) * DAY
            intervals = np.where(np.abs(intervals - days) <= _HOUR, days, intervals)
        self.step = _usual(intervals) if step is None else step
        if reach:
            _check_grid(cells.site, intervals, self.step)

        reached = slice(np.searchsorted(times, start - reach * self.step - self._slack), last)
        timed, times = timed[reached], times[reached]
        misdated = _misdated_midnights(stamps)
        misdated = misdated[
            (self.seconds[misdated] >= times[0] - DAY) & (self.seconds[misdated] <= end + DAY)
        ]
        if len(misdated):
            problem = "a midnight is dated a day off from the rows around it"
            advice = "Write the end of a day as 24:00, or as 00:00 of the next. "
            advice += "If the dates are right, sort the rows by time."
            if reach:
                row = int(misdated[0])
                raise cells.fault(problem, row, stamp_text(stamps.seconds[row]), advice, extent=", first")
            self.notes.append(f"{cells.site}: {problem}, and was taken as written. {advice}")
        repeats = np.flatnonzero(np.diff(times) == 0) + 1
        _check_repeats(cells, timed[repeats - 1], timed[repeats], stamps, clock)
        self.repeated = int((times[repeats] >= start).sum())
        self._rows, self._times = np.delete(timed, repeats), np.delete(times, repeats)
        self.rows: Ints = self._rows[self._times >= start]
        others = timed[:0] if absent is None else np.flatnonzero(absent)
        times = whole.seconds[others]
        if len(others) and clock.zone and not whole.zoned:
            times = to_utc(times, clock.zone)[0]
        times = times - (self.step if clock.stamp == "end" else 0)
        self.absent: Ints = others[(times >= start) & (times < end)]

    @staticmethod
    def of_separate_rows(cells: Cells, clock: Clock, step: int, day_zone: str | None) -> "Timeline":
        """For rows that need not be a series: they may share a time, and each is `step` long."""
        timeline = Timeline(only_times(cells, clock), replace(clock, stamp="start"), 0, step, day_zone)
        if clock.stamp == "end":
            timeline.seconds = timeline.seconds - step
        return timeline

    @cached_property
    def wall(self) -> Floats:
        """`seconds` as a clock shows them in the zone of the period's days."""
        return self.seconds if self._day_zone is None else to_wall(self.seconds, self._day_zone)

    def earlier(self, rows: Ints, steps: int) -> Ints:
        """The row that is `steps` before each of `rows`, or −1."""
        wanted = self.seconds[rows] - steps * self.step
        found = np.minimum(np.searchsorted(self._times, wanted - self._slack), len(self._times) - 1)
        return np.where(np.abs(self._times[found] - wanted) <= self._slack, self._rows[found], -1)


def only_times(cells: Cells, clock: Clock) -> Cells:
    """Without any other column, so that rows which share a time are alike."""
    return replace(
        cells,
        index={name: place for name, place in cells.index.items() if name in clock.columns},
        text={name: labels for name, labels in cells.text.items() if name in clock.columns},
    )


def _starts(cells: Cells, clock: Clock, stamps: Stamps) -> Floats:
    wall, length = stamps.seconds, 0
    if clock.stamp == "end":
        length = _usual(np.diff(np.unique(wall[~np.isnan(wall)])).astype(np.int64))
    if clock.zone is None or stamps.zoned:
        return wall - length if length else wall
    # When the clocks change, an interval's end is written by the new time or by the old one.
    seconds, skipped = to_utc(wall, clock.zone)
    seconds = seconds - length
    if length:
        other, other_skipped = to_utc(wall - length, clock.zone)
        if length >= DAY or len(np.unique(other[~np.isnan(other)])) > len(
            np.unique(seconds[~np.isnan(seconds)])
        ):
            seconds, skipped = other, other_skipped
    if skipped.any() and not (wall[~np.isnan(wall)] % DAY).any():
        # A date means the day, even where its midnight was skipped.
        seconds[skipped] = [day_start(day, clock.zone) for day in wall[skipped] - length]
        return seconds
    for name in sorted({*cells.index, *cells.text} - set(clock.columns)) if skipped.any() else ():
        filled = cells.text[name].codes >= 0 if name in cells.text else ~np.isnan(cells.numbers(name))
        for row in np.flatnonzero(skipped & filled)[:1].tolist():
            raise cells.fault(
                f"a time that the clocks of {clock.zone} skipped is",
                row,
                stamp_text(wall[row]),
                'If the logger ignores summer time, give [time] zone as its offset, as in zone = "+01:00".',
            )
    return seconds


def _misdated_midnights(stamps: Stamps) -> Ints:
    """In a file that is otherwise in order, either way, the rows that belong a day from where they say."""
    rows = np.flatnonzero(~np.isnan(stamps.seconds))
    times = stamps.seconds[rows]
    if len(rows) <= _FEW_INTERVALS or _in_order(times) == 1:
        return rows[:0]
    errors = times[1:-1] - (times[:-2] + times[2:]) / 2
    # An offset has moved midnight to some other hour of UTC.
    off = (np.abs(errors) == DAY) & (stamps.zoned | (times[1:-1] % DAY == 0))
    off &= np.abs(times[2:] - times[:-2]) <= DAY
    times[1:-1] -= errors * off
    return rows[1:-1][off] if _in_order(times) >= _ORDERLY else rows[:0]


def _in_order(times: Floats) -> float:
    """The share of intervals that run the commoner way."""
    intervals = np.diff(times)
    return float(max((intervals >= 0).mean(), (intervals <= 0).mean()))


def _midnight(day: str) -> float:
    return float(np.datetime64(day, "s").astype(np.int64))


def _usual(intervals: Ints) -> int:
    lengths, counts = np.unique(intervals, return_counts=True)
    return int(lengths[counts.argmax()]) if len(lengths) else 0


def _empty_period(site: str, clock: Clock, times: Floats) -> InputError:
    if not len(times):
        return InputError(f"{site} has no row with a time. Check the columns named under [time].")
    period = f"from {clock.first_day or 'the start'} to {clock.last_day or 'the end'}"
    problem = f"{site} has no rows {period}."
    advice = "Change [time] from and to, or leave the site out."
    first, last = stamp_text(times[0]), stamp_text(times[-1])
    return InputError(
        f"{problem} Its rows run from {first} to {last}. {advice}",
        shareable=f"{problem} Its rows run from the month {first[:7]} to {last[:7]}. {advice}",
    )


def _check_grid(site: str, intervals: Ints, step: int) -> None:
    if step == 0:
        raise InputError(f"{site}: lags need more than one time in the period. Widen [time] from and to.")
    usual = _usual(intervals)
    if usual != step and (usual % step or len(intervals) >= _FEW_INTERVALS):
        raise InputError(
            f"{site} has a row every {duration_text(usual)}, but the target has one every "
            f"{duration_text(step)}, so a lag would not mean the same at both. "
            "Average the finer series to the coarser grid, or leave out the lags or the site."
        )
    if np.count_nonzero(intervals % step) > _OFF_GRID * len(intervals):
        cause = "months and years differ in length" if step >= 28 * DAY else "many rows fall between"
        raise InputError(
            f"{site}: lags need evenly spaced times. The usual step is {duration_text(step)}, but {cause}. "
            "Put the rows on one grid, or supply the lagged values as columns."
        )


def _check_repeats(cells: Cells, firsts: Ints, seconds: Ints, stamps: Stamps, clock: Clock) -> None:
    """Rows that share a stamp must agree in every column that was read."""
    if not len(firsts):
        return
    advice = "Keep one row for each time, pick one series with where, or name finer columns under [time]."
    if not (clock.zone or stamps.zoned):
        advice += ' If the clocks went back, set [time] zone, as in zone = "Europe/Zurich".'
    for name in sorted({*cells.index, *cells.text} - set(clock.columns)):
        values = cells.text[name].codes if name in cells.text else cells.numbers(name)
        one, other = values[firsts], values[seconds]
        differ = np.flatnonzero((one != other) & ~(np.isnan(one) & np.isnan(other)))
        if len(differ):
            first, second = int(firsts[differ[0]]), int(seconds[differ[0]])
            again = f"comes again, with another value of {name}"
            raise RepeatedTimeError(
                f"{cells.site}: the time of {cells.place(first)} {again}, at {cells.place(second)} "
                f"({excerpt(stamp_text(stamps.seconds[first]))}). {advice}",
                shareable=f"{cells.site}: the time of a row {again}. {advice} {DETAILS_AT_SITE}",
            )
