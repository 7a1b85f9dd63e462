"""A long file's measurements under a plan: those that `where` picks, and what must hold of the rest."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from mhdc_core.arrays import Ints
from mhdc_core.data.formula import nodes
from mhdc_core.data.formula.nodes import Leaf, Node
from mhdc_core.data.rows.parsed_plan import design_columns, leaves_of, parse_plan
from mhdc_core.data.rows.stamps import read_stamps
from mhdc_core.data.rows.values import Values
from mhdc_core.data.rows.zones import comes_twice
from mhdc_core.data.tables import Cells
from mhdc_core.data.tables.origins import Origins
from mhdc_core.data.tables.units import canonical
from mhdc_core.errors import DETAILS_AT_SITE, InputError
from mhdc_core.study.plan import Clock, Plan
from mhdc_core.wording import excerpt, listed

_INSTRUMENT = re.compile(r"(?i)\bpoc\b|sensor|instrument|sampling.?point")
_NAME_THE_ID = "list the columns that name a row as id under [read] long"


def conjuncts(conditions: Iterable[Node]) -> Iterator[Node]:
    """The same conditions, with each `a and b` as two."""
    for condition in conditions:
        inner = nodes.bare(condition)
        if inner.kind == "chain" and inner.operators[0] == "and":
            yield from conjuncts(inner.parts)
        else:
            yield condition


def still_to_apply(conditions: Sequence[Node], cells: Cells) -> list[Node]:
    """Without those that have picked measurements."""
    applied = (cells.origins and cells.origins.applied) or frozenset()
    left = []
    for condition in conditions:
        parts = list(conjuncts([condition]))
        others = [part for part in parts if part.label not in applied]
        left += [condition] if len(others) == len(parts) else others
    return left


def picked(
    cells: Cells, plan: Plan, interpret: Callable[[Cells], Cells], tidy: Callable[[Cells], Cells]
) -> Cells:
    """The cells from the measurements that pass `where`. Any other table's are returned as they are.

    `interpret` prepares the columns that `where` reads, and `tidy` a variable's values.
    """
    if cells.origins is None or cells.origins.applied is not None or (pivot := cells.origins.pivot) is None:
        return cells
    table, site = pivot.table, cells.site
    _refuse_varying(cells, plan)
    row, notes, failed = table.measurements.row, [], dict[str, Ints]()
    kept, alive = np.ones(len(row), dtype=bool), np.ones(cells.rows, dtype=bool)
    for condition in conjuncts(parse_plan(plan).where):
        leaves = leaves_of([condition])
        if not (own := [name for name, _ in leaves if table.describes_measurements(name)]):
            continue
        if nodes.reads_calendar(condition) or any(k or table.header_of(name) is None for name, k in leaves):
            raise InputError(
                f"{site}: where {condition.label} picks measurements by {own[0]}, so it cannot also read a "
                "variable, a lag or the calendar. Make those a condition of their own."
            )
        lines = np.flatnonzero(kept)
        truth = Values(interpret(table.read_stored([name for name, _ in leaves])), None, lines).truth(
            condition
        )
        if np.isnan(truth).any():
            notes.append(
                f"{site}: measurements with a missing value in where {condition.label} were left out. To "
                f"keep those with no {own[0]}, list it under [missing] as_level."
            )
        kept[lines[truth != 1]] = False
        left = np.bincount(row[kept], minlength=cells.rows) > 0
        failed.setdefault(condition.label, np.flatnonzero(alive & ~left))
        alive = left
    clashing = any(each.rivals is not None for each in cells.origins.variables.values())
    found = pivot.cells(cells, kept, tidy) if failed or clashing else cells
    if clashing and plan.clock is not None:
        found = _without_autumn_hour(found, plan.clock)
    assert found.origins is not None
    lost = [name for name in cells.origins.variables if name not in found.origins.variables]
    notes += [f"{site}: where leaves no measurement of {listed(lost)}."] if lost else []
    origins = replace(found.origins, applied=frozenset(failed), failed=failed)
    return replace(found, origins=origins, notes=(*found.notes, *notes))


def _without_autumn_hour(cells: Cells, clock: Clock) -> Cells:
    """The two passes through that hour have one stamp and so make one row, which is left with no time."""
    assert cells.origins is not None
    rivals = [each.rivals >= 0 for each in cells.origins.variables.values() if each.rivals is not None]
    if not rivals or clock.zone is None or not {*cells.index, *cells.text, *cells.stamps} >= {*clock.columns}:
        return cells
    stamps, name = read_stamps(cells, clock.columns, clock.format), clock.columns[0]
    # The end of an interval may be written by the old time, an hour past those that come twice.
    walls = [stamps.seconds, *([stamps.seconds - 1] if clock.stamp == "end" else [])]
    lost = np.any(rivals, axis=0) & np.any([comes_twice(wall, clock.zone) for wall in walls], axis=0)
    if stamps.zoned or not lost.any():
        return cells
    text, moments, matrix = dict(cells.text), dict(cells.stamps), cells.matrix.copy(order="F")
    if name in text:
        text[name] = replace(text[name], codes=np.where(lost, -1, text[name].codes))
    elif name in moments:
        moments[name] = np.where(lost, np.nan, moments[name])
    else:
        matrix[lost, cells.index[name]] = np.nan
    note = (
        f"{cells.site}: the hour in which the clocks went back has two values, and counts as having no time."
    )
    return replace(cells, matrix=matrix, text=text, stamps=moments, notes=(*cells.notes, note))


def _refuse_varying(cells: Cells, plan: Plan) -> None:
    assert cells.origins is not None and cells.origins.pivot is not None
    table, parsed = cells.origins.pivot.table, parse_plan(plan)
    used = [name for name, _ in (*parsed.leaves, *parsed.response_leaves)]
    for name in (*(plan.clock.columns if plan.clock else ()), *design_columns(plan), *used):
        if name in cells.text and (header := table.header_of(name)) and table.varies(header):
            problem = f"{cells.site}: {name} differs among the measurements that make one row"
            advice = f"so only where can use it. Leave it out, or {_NAME_THE_ID}"
            columns = listed(table.measurements.long.id) or "no column"
            raise InputError(
                f"{problem}, {advice}. A row is now named by {columns}.", shareable=f"{problem}, {advice}."
            )


def check_measurements(values: Values, leaves: Iterable[Leaf]) -> Cells:
    """The cells with each variable's unit. In the rows that are read it must have one, and one value each."""
    cells, origins = values.cells, values.cells.origins
    if origins is None:
        return cells
    units, leaves = dict(cells.units), list(leaves)
    for name, variable in origins.variables.items():
        rows = values.rows_read([steps for each, steps in leaves if each == name])
        if variable.rivals is not None and len(clashes := rows[variable.rivals[rows] >= 0]):
            lines = int(variable.lines[clashes[0]]), int(variable.rivals[clashes[0]])
            problem, advice = "has two values for one time or row", "Keep one of them with where"
            raise _two_lines(cells, origins, name, lines, problem, advice)
        if variable.units is not None:
            stated: dict[str, int] = {}
            codes, firsts = np.unique(variable.units.codes[rows], return_index=True)
            for code, line in zip(codes.tolist(), variable.lines[rows[firsts]].tolist(), strict=True):
                if code >= 0 and (unit := canonical(variable.units.levels[code])):
                    stated.setdefault(unit, line)
            if len(stated) > 1:
                one, other, *_ = stated
                advice = "Convert it to one unit, or keep one with where"
                detail = f", {excerpt(one)} and {excerpt(other)}"
                pair = stated[one], stated[other]
                raise _two_lines(cells, origins, name, pair, "is in two units", advice, detail)
            if stated:
                units[name] = next(iter(stated))
    return replace(cells, units=units)


def _two_lines(
    cells: Cells,
    origins: Origins,
    name: str,
    lines: tuple[int, int],
    problem: str,
    advice: str,
    unit: str = "",
) -> InputError:
    where, example, remedy = "", "", "" if unit else f". Or correct the file, or {_NAME_THE_ID}"
    if (pivot := origins.pivot) is not None:
        table, long = pivot.table, pivot.table.measurements.long
        path = table.options.path
        where = f" of {path}" if isinstance(path, str) and path and " of " not in origins.place(0) else ""
        others = [n for n in table.columns if n and n not in long.id]
        stored = table.read_stored(others, others)
        differing = _differing(stored, np.array(lines))
        wanted = re.compile("(?i)uni[td]|uom|einheit|u$") if unit else _INSTRUMENT
        for column in sorted(differing, key=lambda column: not wanted.search(column))[:1]:
            level, cell = (nodes.quoted(text, '"') for text in (pivot.levels[name], differing[column]))
            variable, other = (nodes.column(each).label for each in (long.name, column))
            example = f", as in {variable} != {level} or {other} == {cell}"
        if not unit:
            remedy += f". A row is now named by {listed(long.id) or 'no column'}"
            remedy += "" if differing else ". If the clocks went back, set [time] zone"
    first, second = map(origins.place, lines)
    return InputError(
        f"{cells.site}: {name} {problem}{unit}, at {first} and {second}{where}. {advice}{example}{remedy}.",
        shareable=f"{cells.site}: {name} {problem}. {advice}. {DETAILS_AT_SITE}",
    )


def _differing(stored: Cells, lines: Ints) -> dict[str, str]:
    """The columns in which two measurements differ, each with the first one's cell."""
    found = {}
    for name in (*stored.text, *stored.index):
        pair = stored.labels(name).take(lines)
        if pair.codes[0] != pair.codes[1]:
            found[name] = pair.levels[pair.codes[0] if pair.codes[0] >= 0 else pair.codes[1]]
    return found
