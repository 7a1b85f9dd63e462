"""Values that are well formed, but unlikely to mean what they say."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from mhdc_core.arrays import Floats, Ints
from mhdc_core.data.formula import nodes
from mhdc_core.data.formula.nodes import Leaf, column_behind
from mhdc_core.data.rows.code_search import DISTINCT, RANGES_BEYOND
from mhdc_core.data.rows.missing_codes import UsedCells, check_codes
from mhdc_core.data.rows.parsed_plan import ParsedPlan, leaves_of
from mhdc_core.data.rows.selection import Rows
from mhdc_core.data.rows.values import Values
from mhdc_core.data.tables import Cells
from mhdc_core.data.tables.labels import number_in
from mhdc_core.study.plan import Plan
from mhdc_core.wording import excerpt, listing

# An isolated value lies many ranges beyond the rest, and multiplies their SD by this much.
_SD_FACTOR = 3
_ISOLATED_SHARE = 0.01
_UNNAMED_BELOW = 10


def inspect_numbers(rows: Rows, plan: Plan, parsed: ParsedPlan, leaves: Iterable[Leaf]) -> list[str]:
    """Refuse what looks like a code for missing, in the cells that are used. Note other lone extremes."""
    measured = _used_cells(rows, plan, parsed, leaves)
    # A code passes age >= 65 as a reading would.
    bounds = [n for each in parsed.where for n in nodes.walk(each) if {"<", "<=", ">", ">="} & {*n.operators}]
    notes = check_codes(
        rows.cells, _used_cells(rows, plan, parsed, leaves_of(bounds)) | measured, plan, parsed
    )
    notes += [
        f"{rows.cells.site}: a few values of {name} lie so far from the rest that they swamp its SD, and "
        "so weaken its balance and sway the fit. If they are faults, list them under [missing] codes"
        f"{' or keep them out with where' if name in parsed.columns else ''}. "
        "If they are real, use a logarithm."
        for name, (column, _) in measured.items()
        if _has_outliers(column, column.min(), column.max())
    ]
    return notes + _angles_in_degrees(rows.values(), parsed)


def _used_cells(rows: Rows, plan: Plan, parsed: ParsedPlan, leaves: Iterable[Leaf]) -> dict[str, UsedCells]:
    """The finite cells of those columns that hold numbers, and are not said to have no codes."""
    cells, values = rows.cells, rows.values()
    skipped = parsed.categorical | {entry.column for entry in plan.column_codes if not entry.values}
    lags = defaultdict(list)
    for name, steps in leaves:
        if name not in skipped and (name in cells.index or not cells.labels(name).is_category()):
            lags[name].append(steps)
    used: dict[tuple[int, ...], Ints] = {}
    found = {}
    for name, shifts in lags.items():
        if (key := tuple(shifts)) not in used:
            used[key] = values.rows_read(shifts)
        column = cells.numbers(name) if name in cells.index else _numbers_in(cells, name)
        column, places = column if len(used[key]) == cells.rows else column[used[key]], used[key]
        if not (finite := np.isfinite(column)).all():
            column, places = column[finite], places[finite]
        if len(column):
            found[name] = UsedCells(column, places)
    return found


def _numbers_in(cells: Cells, name: str) -> Floats:
    return cells.text[name].spread([number_in(level) for level in cells.text[name].levels])


def _has_outliers(column: Floats, lowest: float, highest: float) -> bool:
    """Whether a few values, far from all others, make up most of the SD."""
    if len(column) <= DISTINCT or not 0 < highest - lowest < 1e150:
        return False
    # The rest span at least what any sample of them does, which spares most columns all that follows.
    sample = np.sort(column[:: max(1, len(column) // 1000)])
    if highest - lowest < RANGES_BEYOND * (sample[-1 - len(sample) // 4] - sample[len(sample) // 4]):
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
    for place in np.flatnonzero(tail[1:] > RANGES_BEYOND * tail[:-1]):
        rest = ordered[np.abs(ordered - middle) <= tail[place]]
        if np.count_nonzero(np.diff(rest)) >= DISTINCT - 1 and sd > _SD_FACTOR * rest.std():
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
