"""The memory that a fit takes, in bytes. The coefficients were fitted to measured peaks of resident memory.

They are for one core and for numbers alone, so the estimates err on the low side.
"""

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


def to_fit(rows: float, terms: int, vectors: float) -> float:
    """Beyond the sources' samples, if the methods keep `vectors` for each of their `rows`."""
    return _FLOAT * rows * (terms + 4 + vectors)
