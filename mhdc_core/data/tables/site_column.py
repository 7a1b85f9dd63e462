"""The column that splits a long table into sites."""

from collections.abc import Callable, Collection

import numpy as np
from msgspec.structs import replace

from mhdc_core.arrays import Ints
from mhdc_core.data.formula import limits
from mhdc_core.data.tables.cells import Table
from mhdc_core.data.tables.labels import Labels, level_order, number_in
from mhdc_core.data.tables.options import RowFilter, SiteFile
from mhdc_core.errors import InputError
from mhdc_core.wording import excerpt, listing, suggestion


def tally(labels: Labels) -> dict[str, int]:
    found = dict(zip(labels.levels, labels.counts().tolist(), strict=True))
    return {level: found[level] for level in sorted(found, key=level_order) if found[level]}


def rows_by_site(
    lines: dict[str, int], column: str, options: SiteFile, open_site: Callable[[SiteFile], Table]
) -> dict[str, int]:
    """Under `[read] long`, each site's count of rows in place of its count of `lines`."""
    if len(lines) > limits.SITES:
        return lines
    return {site: open_site(replace(options, rows=RowFilter(column, site))).read([]).rows for site in lines}


def rows_named(labels: Labels, name: str, taken: Collection[str] = ()) -> Ints:
    """The rows that hold the name: as it is written, or else the same number, unless that is `taken`."""
    codes = [code for code, level in enumerate(labels.levels) if level == name]
    if not codes and (number := number_in(name)) is not None:
        levels = enumerate(labels.levels)
        codes = [code for code, level in levels if level not in taken and number_in(level) == number]
    return np.flatnonzero(np.isin(labels.codes, codes))


def rows_without_site(labels: Labels, column: str) -> list[str]:
    """A note if some rows belong to no site. Like any note it may leave the site, so it has no count."""
    if (labels.codes >= 0).all():
        return []
    return [
        f"Some rows of the table have no {column}, and were left out. If NA is a site's name, put it in "
        "quotation marks in a text file, and read a frame with keep_default_na=False."
    ]


def rows_of(site: str, labels: Labels, wanted: RowFilter) -> Ints:
    value = wanted.value.strip()
    if not len(rows := rows_named(labels, value)):
        problem = f"{site}: no row has {excerpt(value)} in {excerpt(wanted.column)}."
        known = listing([excerpt(level) for level in tally(labels)])
        raise InputError(
            f"{problem}{suggestion(value, labels.levels)} It holds {known}. Correct the site's name.",
            shareable=f"{site}: no row of its table belongs to it. Correct the site's name.",
        )
    return rows
