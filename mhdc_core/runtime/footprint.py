"""The memory that a fit takes, in bytes. The coefficients were fitted to measured peaks of resident memory.

They are for one core and for numbers alone, so the estimates err on the low side.
"""

from collections.abc import Collection

_FLOAT = 8
# A stack of up to this many sources is calibrated on each one's own models, and a larger on their average.
MOST_SEPARATE = 5
# An interpreter with NumPy and the compiled solver.
PROCESS = 200_000_000


def to_read(rows: float, columns: int) -> float:
    """The parsed columns, and the matrix that they are copied into."""
    return 2 * _FLOAT * rows * columns


def to_hold(rows: float, columns: int, terms: int) -> float:
    """A site's sample. `columns` counts the stored features, which squares are not."""
    return _FLOAT * rows * (columns + 3 * terms + 4)


def vectors_at_sources(sources: int, terms: int) -> float:
    """The vectors that each source keeps for its own calibration fits."""
    return 5 * terms + 6


def vectors_on_stack(sources: int, terms: int) -> float:
    """Those of a fit that evaluates each source's working models, or their average, on every row and term."""
    if sources > MOST_SEPARATE:
        return 6 * terms + 21
    return 3 * sources * terms + 21


def to_fit(rows: Collection[float], columns: int, terms: int, vectors: float, folds: int = 10) -> float:
    """Beyond the samples of sources with these `rows`, if the methods keep `vectors` for each row.

    Methods that keep any also fit lassos, one source at a time. With many rows, a lasso holds two matrices
    of its `columns`' products for each fold. With few, it copies the columns and holds some products.
    """
    solver = columns * min(3.5 * max(rows, default=0), 2 * folds * columns) if vectors else 0
    return _FLOAT * (sum(rows) * (terms + 4 + vectors) + solver)
