"""Timing, peak memory and tables, for every benchmark."""

import time
import tracemalloc
from collections.abc import Callable, Sequence


def best_time(work: Callable[[], object], *, repeats: int = 3, at_least: float = 0.3) -> float:
    """The least wall time in seconds over `repeats` calls, or as many more as fill `at_least` seconds.

    The least is the figure that other work on the machine disturbs least, and it leaves out compilation.
    """
    times: list[float] = []
    while len(times) < repeats or sum(times) < at_least:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_memory(work: Callable[[], object]) -> int:
    """The most bytes that one call holds at once in Python objects and NumPy arrays, beyond its input.

    Other processes, and libraries with their own allocators such as polars and BLAS, are not counted.
    """
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def duration(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:,.2f} s"


def megabytes(size: float) -> str:
    return f"{size / 1e6:,.1f} MB"


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print an aligned Markdown table, then a blank line."""
    lines = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        print("|", " | ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)), "|")
    print(flush=True)
