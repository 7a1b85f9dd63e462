"""The time to write a fit's files beside the Beijing fit, and the report's size on the largest studies."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import mhdc
from benchmarks.beijing_memory import STUDY, station_files
from benchmarks.measure import Figure, best_time, cost_of, duration
from benchmarks.synthetic import Size

_LARGEST = 2e6


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        fit = partial(mhdc.fit, mhdc.Study.load(STUDY, station_files()))
        save, seconds = partial(fit().save, folder), best_time(fit)
        # A command writes once, so it pays for the report's imports and templates too.
        first = cost_of(save).seconds
        yield Figure(
            f"Writing Beijing's four files, the first time: {duration(first)}",
            f"Its fit: {duration(seconds)}",
            first / seconds,
            most=1,
        )
        for size in (Size(2_000, 5_000), Size(1_000_000, 10)):
            target, sources = size.frames()
            mhdc.fit(size.formula, target=target, sources=sources, covariates=size.names).save(folder)
            weight = (Path(folder) / "report.html").stat().st_size
            yield Figure(
                f"`report.html` at {size}: {weight / 1e3:,.0f} kB", "2 MB", weight / _LARGEST, most=1
            )
