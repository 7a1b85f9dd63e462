"""Peak memory of `mhdc fit` on the Beijing example, which must stay under 1 GB.

    python -m benchmarks.beijing_memory [FOLDER]

FOLDER holds the station files. The command runs in a process of its own, once with an empty numba cache,
as on a first run, and once with a full one.
"""

import os
import sys
import tempfile
from pathlib import Path

import mhdc
from benchmarks.measure import megabytes, peak_memory, print_table

ROOT = Path(__file__).parents[1]
STUDY = ROOT / "examples" / "beijing.toml"
LIMIT = 10**9


def peak_resident(arguments: list[str], cache: str) -> int:
    """The most bytes that the command's process held in memory, every library included."""
    process = os.posix_spawn(
        sys.executable,
        [sys.executable, "-m", "mhdc", *arguments],
        os.environ | {"NUMBA_CACHE_DIR": cache},
        file_actions=[(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)],
    )
    _, status, usage = os.wait4(process, 0)
    if status:
        sys.exit(f"mhdc {' '.join(arguments)} failed.")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main() -> None:
    data = Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT.parent / "shared" / "data" / "beijing"
    if not data.is_dir():
        sys.exit(f"There is no folder {data}. Name the one that holds the station files: see {STUDY}.")
    with tempfile.TemporaryDirectory() as cache:
        first, later = (peak_resident(["fit", str(STUDY), "--data", str(data)], cache) for _ in range(2))
    study = mhdc.Study.load(STUDY, data)
    mhdc.fit(study)
    peaks = {
        "Whole process, first run": first,
        "Whole process, later runs": later,
        "The fit's own arrays and objects": peak_memory(lambda: mhdc.fit(study)),
    }
    print_table(
        ["Peak memory", "Size", "Of 1 GB"], [[k, megabytes(v), f"{v / LIMIT:.0%}"] for k, v in peaks.items()]
    )
    if max(first, later) >= LIMIT:
        sys.exit("The fit needs 1 GB or more.")


if __name__ == "__main__":
    main()
