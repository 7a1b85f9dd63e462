"""The memory of a fit on one core, as the sources grow in number, and beside its estimate."""

from collections.abc import Iterator

from benchmarks.measure import Figure, isolated, megabytes
from benchmarks.synthetic import Size, fit_cost
from mhdc_core.methods.registry import POOLED_DEFAULT, memory_needed
from mhdc_core.runtime.footprint import MOST_SEPARATE


def _stacked(sources: int) -> int:
    return isolated(fit_cost, Size(200_000, 20, sources, terms=8), 1, 1, "mhdc").added


def figures() -> Iterator[Figure]:
    many = _stacked(50)
    # The second is the fewest sources whose models are averaged, as those of fifty are.
    for sources in (5, MOST_SEPARATE + 1):
        few = _stacked(sources)
        yield Figure(
            "Memory of `mhdc`, 200,000 × 20 with 8 terms, from 50 sources",
            f"From {sources}: {megabytes(few)}",
            many / few,
            most=1.5,
            memory=many,
        )
    for size in (Size(5_000, 2_000), Size(40_000, 1_000), Size(100_000, 50)):
        each, taken = size.rows // size.sources, isolated(fit_cost, size, 1, 1).added
        need = memory_needed(each, [each] * size.sources, size.covariates, size.terms, POOLED_DEFAULT)
        work = f"The estimate of memory at {size}: {megabytes(int(need))}"
        yield Figure(work, f"What the fit took: {megabytes(taken)}", need / taken, least=0.75)
