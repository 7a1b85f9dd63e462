"""Peak memory of `mhdc fit` on the Beijing example, with an empty numba cache and with a full one."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Figure, UnavailableError, command_cost, duration

ROOT = Path(__file__).parents[1]
STUDY = ROOT / "examples" / "beijing.toml"


def station_files() -> Path:
    data = Path(os.environ.get("BEIJING_DATA", ROOT.parent / "shared" / "data" / "beijing")).absolute()
    if not data.is_dir():
        raise UnavailableError(
            f"there is no folder {data}. Set BEIJING_DATA to the station files of {STUDY}."
        )
    return data


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as cache:
        for run in ("first run, which compiles", "later runs"):
            cost = command_cost("-m", "mhdc", "fit", STUDY, "--data", station_files(), NUMBA_CACHE_DIR=cache)
            work = f"Memory of `mhdc fit` on Beijing, {run} ({duration(cost.seconds)})"
            yield Figure(work, "1 GB", cost.peak / 1e9, most=1, memory=cost.peak)
