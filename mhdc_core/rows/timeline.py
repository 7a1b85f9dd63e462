"""A site's rows along the clock: the study's period, the grid, and which row is k steps earlier."""

import numpy as np

from mhdc_core.arrays import Floats, Ints
from mhdc_core.errors import InputError
from mhdc_core.plan import Clock
from mhdc_core.rows.stamps import DAY, duration_text, read_stamps, stamp_text
from mhdc_core.tables import Cells

# The share of intervals that may miss the grid, as after a logger's restart. Lags across them are missing.
_OFF_GRID = 0.01
# With fewer intervals than this, a longer usual interval may be nothing but gaps.
_FEW_INTERVALS = 10


class Timeline:
    """`rows` are the period's rows in order of time, one for each stamp.

    `step` is the target's grid, which is found from the rows if it is not given. `reach` is the
    longest lag, in steps: without lags the rows need not lie on any grid.
    """

    def __init__(self, cells: Cells, clock: Clock, reach: int, step: int | None) -> None:
        self.seconds = read_stamps(cells, clock.columns)
        timed = np.flatnonzero(~np.isnan(self.seconds))
        self.untimed = cells.rows - len(timed)
        timed = timed[np.argsort(self.seconds[timed], kind="stable")]
        times = self.seconds[timed]
        start = -np.inf if clock.first_day is None else _midnight(clock.first_day)
        end = np.inf if clock.last_day is None else _midnight(clock.last_day) + DAY
        first, last = np.searchsorted(times, [start, end])
        if first >= last:
            raise _empty_period(cells.site, clock, times)

        intervals = np.diff(times[first:last]).astype(np.int64)
        intervals = intervals[intervals > 0]
        self.step = _usual(intervals) if step is None else step
        if reach:
            _check_grid(cells.site, intervals, self.step)

        reached = slice(np.searchsorted(times, start - reach * self.step), last)
        timed, times = timed[reached], times[reached]
        repeats = np.flatnonzero(np.diff(times) == 0) + 1
        _check_repeats(cells, timed[repeats - 1], timed[repeats], self.seconds, clock)
        self.repeated = int((times[repeats] >= start).sum())
        self._rows, self._times = np.delete(timed, repeats), np.delete(times, repeats)
        self.rows: Ints = self._rows[self._times >= start]

    def earlier(self, rows: Ints, steps: int) -> Ints:
        """The row that is `steps` before each of `rows`, or −1."""
        wanted = self.seconds[rows] - steps * self.step
        found = np.minimum(np.searchsorted(self._times, wanted), len(self._times) - 1)
        return np.where(self._times[found] == wanted, self._rows[found], -1)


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


def _check_repeats(cells: Cells, firsts: Ints, seconds: Ints, times: Floats, clock: Clock) -> None:
    """Rows that share a stamp must agree in every column that was read."""
    if not len(firsts):
        return
    for name in sorted({*cells.index, *cells.text} - set(clock.columns)):
        values = cells.text[name].codes if name in cells.text else cells.numbers(name)
        one, other = values[firsts], values[seconds]
        differ = np.flatnonzero((one != other) & ~(np.isnan(one) & np.isnan(other)))
        if len(differ):
            first, second = int(firsts[differ[0]]), int(seconds[differ[0]])
            raise cells.fault(
                f"the time of {cells.place(first)} comes again, with another value of {name},",
                second,
                stamp_text(times[first]),
                "Keep one row for each time, or name finer columns under [time]. "
                "If the clocks went back, give the times with their offset from UTC.",
            )
