"""The designs that have names, and the designs that a command line asks for."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from mhdc._simulate.design import SimulationDesign
from mhdc._simulate.design_file import load_designs, read_designs
from mhdc._simulate.paper import PaperCell, cells
from mhdc._text import table
from mhdc_core.errors import InputError
from mhdc_core.methods.registry import POOLED_DEFAULT
from mhdc_core.wording import excerpt, suggestion

_CELLS = {cell.name: cell for cell in cells()}
# Each set's cases, the methods that it needs, and what it is.
_SETS = {
    "paper-coverage": (("right", "wrong"), ("mhdc",), "The paper's coverage table"),
    "paper-test": (("right", "alternative"), ("hdc",), "The paper's table of size and power"),
    "paper-figure": (("right", "wrong"), ("mhdc", "lc-hdc", "hc", "aipw"), "The paper's bias and RMSE"),
}
_OPPOSITE = {"opposite-linear": "", "opposite-product": " + 0.5*x2*x3"}
NAMES = (*_SETS, *_OPPOSITE, *_CELLS)


def find_designs(
    asked: Sequence[str],
    methods: Sequence[str] | None = None,
    variance: str | None = None,
    seed: int | None = None,
) -> list[SimulationDesign]:
    """Each design once, with every method that any mention of it needs, unless `methods` are given."""
    found: dict[str, SimulationDesign] = {}
    for design in (design for name in asked for design in _designs_of(name)):
        earlier = found.get(design.name, design)
        needed = list(dict.fromkeys(earlier.study.methods + design.study.methods))
        found[design.name] = replace(design, study=design.study.with_options(needed))
    return [replace(each, study=each.study.with_options(methods, variance, seed)) for each in found.values()]


def _designs_of(name: str) -> list[SimulationDesign]:
    if name in _CELLS:
        return [_CELLS[name].design(POOLED_DEFAULT)]
    if name in _SETS:
        cases, methods, _ = _SETS[name]
        return [cell.design(methods) for cell in cells(*cases)]
    if name in _OPPOSITE:
        return _opposite(name)
    if name.endswith(".toml") or os.path.lexists(name):
        return load_designs(Path(name))
    raise InputError(
        f"There is no design or file called {excerpt(name)}."
        f"{suggestion(name, NAMES)} `mhdc simulate --list` shows the names."
    )


def _opposite(name: str) -> list[SimulationDesign]:
    mean = f"1 + 0.5*x1 + 0.3*x2 + 0.3*x3{_OPPOSITE[name]}"
    keys = {
        "description": "Two sources of 500 rows on opposite sides of a target of 2,000: three of 30 normal "
        f"covariates are shifted by ±0.7, and the response has mean {mean}.",
        "formula": "y ~ x1",
        "methods": ["mhdc", "share-hdc", "lc-hdc", "naive"],
        "covariates": {"columns": "all"},
        "variables": {"x": {"count": 30}},
        "response": {"mean": mean},
        "target": {"rows": 2000},
        "sources": {
            source: {"rows": 500, "shift": dict.fromkeys(["x1", "x2", "x3"], shift)}
            for source, shift in (("A", 0.7), ("B", -0.7))
        },
        "truth": [1, 0.5],
    }
    return read_designs(name, keys)


def describe_catalog() -> str:
    rows = [[name, str(len(cells(*cases))), what] for name, (cases, _, what) in _SETS.items()]
    rows += [
        [name, "1", f"Two sources on opposite sides of the target{', with x2·x3' if extra else ''}"]
        for name, extra in _OPPOSITE.items()
    ]
    example = PaperCell(40, 200, 3, "mean", "right").name
    return (
        f"{table(['Name', 'Designs', 'What'], rows, left=(0, 2))}\n\n"
        f"The paper's cells are named as in {example}: the target's rows, the covariates, the\n"
        "coefficients, the shift and the case. `right` and `wrong` are the outcome model; the wrong one is\n"
        "ours, as the paper's is not public. Under `alternative`, one source has other slopes.\n\n"
        + "\n".join(_CELLS)
    )
