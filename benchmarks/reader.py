"""The reader against polars.read_csv, on a clean file of a million rows, and on a long one.

Each reading has a fresh process, with its imports done and polars' threads started. Memory is the
rise in that process's peak resident size. The figures are medians over alternating runs.
"""

import importlib
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median

import numpy as np
import polars as pl

from benchmarks.measure import Cost, Figure, cost_of, duration, isolated, megabytes
from mhdc_core.data.rows.pipeline import read_columns
from mhdc_core.data.tables import FileTable, ReadOptions, SiteFile
from mhdc_core.data.tables.options import LongColumns
from mhdc_core.study.plan import Clock, Plan

NUMBERS = [f"x{place}" for place in range(10)]
# The columns, and the ratio that is held.
CASES = {
    "3 of 12 columns": (NUMBERS[:3], 2.01),
    "10 numeric columns": (NUMBERS, 1.61),
    "all 12 columns": (["time", "wind", *NUMBERS], 1.69),
}
_UNITS = {"o3": "ppb", "no2": "ppb", "pm25": "µg/m³", "pm10": "µg/m³", "temperature": "c"}
_ROWS, _REPEATS = 1_000_000, 7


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


def _write_long(path: Path, hours: int) -> None:
    """As OpenAQ publishes them: one variable after another."""
    rng = np.random.default_rng(0)
    times = pl.Series(np.arange(hours) * 3_600_000).cast(pl.Datetime("ms")).dt.to_string("%Y-%m-%d %H:%M")
    parts = (
        pl.DataFrame({"time": times}).select(
            location_id=7,
            sensors_id=100 + place,
            time="time",
            parameter=pl.lit(name),
            units=pl.lit(unit),
            value=rng.normal(50, 30, hours).round(2),
        )
        for place, (name, unit) in enumerate(_UNITS.items())
    )
    pl.concat(parts).write_csv(path)


def _read_long(by_polars: bool, path: Path, variables: list[str]) -> Cost:
    for module in ("file_cache", "pivot"):
        importlib.import_module(f"mhdc_core.data.tables.{module}")
    pl.read_csv(b"a\n1\n").to_series().to_numpy()
    if by_polars:
        return cost_of(lambda: pl.read_csv(path).pivot("parameter", index="time", values="value"))
    table = FileTable("site", SiteFile(str(path), ReadOptions(long=LongColumns("parameter", "value"))))
    plan = Plan(f"{variables[0]} ~ 1", covariates=tuple(variables[1:]), clock=Clock(("time",)))
    return cost_of(lambda: read_columns(table, plan, as_target=False))


def _compared(
    read: Callable[[bool, Path, list[str]], Cost],
    path: Path,
    columns: list[str],
    work: str,
    peer: str,
    most: float | None = None,
    held: float | None = None,
) -> Iterator[Figure]:
    turns = [
        [isolated(read, by_polars, path, columns) for by_polars in (False, True)] for _ in range(_REPEATS)
    ]
    (seconds, memory), (floor, least) = (
        (min(cost.seconds for cost in costs), median(cost.added for cost in costs))
        for costs in zip(*turns, strict=True)
    )
    yield Figure(
        f"{work}: {duration(seconds)}",
        f"{peer}: {duration(floor)}",
        seconds / floor,
        most=most,
        held=held,
        memory=memory,
    )
    yield Figure("Its memory", f"{peer}: {megabytes(least)}", memory / least, most=2)


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        _write(path := Path(folder, "clean.csv"), _ROWS)
        _write_long(long := Path(folder, "long.csv"), _ROWS)
        # The reader also takes a checksum of a file that changed in the last three seconds.
        time.sleep(3)
        for case, (columns, held) in CASES.items():
            yield from _compared(
                _read, path, columns, f"Reading {_ROWS:,} rows, {case}", "`polars.read_csv`", held=held
            )
        work = f"Reading a long file of {len(_UNITS) * _ROWS:,} rows"
        yield from _compared(_read_long, long, list(_UNITS), work, "polars' `read_csv` and `pivot`", 3)
