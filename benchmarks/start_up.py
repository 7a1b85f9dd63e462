"""`mhdc --help` and a small `mhdc fit`, beside importing NumPy and polars."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Figure, command_cost, duration
from benchmarks.synthetic import Size

_SMALL = Size(rows=600, covariates=10, sources=2, terms=3)


def _write_study(folder: Path) -> Path:
    target, sources = _SMALL.frames()
    lines = [f'formula = "{_SMALL.formula}"', f"covariates = {_SMALL.names}", 'target.file = "target.csv"']
    target.drop("y").write_csv(folder / "target.csv")
    for name, frame in sources.items():
        frame.write_csv(folder / f"{name}.csv")
        lines.append(f'sources.{name}.file = "{name}.csv"')
    study = folder / "study.toml"
    study.write_text("\n".join(lines))
    return study


def _beside_import(work: str, arguments: list[object], libraries: str, most: float) -> Figure:
    script = f"import {libraries}"
    turns = [(command_cost("-m", "mhdc", *arguments), command_cost("-c", script)) for _ in range(10)]
    ours, floor = (min(cost.seconds for cost in costs) for costs in zip(*turns, strict=True))
    beside = f'`python -c "{script}"`: {duration(floor)}'
    return Figure(f"{work}: {duration(ours)}", beside, ours / floor, most=most)


def figures() -> Iterator[Figure]:
    yield _beside_import("`mhdc --help`", ["--help"], "numpy", 2)
    with tempfile.TemporaryDirectory() as folder:
        study = _write_study(Path(folder))
        yield _beside_import("`mhdc fit` on three small files", ["fit", study], "numpy, polars", 3.5)
