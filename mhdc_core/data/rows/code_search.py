"""Which of a column's numbers look like codes for missing.

A code gives itself away by its digits, by recurring, and by standing apart from the readings. Zeros,
top-coded values and detection limits recur too, but they lie next to the readings or have ordinary digits.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from mhdc_core.arrays import Flags, Floats, Ints

_REPEATED = [
    float(digit * whole + "." + digit * decimals)
    for digit, fewest in (("9", 2), ("8", 3), ("7", 3))
    for whole in range(fewest, 10)
    for decimals in range(4)
]
_LOGGERS = (6999, 7999, 32767, 32768, 65535, 2147483647, 2147483648)
# In single precision, since -999.9 may have been stored so.
_COMMON = np.array([sign * code for code in (*_REPEATED, *_LOGGERS) for sign in (1, -1)], np.float32)
_COMMON_SET = frozenset(_COMMON.tolist())
# Surveys number their reasons downwards from 99 or 999, or repeat another digit.
_SURVEYS = frozenset(
    [10**digits - less for digits in range(2, 10) for less in range(1, 6 if digits == 2 else 10)]
    + [int(digit * digits) for digit in "5678" for digits in range(2, 10)]
    + [9.99, 9.999, 99.8, 999.8, 77.7, 88.8, 327.67, 3276.7, 3276.8, 655.35, 6553.5]
)
# Readings pile up at round numbers, but not at these.
_SPIKES = frozenset([-1, -9, *(-code for code in (*_SURVEYS, *_REPEATED, *_LOGGERS))]).union(
    code for code in (*_REPEATED, *_LOGGERS) if code > 100
)
# A reading may well be 99 or 99.9, so those are codes only where they recur.
_SHORT, _RECURRENCES = 100, 3
RANGES_BEYOND = 10
# With fewer values than this, the rest have no range to speak of, as in a dry month's rainfall.
DISTINCT = 20
_LARGEST_GROUP = 8
# A gap is no chance if the rows next to it are dense enough to have put this many in it.
_EXPECTED_IN_GAP = 10
# A spike has this many times the rows of any of the nearest values, of which there are as many on each side.
_SPIKE = 5


@dataclass(frozen=True)
class Suspects:
    """`plain` are common codes or lone values, far out. `sure` include them, and `all` the doubtful too."""

    plain: frozenset[float] = frozenset()
    sure: frozenset[float] = frozenset()
    all: frozenset[float] = frozenset()


def is_code(values: Floats) -> Flags:
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), _COMMON)


def _is_common(value: float) -> bool:
    return abs(value) < 1e10 and float(np.float32(value)) in _COMMON_SET


def _has_code_digits(value: float) -> bool:
    return abs(value) in _SURVEYS or _is_common(value)


def _is_round(value: float) -> bool:
    return abs(value) >= 1 and float(f"{value:.0e}") == value


def _may_be_rare(value: float) -> bool:
    """Whether it may belong to a group of codes without recurring."""
    return _has_code_digits(value) or value in (7, 8, 9) or (-9 <= value < 0 and value % 1 == 0)


def _may_be_code(value: float) -> bool:
    return _has_code_digits(value) or value in (7, 8, 9) or value <= -50 or (value < 0 and _is_round(value))


def find_codes(column: Floats) -> Suspects:
    """`column` is finite, and not empty."""
    if not _needs_search(column):
        return Suspects()
    values, counts = np.unique(column, return_counts=True)
    plain = frozenset([*_common_codes(values, counts), *_fill_values(values, counts)])
    groups = _groups_apart(values, counts)
    sure = plain.union(value for value in groups if groups[value])
    spikes = [
        value
        for place in np.flatnonzero(counts >= 2 * _SPIKE).tolist()
        if _spike_is_telling(value := float(values[place]), values) and _is_spike(counts, place)
    ]
    return Suspects(plain, sure, sure.union(groups, spikes))


def _needs_search(column: Floats) -> bool:
    """A gap in a column lies within a gap of any sample of it, which spares most columns a full sort."""
    sample = np.sort(column[:: max(1, len(column) // 1000)])
    whole = len(sample) == len(column)
    lowest, highest = map(float, (sample[0], sample[-1]) if whole else (column.min(), column.max()))
    if _is_common(lowest) or _is_common(highest):
        return True
    rises = sample[1:] != sample[:-1]
    distinct = 1 + np.count_nonzero(rises)
    if (whole and distinct == len(sample)) or (distinct < DISTINCT and 0 <= lowest <= highest < 7):
        return False
    values = np.append(sample[:1], sample[1:][rises])
    for end, outer in ((lowest, values[: _LARGEST_GROUP + 1]), (highest, values[::-1][: _LARGEST_GROUP + 1])):
        steps = list(pairwise([end, *outer.tolist()]))
        gap = any(8 * abs(b - a) > highest - lowest or (a < 0 and b > a / 10) for a, b in steps)
        if gap and (_may_be_rare(end) or np.count_nonzero(column == end) >= _RECURRENCES):
            return True
    return not _SPIKES.isdisjoint(sample[3:][sample[3:] == sample[:-3]].tolist())


def _common_codes(values: Floats, counts: Ints) -> Iterator[float]:
    if not (_is_common(values[0]) or _is_common(values[-1])):
        return
    coded = is_code(values)
    rest = values[~coded]
    low, high = (rest[0], rest[-1]) if len(rest) else (0, 0)
    for code, times in zip(values[coded].tolist(), counts[coded].tolist(), strict=True):
        if abs(code) < _SHORT and (times < _RECURRENCES or not len(rest)):
            continue
        gap = max(low - code, code - high)
        # A quantity that is hardly ever below zero is never at -999, however far up it runs.
        if (gap > high - low and gap > abs(code) / 2) or (code < -_SHORT and low > code / 10):
            yield code


def _fill_values(values: Floats, counts: Ints) -> Iterator[float]:
    """The ends that recur far beyond all other values, whatever their digits."""
    for end, inner in ((0, 1), (-1, -2)) if len(values) >= DISTINCT + 2 else ():
        far = abs(values[end] - values[inner]) / RANGES_BEYOND > values[-2] - values[1]
        if far and counts[end] >= _RECURRENCES:
            yield float(values[end])


def _groups_apart(values: Floats, counts: Ints) -> dict[float, bool]:
    """The most values that stand apart as a group at either end, and of each whether it is surely a code."""
    found: dict[float, bool] = {}
    for below, above in product(_group_sizes(values, counts), _group_sizes(values[::-1], counts[::-1])):
        end = len(values) - above
        if end - below < 2 or below + above <= len(found):
            continue
        rest, rows = values[below:end], counts[below:end]
        low = _judge(values[:below][::-1], counts[:below], rest, rows)
        high = _judge(values[end:], counts[end:], rest[::-1], rows[::-1])
        if len(low) + len(high) == below + above:
            found = low | high
    return found


def _group_sizes(values: Floats, counts: Ints) -> list[int]:
    """How many of the first values might form a group: each recurs or is like a code, and a gap follows."""
    sizes, first = [0], values[: _LARGEST_GROUP + 2].tolist()
    for size in range(1, len(first) - 1):
        last, inner, further = first[size - 1 : size + 2]
        if last == 0 or (counts[size - 1] < _RECURRENCES and not _may_be_rare(last)):
            break
        gap = abs(last - inner) > abs(inner - further) or last < 0 <= inner
        if gap and counts[:size].sum() >= _RECURRENCES:
            sizes.append(size)
    return sizes


def _judge(group: Floats, counts: Ints, rest: Floats, rest_counts: Ints) -> dict[float, bool]:
    """Nothing, unless the group looks like codes. It and the rest each start at the gap between them."""
    if not len(group):
        return {}
    codes, rows = group.tolist(), int(counts.sum())
    gap, span = abs(codes[0] - rest[0]), abs(rest[-1] - rest[0])
    many = len(rest) >= DISTINCT
    scale = span == len(rest) - 1 and bool((rest == np.round(rest)).all())
    coded = all(map(_has_code_digits, codes))
    # Readings are hardly ever below zero, and the group is far below it.
    negative = codes[0] < 0 and rest[0] > codes[0] / 10
    if (many and gap / RANGES_BEYOND > span and not 0 < codes[0] < rest[0]) or (
        coded and (many or scale) and (negative or gap > span * (1 if len(codes) > 1 else RANGES_BEYOND))
    ):
        return dict.fromkeys(codes, True)
    # Noise about zero gives -1 beside 0, 1 and 2, but not beside 0 and 150.
    telling = gap > 2 * span or (negative and many and rest[2] - codes[0] > 10)
    if 0 < codes[0] < rest[0] or not (telling or _gap_is_no_chance(gap, rows, rest, rest_counts)):
        return {}
    if not all(map(_may_be_code, codes)):
        apart = many and gap > 3 * span and all(map(_is_round, codes))
    elif negative:
        # A scale from -2 to 2 may have no zero.
        apart = len(rest) > 2 and not np.array_equal(-group, rest)
    elif abs(codes[0]) < 9 or codes[0] == 9:
        apart = scale and 9 in codes
    elif coded:
        # A lone 99 not far above the readings is as likely a top code.
        apart = gap > span / (2 if len(codes) == 1 and 0 < codes[0] < _SHORT else 5)
    else:
        apart = many and gap > span / 2 and all(map(_is_round, codes))
    return dict.fromkeys(codes, False) if apart else {}


def _gap_is_no_chance(gap: float, rows: int, rest: Floats, counts: Ints) -> bool:
    """Whether the gap, less an ordinary step, is wide beside the range of as many `rows` of the rest."""
    reach = min(max(1, int(np.searchsorted(np.cumsum(counts[:rows]), rows))), len(rest) - 1)
    width = abs(rest[reach] - rest[0])
    return bool(rows * (gap - width / reach) >= _EXPECTED_IN_GAP * width)


def _spike_is_telling(value: float, values: Floats) -> bool:
    """Readings also pile up at a ceiling, and whole numbers may well run down to -1 and beyond."""
    if value in (-1, -9):
        return bool(value == values[0] and values[1:2].min(initial=0) == 0)
    return value in _SPIKES and value < values[-1]


def _is_spike(counts: Ints, place: int) -> bool:
    nearest = np.append(counts[max(0, place - _SPIKE) : place], counts[place + 1 : place + 1 + _SPIKE])
    return len(counts) >= DISTINCT and bool(counts[place] >= _SPIKE * nearest.max())


def find_known_codes(column: Floats, known: Collection[float], found: Collection[float]) -> set[float]:
    """Those of other columns' codes that lie beyond this one's readings, or pile up among them."""
    held = [code for code in known if code and code not in found and (column == code).any()]
    if not held:
        return set()
    values, counts = np.unique(column, return_counts=True)
    rest = np.setdiff1d(values, [*held, *found])
    if not len(rest):
        return {code for code in held if code < 0 or code > _SHORT}
    # The next reading may well lie a few steps beyond the last.
    margin = max(np.ptp(rest) / 10, 1.5 * np.diff(rest).min() if len(rest) > 1 else 1)
    return {
        code
        for code in held
        if max(rest[0] - code, code - rest[-1]) > margin
        or code < min(-1, 10 * rest[0])
        or _is_spike(counts, int(np.searchsorted(values, code)))
    }
