"""The column that splits a long table into sites."""

import numpy as np

from mhdc_core.arrays import Ints
from mhdc_core.data.tables.labels import Labels, level_order, number_in
from mhdc_core.data.tables.options import RowFilter
from mhdc_core.errors import InputError
from mhdc_core.wording import excerpt, listing, suggestion


def tally(labels: Labels) -> dict[str, int]:
    found = dict(zip(labels.levels, labels.counts().tolist(), strict=True))
    return {level: found[level] for level in sorted(found, key=level_order) if found[level]}


def rows_of(site: str, labels: Labels, wanted: RowFilter) -> Ints:
    """The rows that hold the value: as it is written, or else the same number."""
    value, number = wanted.value.strip(), number_in(wanted.value.strip())
    codes = [code for code, level in enumerate(labels.levels) if level == value]
    if not codes and number is not None:
        codes = [code for code, level in enumerate(labels.levels) if number_in(level) == number]
    if not codes:
        problem = f"{site}: no row has {excerpt(value)} in {excerpt(wanted.column)}."
        known = listing([excerpt(level) for level in tally(labels)])
        raise InputError(
            f"{problem}{suggestion(value, labels.levels)} It holds {known}. Correct the site's name.",
            shareable=f"{site}: no row of its table belongs to it. Correct the site's name.",
        )
    return np.flatnonzero(np.isin(labels.codes, codes))
