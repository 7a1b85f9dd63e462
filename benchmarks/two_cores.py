"""Six sources on two cores beside one."""

from collections.abc import Iterator

from benchmarks.measure import Figure, UnavailableError, duration, isolated
from benchmarks.synthetic import Size, fit_cost
from mhdc._workers import count_jobs


def figures() -> Iterator[Figure]:
    if count_jobs(None) < 2:
        raise UnavailableError("there is only one core.")
    size = Size(120_000, 100, sources=6)
    one, two = (isolated(fit_cost, size, jobs, 3) for jobs in (1, 2))
    yield Figure(
        f"Six sources, {size}, on two cores: {duration(two.seconds)}",
        f"One core: {duration(one.seconds)}",
        one.seconds / two.seconds,
        least=1.6,
        memory=two.added,
    )
