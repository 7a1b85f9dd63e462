"""Ten times the rows and ten times the covariates, on all cores."""

from collections.abc import Iterator

from benchmarks.measure import Figure, duration, isolated, megabytes
from benchmarks.synthetic import Size, fit_cost

_TALL, _WIDE = Size(1_000_000, 50), Size(2_000, 5_000)


def figures() -> Iterator[Figure]:
    for smaller, larger in ((Size(100_000, 50), _TALL), (Size(2_000, 500), _WIDE)):
        small, large = isolated(fit_cost, smaller, None, 3), isolated(fit_cost, larger, None, 2)
        yield Figure(
            f"A whole fit, {larger}: {duration(large.seconds)}",
            f"{smaller}: {duration(small.seconds)}",
            large.seconds / small.seconds,
            most=12,
            memory=large.added,
        )
        yield Figure("Its memory", f"{smaller}: {megabytes(small.added)}", large.added / small.added, most=12)
        if larger is _TALL:
            data = f"The data as float64: {megabytes(larger.bytes)}"
            yield Figure("Its memory", data, large.added / larger.bytes, most=4)
            yield Figure(
                "The same with the caller's frames and Python",
                data,
                large.peak / larger.bytes,
                memory=large.peak,
            )
