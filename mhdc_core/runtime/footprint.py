"""The memory that a fit takes, in bytes. The coefficients were fitted to measured peaks of resident memory.

They are for one core and for numbers alone, so the estimates err on the low side.
"""

_FLOAT = 8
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
    """Those of a fit in which every source's working models are evaluated on every row, for every term."""
    return 3 * sources * terms + 21


def to_fit(rows: float, terms: int, vectors: float) -> float:
    """Beyond the sources' samples, if the methods keep `vectors` for each of their `rows`."""
    return _FLOAT * rows * (terms + 4 + vectors)
