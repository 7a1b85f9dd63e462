"""The reader against polars.read_csv, on a clean file of a million rows.

Each reading has a fresh process, with its imports done and polars' threads started. Memory is the
rise in that process's peak resident size. The figures are medians over alternating runs.
"""

import importlib
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np
import polars as pl

from benchmarks.measure import Cost, Figure, cost_of, duration, isolated, megabytes
from mhdc_core.data.tables import FileTable, SiteFile

NUMBERS = [f"x{place}" for place in range(10)]
CASES = {
    "3 of 12 columns": NUMBERS[:3],
    "10 numeric columns": NUMBERS,
    "all 12 columns": ["time", "wind", *NUMBERS],
}
_ROWS, _REPEATS = 1_000_000, 5


def _write(path: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    times = pl.Series(np.arange(rows) * 3_600_000).cast(pl.Datetime("ms")).dt.to_string("%Y-%m-%d %H:%M")
    numbers = {name: rng.normal(50, 30, rows).round(2) for name in NUMBERS}
    pl.DataFrame({"time": times, "wind": rng.choice(["N", "E", "S", "W"], rows), **numbers}).write_csv(path)


def _read(by_polars: bool, path: Path, columns: list[str]) -> Cost:
    importlib.import_module("mhdc_core.data.tables.file_cache")
    pl.read_csv(b"a\n1\n").to_series().to_numpy()
    if by_polars:
        return cost_of(lambda: pl.read_csv(path, columns=columns))
    return cost_of(lambda: FileTable("site", SiteFile(str(path))).read(columns))


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        _write(path := Path(folder, "clean.csv"), _ROWS)
        # The reader also takes a checksum of a file that changed in the last three seconds.
        time.sleep(3)
        for case, columns in CASES.items():
            turns = [
                [isolated(_read, peer, path, columns) for peer in (False, True)] for _ in range(_REPEATS)
            ]
            (seconds, memory), (floor, least) = (
                (median(cost.seconds for cost in costs), median(cost.added for cost in costs))
                for costs in zip(*turns, strict=True)
            )
            work = f"Reading {_ROWS:,} rows, {case}: {duration(seconds)}"
            yield Figure(
                work, f"`polars.read_csv`: {duration(floor)}", seconds / floor, most=1.5, memory=memory
            )
            yield Figure("Its memory", f"`polars.read_csv`: {megabytes(least)}", memory / least, most=2)
