"""Sites must measure a column in one unit, and so must a site's rows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from mhdc_core.data.formula.nodes import Leaf, column, quoted
from mhdc_core.data.rows.parsed_plan import ParsedPlan, leaves_of
from mhdc_core.data.rows.values import Values
from mhdc_core.data.tables import Cells
from mhdc_core.data.tables.unit_columns import UNKNOWN_COLUMN
from mhdc_core.data.tables.units import canonical, is_unit
from mhdc_core.errors import InputError
from mhdc_core.stats.sample import Unit
from mhdc_core.wording import excerpt, listed

_NAME_IT = "If the column of units describes another column, name it after that one, as in O3_unit."


def check_units(sites: Mapping[str, Sequence[Unit]]) -> list[str]:
    """A site that states no unit for a column is taken to share the others'. Returns any warning."""
    first: dict[str, tuple[str, str]] = {}
    notes = []
    for site, units in sites.items():
        for each in units:
            other, unit = first.setdefault(each.column, (site, each.unit))
            if canonical(unit) == canonical(each.unit):
                continue
            both = f"{excerpt(unit)} at {other}, but in {excerpt(each.unit)} at {site}"
            if each.column != UNKNOWN_COLUMN:
                raise InputError(
                    f"{each.column} is in {both}. Convert it at one of them, or leave out the column or the "
                    "site. If the two are one unit, spell it alike in both files."
                )
            notes.append(
                f"A column of units says that something is in {both}. If the study uses it, the estimate is "
                f"wrong: convert it at one of them. {_NAME_IT}"
            )
    return notes[:1]


def with_row_units(values: Values, leaves: Iterable[Leaf], parsed: ParsedPlan) -> tuple[Cells, list[str]]:
    """The cells, with the unit that a column of units gives to each of `leaves` in these rows; and notes."""
    cells, notes = values.cells, list[str]()
    if not cells.row_units:
        return cells, notes
    units, leaves = dict(cells.units), list(leaves)
    # A formula that reads the unit may well convert by it.
    together = [
        leaves_of([parsed.response, *parsed.formula.factors]),
        *(leaves_of([f]) for f in parsed.factors),
    ]
    readers = [{name for name, _ in each} for each in together]
    for name, given in cells.row_units.items():
        shifts = [0] if name == UNKNOWN_COLUMN else [steps for each, steps in leaves if each == name]
        if name in units or any({name, given.name} <= each for each in readers):
            continue
        rows = values.rows_read(shifts)
        if name in cells.index:
            rows = rows[~np.isnan(cells.numbers(name)[rows])]
        elif name != UNKNOWN_COLUMN and cells.labels(name).is_category():
            continue
        written = given.cells.take(rows).present()
        stated = {canonical(unit): unit for unit in written if canonical(unit)}
        known = sorted(filter(is_unit, stated))
        if len(known) > 1 and name != UNKNOWN_COLUMN:
            problem = (
                f"{cells.site}: its column of units puts {name} in {listed(list(map(excerpt, known)), 5)}."
            )
            advice = "Convert it to one unit, or keep the rows of one with where"
            example = f"{column(given.name).label} == " + quoted(stated[known[0]], '"')
            raise InputError(
                f"{problem} {advice}, as in {example}. {_NAME_IT}",
                shareable=f"{cells.site}: its column of units puts {name} in more than one. {advice}.",
            )
        if len(stated) > 1:
            subject = name or "a column of the study"
            notes.append(
                f"{cells.site}: the rows differ in their column of units. If {subject} is not all in one "
                "unit, the estimate is wrong: convert it, or keep the rows of one with where."
            )
        if len(known) == 1:
            units[name] = known[0]
    return replace(cells, units=units), notes
