"""Which row is which, in a file that grows, is sorted anew or is corrected.

A row is known by a hash of each of its cells in the columns that studies have read. Rows that agree in all
of those have entered every sum alike, so it does not matter which of them is taken for which.
"""

import zlib
from collections.abc import Sequence
from contextlib import suppress
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mhdc_core.arrays import Ints
from mhdc_core.data.rows.pipeline import columns_used
from mhdc_core.data.rows.reading import at_site
from mhdc_core.data.tables import Cells, Table
from mhdc_core.errors import InputError
from mhdc_core.study.plan import Plan
from mhdc_site.policy.span.basis import Arrays, padded

_Hashes: TypeAlias = NDArray[np.uint32]
_MOST_COLUMNS = 64
_ODD = np.uint64(0x9E3779B97F4A7C15)
# The search for corrected rows looks at this many in a round, and in all handles each row this many times.
_SAMPLED = 32
_MOST_PASSES = 30
_COLUMN = "rows/column/"


def columns_of_study(plan: Plan, table: Table, as_target: bool) -> tuple[str, ...]:
    return columns_used(at_site(plan, table), as_target)


def row_numbers(arrays: Arrays, table: Table, version: str, names: Sequence[str]) -> Ints:
    """A lasting number for each row of the table, which a study reads by the columns `names`."""
    known = [name.removeprefix(_COLUMN) for name in arrays if name.startswith(_COLUMN)]
    fresh = [name for name in dict.fromkeys(names) if name not in known][: _MOST_COLUMNS - len(known)]
    unchanged = "rows/version" in arrays and arrays["rows/version"].item() == version
    if unchanged and not fresh:
        return arrays["rows/numbers"]
    rows, hashes = _read(table, fresh if unchanged else [*known, *fresh])
    count = int(arrays["rows/count"].item()) if "rows/count" in arrays else 0
    if not unchanged:
        numbers = np.full(rows, -1)
        if shared := sorted(set(known) & set(hashes)):
            # Among equal rows, those of the last version come first, in its order.
            last = arrays["rows/numbers"]
            order = np.concatenate([last, np.setdiff1d(np.arange(count), last, assume_unique=True)])
            old = np.array([padded(arrays[_COLUMN + name], count)[order] for name in shared])
            found = match_rows(old, np.array([hashes[name] for name in shared]))
            numbers[found >= 0] = order[found[found >= 0]]
        new = np.flatnonzero(numbers < 0)
        numbers[new] = count + np.arange(len(new))
        count += len(new)
        arrays |= {
            "rows/numbers": numbers,
            "rows/count": np.array([count]),
            "rows/version": np.array([version]),
        }
    for name, values in hashes.items():
        arrays[_COLUMN + name] = column = padded(arrays.get(_COLUMN + name, values[:0]), count)
        column[arrays["rows/numbers"]] = values
    return arrays["rows/numbers"]


def places_of(arrays: Arrays, numbers: Ints) -> Ints:
    """Each of these rows' place in the span. A row that `counts` repeats has a place for each copy."""
    keys, known = numbers.astype(np.int64) << 32, arrays.get("rows/places", np.zeros(0, np.int64))
    if np.bincount(numbers).max(initial=0) > 1:
        keys |= _earlier_equals(numbers)
        places = _find(known, keys)
    else:
        first, by_number = np.flatnonzero(known % (1 << 32) == 0), np.full(arrays["rows/count"].item(), -1)
        by_number[known[first] >> 32] = first
        places = by_number[numbers]
    if len(new := np.flatnonzero(places < 0)):
        places[new] = len(known) + np.arange(len(new))
        arrays["rows/places"] = np.concatenate([known, keys[new]])
    return places


def match_rows(old: _Hashes, new: _Hashes) -> Ints:
    """For each new row, the old row that it is, or −1. Both are columns × rows.

    Equal rows are paired first. Of the rest, a row may have been corrected in up to half of its columns.
    """
    found, free = np.full(new.shape[1], -1), np.ones(old.shape[1], dtype=bool)
    work, tried = _MOST_PASSES * (old.shape[1] + new.shape[1]), set()
    agreements = [(True,) * len(old)]
    while agreements and work > 0:
        for agreeing in agreements:
            left, right = np.flatnonzero(free), np.flatnonzero(found < 0)
            columns = np.flatnonzero(agreeing)
            pairs = _find(_keys(old[np.ix_(columns, left)]), _keys(new[np.ix_(columns, right)]))
            found[right[pairs >= 0]], free[left[pairs[pairs >= 0]]] = left[pairs[pairs >= 0]], False
            work -= len(left) + len(right)
        tried.update(agreements)
        near = _agreements(old[:, free], new[:, found < 0]) - tried
        agreements = sorted(near, key=lambda agreeing: (sum(agreeing), agreeing), reverse=True)
    return found


def _agreements(old: _Hashes, new: _Hashes) -> set[tuple[bool, ...]]:
    """For a sample of rows, the columns in which each agrees with its nearest on the other side."""
    few, many = sorted((old, new), key=lambda side: side.shape[1])
    found = set()
    for row in few.T[:: max(few.shape[1] // _SAMPLED, 1)]:
        equal = many == row[:, None]
        agreeing = equal[:, equal.sum(axis=0, dtype=np.uint8).argmax()]
        if 2 * agreeing.sum() >= len(row):
            found.add(tuple(agreeing.tolist()))
    return found


def _keys(hashes: _Hashes) -> Ints:
    """A key for each row, by its cells and by how many equal rows come before it."""
    keys = np.zeros(hashes.shape[1], np.uint64)
    for column in hashes:
        keys = _mixed(keys + column)
    return (keys + _earlier_equals(keys.view(np.int64)).view(np.uint64)).view(np.int64)


def _mixed(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    for _ in range(2):
        bits = (bits ^ bits >> np.uint64(32)) * _ODD
    return bits


def _earlier_equals(values: Ints) -> Ints:
    order = np.argsort(values, kind="stable")
    ordered, counts = values[order], np.empty(len(values), np.int64)
    counts[order] = np.arange(len(values)) - np.searchsorted(ordered, ordered)
    return counts


def _find(known: Ints, wanted: Ints) -> Ints:
    """The place in `known` of each of `wanted`, or −1. Neither repeats a value."""
    places = np.full(len(wanted), -1)
    _, there, here = np.intersect1d(known, wanted, assume_unique=True, return_indices=True)
    places[here] = there
    return places


def _read(table: Table, names: Sequence[str]) -> tuple[int, dict[str, _Hashes]]:
    """The count of rows, and the hashes of those columns that can be read."""
    with suppress(InputError):
        cells = table.read(names)
        return cells.rows, {name: _hashes(cells, name) for name in names}
    hashes = {}
    for name in names:
        with suppress(InputError):
            hashes[name] = _hashes(table.read([name]), name)
    return table.read([]).rows, hashes


def _hashes(cells: Cells, name: str) -> _Hashes:
    if name in cells.text:
        labels = cells.text[name]
        levels = [zlib.crc32(level.encode(errors="replace")) for level in labels.levels]
        return np.array([*levels, 0], np.uint32)[labels.codes]
    values = np.asarray(cells.stamps[name] if name in cells.stamps else cells.numbers(name), np.float64)
    bits = _mixed((values + 0.0).view(np.uint64) + _ODD) >> np.uint64(32)
    return np.where(np.isnan(values), 0, bits).astype(np.uint32)
