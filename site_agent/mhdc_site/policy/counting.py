"""Counting the numbers that an answer releases, for the budget."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.protocol.messages import Answer

# These say where other numbers belong, or follow from the request and the count of rows.
_LABELS = frozenset(("index", "blocks", "gaps", "model", "probabilities", "indicator", "folded", "bound"))


def released_counts(answers: Iterable[Answer]) -> dict[bytes, int]:
    """The count of non-zero numbers in each array, and in each answer's single numbers, by their digest.

    An array that comes again has the same digest, and a symmetric matrix counts once. Equal values at
    different places of an array do count, or any number of questions about counts would be free.
    """
    found = {}
    for answer in answers:
        singles: list[float] = []
        arrays = list(_arrays(answer, singles))
        for values in (*arrays, np.array(singles)):
            if count := int(np.count_nonzero(_half_if_symmetric(values))):
                found[hashlib.sha256(values.tobytes()).digest()[:16]] = count
    return found


def _arrays(value: Any, singles: list[float]) -> Iterator[Floats]:
    if isinstance(value, np.ndarray):
        # A flag tells something where it is off, and the number of a cell may be zero.
        told = ~value if value.dtype == bool else value + 1 if value.dtype.kind == "i" else value
        yield np.asarray(told, dtype=np.float64)
    elif is_dataclass(value):
        for field in fields(value):
            if field.name not in _LABELS:
                yield from _arrays(getattr(value, field.name), singles)
    elif isinstance(value, tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _arrays(item, singles)
    elif isinstance(value, int | float | np.number):
        singles.append(float(value))


def _half_if_symmetric(values: Floats) -> Floats:
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        return values
    # Only rounding may tell the halves apart, in the units of each entry's own row and column.
    scale = np.sqrt(np.abs(np.diag(values)))
    symmetric = (np.abs(values - values.T) <= 1e-11 * np.outer(scale, scale)).all()
    return np.triu(values) if symmetric else values
