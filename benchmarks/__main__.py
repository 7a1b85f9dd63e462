"""Every figure of speed and memory, as one Markdown table. docs/speed.md gives the method."""

import argparse
import os
import sys
import time

from benchmarks.measure import (
    Figure,
    UnavailableError,
    duration,
    figures_of,
    isolated,
    megabytes,
    print_table,
)

# Modules of this package, each with a function `figures`.
NAMES = (
    "solver",
    "whole_fit",
    "growth",
    "fit_memory",
    "many_sources",
    "real_network",
    "two_cores",
    "start_up",
    "draw_speed",
    "reader",
    "beijing_memory",
    "many_results",
    "report",
    "federation",
    "guard",
)


def _cells(figure: Figure) -> list[str]:
    target = ""
    if figure.limit is not None:
        target = f"≤ {figure.limit:,.3g}"
    elif figure.least is not None:
        target = f"≥ {figure.least:,g}"
    passed, failed = ("Yes", "**No**") if figure.held is None else ("Held", "**Worse**")
    return [
        figure.work,
        figure.beside,
        f"{figure.ratio:,.0f}" if figure.ratio >= 100 else f"{figure.ratio:.3g}",
        target,
        target and (failed if figure.missed else passed),
        "" if figure.memory is None else megabytes(figure.memory),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}; all by default")
    names = parser.parse_args().names or NAMES
    if unknown := sorted(set(names) - set(NAMES)):
        parser.error(f"there is no benchmark called {', '.join(unknown)}")
    if sys.platform != "linux":
        parser.error("memory is read from /proc, so this runs on Linux only")
    # Or every process would compile its imports afresh, as no installed copy does.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    figures: list[Figure] = []
    failed = False
    for name in names:
        start = time.perf_counter()
        try:
            figures += isolated(figures_of, name)
            outcome = f"took {duration(time.perf_counter() - start)}"
        except UnavailableError as error:
            outcome = f"was skipped: {error}"
        except Exception as error:
            # The other benchmarks' minutes are not thrown away.
            failed, outcome = True, f"failed: {error!r}\n{error.__cause__ or ''}"
        print(name, outcome, file=sys.stderr)
    print_table(["Work", "Beside", "Ratio", "Target", "Met", "Peak memory"], [_cells(f) for f in figures])
    return int(failed or any(figure.missed for figure in figures))


if __name__ == "__main__":
    sys.exit(main())
