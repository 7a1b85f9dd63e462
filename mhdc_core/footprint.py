"""The memory that a fit takes, in bytes. The coefficients were fitted to measured peaks of resident memory.

They are for one core and for numbers alone, so the estimates err on the low side.
"""

from collections.abc import Collection

_FLOAT = 8
# An interpreter with NumPy and the compiled solver.
PROCESS = 200_000_000


def to_read(rows: float, columns: int) -> float:
    """The parsed columns, and the matrix that they are copied into."""
    return 2 * _FLOAT * rows * columns


def to_hold(rows: float, columns: int, terms: int) -> float:
    """A site's sample. `columns` counts the stored features, which squares are not."""
    return _FLOAT * rows * (columns + 3 * terms + 4)


def to_fit(rows: float, sources: int, terms: int, methods: Collection[str]) -> float:
    """The vectors that `methods` keep for the sources' `rows`, beyond their samples."""
    vectors = terms + 4.0
    if {"hdc", "lc-hdc", "share-hdc"}.intersection(methods):
        vectors += 5 * terms + 6
    if {"mhdc", "hc"}.intersection(methods):
        # Every source's working models are evaluated on every row, for every term.
        vectors += 3 * sources * terms + 21
    return _FLOAT * rows * vectors


def in_all(
    target: float, sources: Collection[float], columns: int, terms: int, methods: Collection[str]
) -> float:
    """A whole study in one process, from each site's number of rows."""
    held = to_hold(target + sum(sources), columns, terms)
    return held + to_fit(sum(sources), len(sources), terms, methods)
