"""The tables of `python -m benchmarks.paper_tables designs`: the example designs and the opposite sides."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks.bands import Z, outside, show, shown
from benchmarks.measure import print_table
from mhdc._simulate.catalog import find_designs
from mhdc._simulate.design import SimulationDesign

_FOLDER = Path(__file__).parent.parent / "examples" / "designs"
_METHODS = ("mhdc", "share-hdc", "lc-hdc")
_COVERAGE = (0.92, 0.98)


def designs() -> list[SimulationDesign]:
    found = find_designs(["opposite-linear", "opposite-product", *map(str, sorted(_FOLDER.glob("*.toml")))])
    return [replace(design, name=Path(design.name).name.replace(".toml", "")) for design in found]


def _overall(entry: dict[str, Any], method: str, figure: str) -> dict[str, Any] | None:
    estimator = entry["estimates"][method]
    return estimator["overall"][figure] | {"draws": estimator["draws"]} if estimator["draws"] else None


def print_tables(entries: Mapping[str, dict[str, Any]]) -> None:
    opposite = {name: entry for name, entry in entries.items() if name.startswith("opposite")}
    robustness = {name: entry for name, entry in entries.items() if name.startswith("robustness")}
    _print_opposite(opposite)
    print("## Multiple robustness: mean absolute bias as the rows are multiplied\n")
    compared = (*_METHODS, "naive", "oracle")
    rows = [[name, *(show(_overall(e, m, "bias"), 3) for m in compared)] for name, e in robustness.items()]
    print_table(["Design: which model is right", *compared], rows)
    _print_coverage({name: e for name, e in entries.items() if name not in {*opposite, *robustness}})


def _print_opposite(entries: Mapping[str, dict[str, Any]]) -> None:
    print("## Sources on opposite sides of the target\n")
    rows = []
    for name, entry in entries.items():
        pooled = _overall(entry, "mhdc", "rmse")
        for method in _METHODS:
            rmse, coverage = _overall(entry, method, "rmse"), _overall(entry, method, "coverage")
            ratio = f"{rmse['value'] / pooled['value']:.2f}" if rmse and pooled else "none"
            rows.append([name, method, show(rmse, 4), ratio, shown(coverage, outside(coverage, (0.92, 1)))])
    print_table(["Design", "Method", "RMSE", "Times mhdc's", "Coverage"], rows)


def _print_coverage(entries: Mapping[str, dict[str, Any]]) -> None:
    print("## Coverage over all coefficients, by family and design\n")
    rows, misses = [], 0
    for name, entry in entries.items():
        rates = [_overall(entry, method, "coverage") for method in _METHODS]
        missed = [outside(rate, _COVERAGE) for rate in rates]
        misses += sum(missed)
        others = [_overall(entry, method, "coverage") for method in ("naive", "oracle")]
        rows.append([name, *map(shown, rates, missed), *map(shown, others), shown(entry["test"]["p_value"])])
    print_table(["Design", *_METHODS, "naive", "oracle", "Size of the test"], rows)
    print(f"{misses} of {len(rows) * len(_METHODS)}, marked *, miss .92 to .98 by over {Z} errors.\n")
