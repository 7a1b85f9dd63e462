"""Values that are well formed, but unlikely to mean what they say."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from mhdc_core.arrays import Flags, Floats, Ints
from mhdc_core.data.formula import nodes
from mhdc_core.data.formula.nodes import Leaf, column_behind
from mhdc_core.data.rows.parsed_plan import ParsedPlan
from mhdc_core.data.rows.selection import Rows
from mhdc_core.data.rows.values import Values
from mhdc_core.data.tables import Cells
from mhdc_core.data.tables.labels import number_in
from mhdc_core.errors import InputError
from mhdc_core.study.plan import Plan
from mhdc_core.wording import count, excerpt, listing

_REPEATED = [
    float(digit * whole + "." + digit * decimals)
    for digit, fewest in (("9", 2), ("8", 3), ("7", 3))
    for whole in range(fewest, 10)
    for decimals in range(4)
]
_LOGGERS = (6999, 7999, 32767, 32768, 65535, 2147483647, 2147483648)
_CODES = np.array([sign * code for code in (*_REPEATED, *_LOGGERS) for sign in (1, -1)])
_SINGLE_CODES = frozenset(_CODES.astype(np.float32).tolist())
# A reading may well be 99 or 99.9, so those are codes only where they recur.
_SHORT_CODE, _RECURRENCES = 100, 3
# An isolated value lies this many ranges beyond the rest, and multiplies their SD by this much.
_RANGES_BEYOND, _SD_FACTOR = 10, 3
_ISOLATED_SHARE = 0.01
# With fewer values than this, the rest have no range to speak of, as in a dry month's rainfall.
_DISTINCT = 20
_UNNAMED_BELOW = 10


def inspect_numbers(rows: Rows, plan: Plan, parsed: ParsedPlan, leaves: Iterable[Leaf]) -> list[str]:
    """Refuse what looks like a code for missing, in the cells that are used. Note other lone extremes."""
    cells, values = rows.cells, rows.values()
    cleared = {entry.column for entry in plan.column_codes if not entry.values}
    lags = defaultdict(list)
    for name, steps in leaves:
        if name not in parsed.categorical and (name in cells.index or not cells.labels(name).is_category()):
            lags[name].append(steps)
    used: dict[tuple[int, ...], Ints] = {}
    notes = []
    for name, shifts in lags.items() if len(rows.kept) else ():
        if (key := tuple(shifts)) not in used:
            wanted = np.zeros(cells.rows, dtype=bool)
            for steps in shifts:
                earlier = values.shifted(steps)
                wanted[earlier[earlier >= 0]] = True
            used[key] = np.flatnonzero(wanted)
        column = cells.numbers(name) if name in cells.index else _numbers_in(cells, name)
        column = column if len(used[key]) == cells.rows else column[used[key]]
        places = used[key]
        if any((name, steps) in parsed.fillable for steps in shifts):
            places, column = places[~np.isnan(column)], column[~np.isnan(column)]
        if not len(column) or name in cleared:
            continue
        lowest, highest = column.min(), column.max()
        if np.isnan(lowest):
            continue
        if any(abs(end) < 1e10 and float(np.float32(end)) in _SINGLE_CODES for end in (lowest, highest)):
            refuse_codes(cells, name, column, places)
        if fills := _fill_values(column, lowest, highest):
            raise _code_fault(cells, name, column, places, fills)
        if _has_outliers(column, lowest, highest):
            notes.append(
                f"{cells.site}: a few values of {name} lie so far from the rest that they swamp its SD, and "
                "so weaken its balance and sway the fit. If they are faults, list them under [missing] codes "
                "or keep them out with where. If they are real, use a logarithm."
            )
    return notes + _angles_in_degrees(values, parsed)


def _numbers_in(cells: Cells, name: str) -> Floats:
    return cells.text[name].spread([number_in(level) for level in cells.text[name].levels])


def is_code(values: Floats) -> Flags:
    # In single precision, since -999.9 may have been stored so.
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), _CODES.astype(np.float32))


def refuse_codes(cells: Cells, name: str, column: Floats, rows: Ints) -> None:
    coded = is_code(column)
    rest = column[~coded]
    candidates, counts = np.unique(column[coded], return_counts=True)
    far = []
    for code, times in zip(candidates.tolist(), counts.tolist(), strict=True):
        if abs(code) < _SHORT_CODE and (times < _RECURRENCES or not len(rest)):
            continue
        low, high = (rest.min(), rest.max()) if len(rest) else (0, 0)
        gap = max(low - code, code - high)
        # A quantity that is hardly ever below zero is never at -999, however far up it runs.
        if (gap > high - low and gap > abs(code) / 2) or (code < -_SHORT_CODE and low > code / 10):
            far.append(code)
    if far:
        raise _code_fault(cells, name, column, rows, far)


def _fill_values(column: Floats, lowest: float, highest: float) -> list[float]:
    """The ends that recur far beyond all other values, whatever their digits."""
    sample = column[:: max(1, len(column) // 1000)]
    inner = sample[(sample > lowest) & (sample < highest)]
    # The rest span at least what a sample of them does, which spares most columns a full pass.
    if len(np.unique(inner)) < _DISTINCT or not _RANGES_BEYOND * np.ptp(inner) < highest - lowest < np.inf:
        return []
    rest = column[(column > lowest) & (column < highest)]
    gaps = {lowest: rest.min() - lowest, highest: highest - rest.max()}
    return [
        float(end)
        for end, gap in gaps.items()
        if gap > _RANGES_BEYOND * np.ptp(rest) and np.count_nonzero(column == end) >= _RECURRENCES
    ]


def _code_fault(cells: Cells, name: str, column: Floats, rows: Ints, codes: list[float]) -> InputError:
    found = rows[np.isin(column, codes)]
    return cells.fault(
        f"{name} has what looks like a code for missing, far from its other values",
        int(found[0]),
        ", ".join(f"{code:.10g}" if code == round(code, 3) else f"{code:.7g}" for code in codes),
        "List it under [missing] codes, or keep such rows out with where. If it is a real value, "
        f"write codes = {{ {excerpt(name)} = [] }} there.",
        extent=f", in {count(len(found), 'row')}, first",
    )


def _has_outliers(column: Floats, lowest: float, highest: float) -> bool:
    """Whether a few values, far from all others, make up most of the SD."""
    if len(column) <= _DISTINCT or not 0 < highest - lowest < 1e150:
        return False
    # The rest span at least what any sample of them does, which spares most columns all that follows.
    sample = np.sort(column[:: max(1, len(column) // 1000)])
    if highest - lowest < _RANGES_BEYOND * (sample[-1 - len(sample) // 4] - sample[len(sample) // 4]):
        return False
    few = max(1, int(_ISOLATED_SHARE * len(column)))
    sd = column.std()
    # Up to `few` values that carry most of the variance are at least this many SDs out.
    if highest - lowest < 0.4 * sd * np.sqrt(len(column) / few) or highest - lowest < 4 * sd:
        return False
    ordered = np.sort(column)
    middle = ordered[len(ordered) // 2]
    distances = np.sort(np.abs(ordered - middle))
    tail = distances[-few - 1 :]
    for place in np.flatnonzero(tail[1:] > _RANGES_BEYOND * tail[:-1]):
        rest = ordered[np.abs(ordered - middle) <= tail[place]]
        if np.count_nonzero(np.diff(rest)) >= _DISTINCT - 1 and sd > _SD_FACTOR * rest.std():
            return True
    return False


def _angles_in_degrees(values: Values, parsed: ParsedPlan) -> list[str]:
    names = {
        column_behind(node.parts[0])
        for factor in parsed.factors
        if factor.kind != "column"
        for node in nodes.walk(factor)
        if node.calls("sin") or node.calls("cos")
    }
    return [
        f"{values.cells.site}: {name} looks like degrees, but sin() and cos() take radians. "
        f"Write sin({nodes.column(name).label}*pi/180)."
        for name in sorted(filter(None, names))
        if name in values.cells.index and 90 < np.nanmax(values.raw(name, 0), initial=0) <= 360
    ]


def levels_lost(
    rows: Rows, before: Ints, plan: Plan, parsed: ParsedPlan, leaves: Iterable[Leaf]
) -> list[str]:
    """A note for each category that lost a level with the rows that lack a value."""
    cells = rows.cells
    if len(rows.kept) in (0, len(before)):
        return []
    declared = {entry.column for entry in plan.levels}
    names = {
        name
        for node in parsed.factors
        if (name := column_behind(node)) is not None
        and not nodes.unlag(node)[1]
        and (node.calls("C") or name in declared or (name in cells.text and cells.text[name].is_category()))
    }
    # A level is named only if it has as many rows as any other summary must.
    least, notes = max(plan.tuning.min_count, _UNNAMED_BELOW), []
    for name in sorted(names):
        labels = cells.labels(name)
        had, has = labels.take(before).counts(), labels.take(rows.kept).counts()
        lost = np.flatnonzero((has == 0) & (had >= least))
        if not len(lost):
            continue
        values = Values(cells, rows.timeline, before[np.isin(labels.codes[before], lost)])
        gaps = {leaf: int(np.isnan(values.raw(*leaf)).sum()) for leaf in leaves}
        worst = [leaf for leaf, missing in gaps.items() if missing == max(gaps.values())]
        lacking = listing(list(dict.fromkeys(column for column, _ in worst)), 5)
        advice = "To keep those rows, list such a column under [missing] as_level if it is a category, "
        advice += "or else leave it out."
        if set(worst) & set(parsed.response_leaves):
            advice = "Without the response, the site says nothing about such rows."
        shown = listing(sorted(excerpt(labels.levels[int(code)]) for code in lost), 5)
        noun = "levels" if len(lost) > 1 else "level"
        notes.append(
            f"{cells.site}: dropping the rows that lack {lacking} removes the "
            f"{noun} {shown} of {name}. {advice}"
        )
    return notes
