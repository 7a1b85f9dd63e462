"""Levels that are written in digits, and that would be one level as numbers: 1.1 and 1.10, or long codes."""

import re
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from mhdc_core.data.formula.nodes import number_text
from mhdc_core.data.tables import Cells, Table
from mhdc_core.data.tables.labels import EXACT_BELOW, Labels, level_order

_CODE = re.compile(r"-?[0-9]+(?:[.,][0-9]+)?")


def with_digits(cells: Cells, table: Table, categories: Iterable[str | None]) -> Cells:
    """The cells, and as they were `written` those categories whose numbers may have lost digits."""
    names = []
    for name in sorted(cells.index.keys() & set(categories) - cells.written.keys()):
        numbers = np.nan_to_num(cells.numbers(name))
        if (numbers != np.round(numbers)).any() or (np.abs(numbers) >= EXACT_BELOW).any():
            names.append(name)
    return replace(cells, written={**cells.written, **table.read(names, names).text}) if names else cells


def as_written(cells: Cells, name: str, known: Collection[str], is_declared: bool) -> Labels | None:
    """The column's levels, if any must keep the spelling that its number would lose.

    A zero at the end counts if a `known` level has it, or if other cells show that it is no padding.
    """
    numbers, written = cells.numbers(name), cells.written[name]
    codes = np.where(np.isnan(numbers), -1, written.codes)
    present, rows = np.unique(codes, return_index=True)
    values = dict(zip(present.tolist(), numbers[rows].tolist(), strict=True))
    values.pop(-1, None)
    plain = {code: number_text(value) for code, value in values.items()}
    texts = {code: written.levels[code].replace(",", ".") for code in values}
    texts = {c: text for c, text in texts.items() if _CODE.fullmatch(text) and float(text) == values[c]}
    decimals = {code: len(text.partition(".")[2]) for code, text in texts.items() if values[code] % 1}
    fewest = min(decimals.values(), default=0)
    kept = {
        code: text
        for code, text in texts.items()
        if (abs(values[code]) >= EXACT_BELOW and text.isdigit())
        or (
            code in decimals
            and text[-1] == "0"
            and (text in known or (decimals[code] > fewest and not is_declared))
        )
    }
    if not kept:
        return None
    spelt = plain | kept
    places = {level: place for place, level in enumerate(sorted(set(spelt.values()), key=level_order))}
    renumbered = np.array([*(places[spelt[c]] if c in spelt else -1 for c in range(len(written.levels))), -1])
    return Labels(renumbered[codes], tuple(places), ordered=True)
