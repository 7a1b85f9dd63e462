"""Noticing responses at a target whose study does not use them."""

import numpy as np

from mhdc_core.arrays import Flags, Ints
from mhdc_core.data.rows.code_search import find_codes, is_code
from mhdc_core.data.rows.parsed_plan import parse_plan
from mhdc_core.data.rows.reading import without_codes
from mhdc_core.data.rows.response import code_response
from mhdc_core.data.tables import Cells, Table
from mhdc_core.data.tables.labels import is_logical
from mhdc_core.data.tables.numerals import is_number
from mhdc_core.errors import InputError
from mhdc_core.stats.sample import Sample
from mhdc_core.study.plan import Plan
from mhdc_core.wording import listed


def partly_labelled(table: Table, plan: Plan, sample: Sample) -> str | None:
    """A note if some of the target's `sample` has a response, but not all. It reads only that column."""
    if plan.labelled:
        return None
    parsed = parse_plan(plan)
    names = [name for name in parsed.source_columns if name not in parsed.columns]
    try:
        cells, _ = code_response(without_codes(table.read(names), plan), parsed.response, plan)
    except InputError:
        return None
    if cells.rows != sample.input_rows:
        return None
    held = [_has_value(cells, name, sample.position, name in parsed.compared) for name in names]
    labelled, rows = round(float(sample.stands_for @ np.all(held, axis=0))), sample.rows
    if not 0 < labelled < rows:
        return None
    return (
        f"{table.site}: {labelled:,} of its {rows:,} rows {'has' if labelled == 1 else 'have'} a value of "
        f"{listed(names)}, which the estimate does not use. If those rows are a random sample, add "
        "labelled = true under [target]."
    )


def _has_value(cells: Cells, name: str, rows: Ints, takes_words: bool) -> Flags:
    """Stray words, and numbers that a fit would refuse as codes for missing, are no values."""
    if name in cells.stamps:
        return np.zeros(len(rows), dtype=bool)
    if name in cells.text:
        labels = cells.text[name]
        valid = [
            takes_words or level in labels.numbers or is_number(level) or is_logical(level)
            for level in labels.levels
        ]
        return np.append(np.array(valid, dtype=bool), False)[labels.codes[rows]]
    numbers = cells.numbers(name)[rows]
    present: Flags = np.isfinite(numbers)
    coded = is_code(numbers)
    if (coded == present).all():
        return present & ~coded
    return present & ~np.isin(numbers, list(find_codes(numbers[present]).sure))
