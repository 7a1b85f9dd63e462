"""The paper's tables and figure beside ours, or the tables of the other designs.

python -m benchmarks.paper_tables [paper | designs] [--draws N] [--jobs N] [--checkpoints DIR] [--so-far]
"""

import argparse
import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any

from benchmarks import design_tables, published
from benchmarks.bands import Z, outside, show, shown
from benchmarks.measure import print_table
from mhdc._progress import progress_line
from mhdc._report.files import to_plain
from mhdc._simulate.catalog import find_designs
from mhdc._simulate.checkpoint import Checkpoint, cache_folder, code_stamp
from mhdc._simulate.design import SimulationDesign
from mhdc._simulate.document import describe_design
from mhdc._simulate.paper import PaperCell, cells
from mhdc._simulate.runner import simulate, true_coefficients
from mhdc_core.errors import Error

_COVERAGE, _SIZE = (0.93, 0.97), (0.03, 0.07)
_FIGURE = ("mhdc", "lc-hdc", "hc", "aipw")
_PLACE = ["n₀", "p", "Shift", "q"]


@dataclass(frozen=True)
class Results:
    """The entries of a simulation's document, by name. A cell that has none is shown as missing."""

    entries: Mapping[str, dict[str, Any]]

    def estimator(self, cell: PaperCell, name: str) -> dict[str, Any]:
        return dict(self.entries.get(cell.name, {}).get("estimates", {}).get(name, {}))

    def overall(self, cell: PaperCell, name: str, figure: str) -> dict[str, Any] | None:
        estimator = self.estimator(cell, name)
        return (
            estimator["overall"][figure] | {"draws": estimator["draws"]} if estimator.get("draws") else None
        )

    def third_slope(self, cell: PaperCell, name: str) -> dict[str, Any] | None:
        terms = self.estimator(cell, name).get("terms")
        return terms[self.entries[cell.name]["terms"].index("x3")] if terms else None

    def rejection(self, cell: PaperCell, key: str) -> dict[str, Any] | None:
        return self.entries[cell.name]["test"][key] if cell.name in self.entries else None


def _place(cell: PaperCell) -> list[object]:
    return [cell.n0, cell.p, cell.shift, cell.q]


def _weaker(power: dict[str, Any] | None, paper: float) -> bool:
    """Whether our power is below the paper's by more than the error of both."""
    if power is None:
        return False
    pooled = (power["value"] * power["draws"] + paper * published.DRAWS) / (power["draws"] + published.DRAWS)
    return bool(
        paper - power["value"]
        > Z * math.sqrt(pooled * (1 - pooled) * (1 / power["draws"] + 1 / published.DRAWS))
    )


def coverage_table(results: Results) -> None:
    print("## Coverage of mhdc, over all coefficients\n\nThe wrong outcome model is ours, not the paper's.\n")
    rows = []
    for pair in zip(cells("right"), cells("wrong"), strict=True):
        row = _place(pair[0])
        for cell in pair:
            ours = results.overall(cell, "mhdc", "coverage")
            row += [shown(ours, outside(ours, _COVERAGE)), f"{published.coverage(cell):.3f}"]
        rows.append(row)
    print_table([*_PLACE, "Right model", "Paper", "Wrong model", "Paper"], rows)


def rejection_table(results: Results) -> None:
    print("## Size and power of the test at 5%\n")
    rows = []
    for null, other in zip(cells("right"), cells("alternative"), strict=True):
        size, power = results.rejection(null, "p_value"), results.rejection(other, "p_value_chi2")
        sizes = [
            shown(size, outside(size, _SIZE, binomial=True)),
            shown(results.rejection(null, "p_value_chi2")),
        ]
        powers = [
            shown(results.rejection(other, "p_value")),
            shown(power, _weaker(power, published.rejection(other))),
        ]
        theirs = [f"{published.rejection(cell):.3f}" for cell in (null, other)]
        rows.append([*_place(null), *sizes, theirs[0], *powers, theirs[1]])
    print_table([*_PLACE, "Size", "by χ²", "Paper", "Power", "by χ²", "Paper"], rows)


def figure_tables(results: Results) -> None:
    names, means = (*_FIGURE, "oracle"), []
    for case in ("right", "wrong"):
        print(f"## Bias and RMSE of the coefficient of x3, with the {case} outcome model\n")
        found = {cell: {name: results.third_slope(cell, name) for name in names} for cell in cells(case)}
        rows = [
            [
                *_place(cell),
                *(show(each and each[key], 3) for each in row.values() for key in ("bias", "rmse")),
            ]
            for cell, row in found.items()
            if any(row.values())
        ]
        print_table([*_PLACE, *(f"{name} {what}" for name in names for what in ("bias", "RMSE"))], rows)
        if complete := [row for row in found.values() if all(row.values())]:
            means += [[case, name, *_averages(complete, name)] for name in names]
    print("## The same, averaged over the cells. Methods that tie for the least RMSE each count the cell\n")
    print_table(["Outcome model", "Method", "Absolute bias", "RMSE", "Least RMSE in"], means)


def _averages(rows: Sequence[Mapping[str, Any]], name: str) -> list[str]:
    bias, rmse = (fmean(abs(row[name][key]["value"]) for row in rows) for key in ("bias", "rmse"))
    # Cells are drawn independently.
    error = math.hypot(*(row[name]["rmse"]["error"] or 0 for row in rows)) / len(rows)
    least = sum(
        row[name]["rmse"]["value"] <= min(row[other]["rmse"]["value"] for other in _FIGURE) * (1 + 1e-6)
        for row in rows
    )
    return [f"{bias:.3f}", f"{rmse:.3f} ± {error:.3f}", f"{least} of {len(rows)}" * (name in _FIGURE)]


def verdict_table(results: Results) -> None:
    coverage = [results.overall(cell, "mhdc", "coverage") for cell in cells("right", "wrong")]
    size = [results.rejection(cell, "p_value") for cell in cells("right")]
    others = cells("alternative")
    power = [results.rejection(cell, "p_value_chi2") for cell in others]
    checks = [
        ("Coverage from .93 to .97", coverage, [outside(each, _COVERAGE) for each in coverage]),
        ("Size from .03 to .07", size, [outside(each, _SIZE, binomial=True) for each in size]),
        ("Power by χ² as the paper's", power, list(map(_weaker, power, map(published.rejection, others)))),
    ]
    rows = []
    for what, figures, misses in checks:
        values = [each["value"] for each in figures if each]
        spread = f"{fmean(values):.3f} ({min(values):.3f} to {max(values):.3f})" if values else "none"
        rows.append([what, f"{len(values)} of {len(figures)}", spread, sum(misses)])
    print(f"## Cells that miss, marked * above, by more than {Z} Monte Carlo errors\n")
    print_table(["Aim", "Cells run", "Mean (range)", "Misses"], rows)


def completeness(
    designs: Sequence[SimulationDesign], entries: Mapping[str, dict[str, Any]], draws: int
) -> None:
    made = {design.name: entries.get(design.name, {}).get("draws", 0) for design in designs}
    short = [f"{name} ({count})" for name, count in made.items() if count < draws]
    print(f"Designs short of {draws} draws: {', '.join(short) or 'none'}.\n\n## Failed draws\n")
    rows = [
        [name, method, each["failed"], each["failures"][0]["reason"]]
        for name, entry in entries.items()
        for method, each in {**entry["estimates"], "test": entry["test"]}.items()
        if each and each["failed"]
    ]
    print_table(["Design", "Method", "Failed", "Commonest reason"], rows or [["none", "", 0, ""]])
    left_out = [
        [name, each["draws"], each["reason"]] for name, e in entries.items() for each in e["excluded"]
    ]
    if left_out:
        print_table(["Design", "Draws", "A source was left out"], left_out)


def finished(
    designs: Sequence[SimulationDesign], folder: Path, draws: int
) -> tuple[str, list[dict[str, Any]]]:
    """What the checkpoints hold from whichever state of the code last wrote one for these designs."""
    written = [
        (path.stat().st_mtime, code.name)
        for code in folder.glob("*")
        for design in designs
        if (path := Checkpoint(folder, design, code.name).path).exists()
    ]
    stamp, entries = max(written, default=(0, code_stamp()))[1], []
    for design in designs:
        outcomes = {n: each for n, each in Checkpoint(folder, design, stamp).read()[0].items() if n < draws}
        if outcomes:
            entries.append(to_plain(describe_design(design, true_coefficients(design), outcomes)))
    return stamp, entries


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["paper", "designs"], default="paper")
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--checkpoints", type=Path, default=cache_folder(), metavar="DIR")
    parser.add_argument("--only", default="", metavar="TEXT", help="only designs whose name holds this")
    parser.add_argument("--so-far", action="store_true", help="print what has finished, and run nothing")
    options = parser.parse_args()
    if options.part == "paper":
        designs = find_designs(["paper-figure", "paper-coverage", "paper-test"])
        order = [cell.name for cell in cells()]
        designs.sort(key=lambda design: order.index(design.name))
    else:
        designs = design_tables.designs()
    designs = [design for design in designs if options.only in design.name]
    if options.so_far:
        stamp, found = finished(designs, options.checkpoints, options.draws)
    else:
        with progress_line() as progress:
            stamp = code_stamp()
            document = simulate(designs, options.draws, options.checkpoints, options.jobs, progress)
            found = to_plain(document)["designs"]
    entries = {entry["name"]: entry for entry in found}
    print(f"mhdc {stamp}, {options.draws} draws a design. Figures are value ± Monte Carlo error.\n")
    if options.part == "paper":
        for print_part in (coverage_table, rejection_table, figure_tables, verdict_table):
            print_part(Results(entries))
    else:
        design_tables.print_tables(entries)
    completeness(designs, entries, options.draws)


if __name__ == "__main__":
    try:
        main()
    except Error as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        sys.exit("Stopped. Run the same command to resume, or add --so-far to see what has finished.")
