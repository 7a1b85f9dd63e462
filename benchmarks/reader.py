"""The reader against polars.read_csv, on a clean file of a million rows.

Each reading has a fresh process, with its imports done and polars' threads started. Memory is the
rise in that process's peak resident size. The figures are medians over alternating runs.
"""

import argparse
import importlib
import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from mhdc_core.tables import FileTable, SiteFile

NUMBERS = [f"x{place}" for place in range(10)]
CASES = {"3 of 12 columns": NUMBERS[:3], "10 numeric columns": NUMBERS, "all 12": ["time", "wind", *NUMBERS]}
LIMITS = {"seconds": 1.5, "memory": 2.0}


def write(path: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    times = pl.Series(np.arange(rows) * 3_600_000).cast(pl.Datetime("ms")).dt.to_string("%Y-%m-%d %H:%M")
    numbers = {name: rng.normal(50, 30, rows).round(2) for name in NUMBERS}
    pl.DataFrame({"time": times, "wind": rng.choice(["N", "E", "S", "W"], rows), **numbers}).write_csv(path)


def measure(reader: str, path: str, case: str) -> dict[str, float]:
    importlib.import_module("mhdc_core.tables.opening")
    pl.read_csv(b"a\n1\n").to_series().to_numpy()
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    if reader == "polars":
        pl.read_csv(path, columns=CASES[case])
    else:
        FileTable("site", SiteFile(path)).read(CASES[case])
    seconds = time.perf_counter() - start
    return {"seconds": seconds, "memory": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before}


def child(*arguments: str) -> str:
    command = [sys.executable, "-m", "benchmarks.reader", *arguments]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def compare(path: str, case: str, repeats: int) -> bool:
    runs = [
        {reader: json.loads(child("--measure", reader, path, case)) for reader in ("mhdc", "polars")}
        for _ in range(repeats)
    ]
    ratios = {key: statistics.median(run["mhdc"][key] / run["polars"][key] for run in runs) for key in LIMITS}
    met = all(ratios[key] <= limit for key, limit in LIMITS.items())
    verdict = "met" if met else "MISSED"
    print(f"{case:20} time ×{ratios['seconds']:.2f}  memory ×{ratios['memory']:.2f}  {verdict}")
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--measure", nargs=3, help=argparse.SUPPRESS)
    parser.add_argument("--write", type=Path, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.measure:
        print(json.dumps(measure(*given.measure)))
        return 0
    if given.write:
        write(given.write, given.rows)
        return 0
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/clean.csv"
        # A child inherits its parent's peak memory, so the parent must stay small.
        child("--write", path, "--rows", str(given.rows))
        # The reader also takes a checksum of a file that changed in the last three seconds.
        time.sleep(3)
        met = [compare(path, case, given.repeats) for case in CASES]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
