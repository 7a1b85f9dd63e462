"""Timing, peak memory and tables, for every benchmark."""

import os
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path
from typing import TypeVar

_Result = TypeVar("_Result")

# A ratio of times moves by a fifth from run to run.
_NOISE = 1.2


@dataclass(frozen=True)
class Figure:
    """One row of the table. The ratio should be at most `most`, or at least `least`, if either is given.

    A row with no target may instead be `held` at the ratio that docs/speed.md gives for it.
    """

    work: str
    beside: str
    ratio: float
    most: float | None = None
    least: float | None = None
    memory: float | None = None
    held: float | None = None

    @property
    def limit(self) -> float | None:
        """The highest ratio that passes."""
        return self.most if self.held is None else _NOISE * self.held

    @property
    def missed(self) -> bool:
        too_high = self.limit is not None and not self.ratio <= self.limit
        return too_high or (self.least is not None and not self.ratio >= self.least)


@dataclass(frozen=True)
class Cost:
    """Wall time, and the process's resident bytes before the work and at their highest during it."""

    seconds: float
    before: int
    peak: int

    @property
    def added(self) -> int:
        return self.peak - self.before


class UnavailableError(Exception):
    """This machine lacks something that a benchmark needs."""


def figures_of(benchmark: str) -> list[Figure]:
    return list(import_module(f"benchmarks.{benchmark}").figures())


def isolated(function: Callable[..., _Result], *arguments: object) -> _Result:
    """`function(*arguments)` in a fresh process, whose memory owes nothing to earlier work."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_resident(process: int | str = "self") -> int:
    """Linux's high-water mark. Unlike getrusage's, it does not start from the parent's."""
    return 1024 * int(Path(f"/proc/{process}/status").read_text().partition("VmHWM:")[2].split()[0])


def cost_of(work: Callable[[], object]) -> Cost:
    # This lowers the high-water mark to the present size.
    Path("/proc/self/clear_refs").write_text("5")
    before, start = peak_resident(), time.perf_counter()
    work()
    return Cost(time.perf_counter() - start, before, peak_resident())


def command_cost(*arguments: object, **environment: str) -> Cost:
    """Of a whole Python command, which must succeed. Call it from a process that is smaller."""
    command, start = [sys.executable, *map(str, arguments)], time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, env=os.environ | environment) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{' '.join(command)} failed.")
    return Cost(time.perf_counter() - start, 0, 1024 * usage.ru_maxrss)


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
    return f"{size / 1e6:,.{int(size < 1e7)}f} MB"


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print an aligned Markdown table, then a blank line."""
    lines = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        print("|", " | ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)), "|")
    print(flush=True)
