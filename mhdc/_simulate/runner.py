"""Run the draws that the checkpoints lack."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

from mhdc import __version__
from mhdc._result.document import FORMAT
from mhdc._result.simulation_document import (
    SimulationDocument,
)
from mhdc._simulate.checkpoint import Checkpoint
from mhdc._simulate.design import SimulationDesign, TrueCoefficients
from mhdc._simulate.document import describe_design
from mhdc._simulate.draw import DrawResult, run_draw
from mhdc._sizing import jobs_that_fit, least_columns, may_keep_few
from mhdc._workers import count_jobs, run_each
from mhdc._workers.cluster import Cluster
from mhdc_core.errors import Error, InputError
from mhdc_core.methods.registry import memory_needed
from mhdc_core.runtime import footprint
from mhdc_core.runtime.blas import one_blas_thread
from mhdc_core.wording import count

MOST_DRAWS = 100_000
_SECONDS_BETWEEN_REPORTS = 10


def simulate(
    designs: Sequence[SimulationDesign],
    draws: int,
    folder: Path,
    jobs: int | None,
    progress: Callable[[str], None],
    cluster: Cluster | None = None,
) -> SimulationDocument:
    """The document of `draws` draws of each design, in order, with checkpoints in `folder`."""
    if not 1 <= draws <= MOST_DRAWS:
        raise InputError(f"--draws must be from 1 to {MOST_DRAWS:,}, not {draws}.")
    checkpoints = [Checkpoint(folder, design) for design in designs]
    results = [_resume(checkpoint, draws, progress) for checkpoint in checkpoints]
    tasks = [(i, number) for i, done in enumerate(results) for number in range(draws) if number not in done]
    if cluster is not None:
        for equation in {design.study.plan.equation for design in designs}:
            cluster.check_equation(equation)
    elif tasks:
        largest = max((designs[i] for i in {i for i, _ in tasks}), key=_bytes_to_draw)
        jobs = min(count_jobs(jobs), len(tasks))
        jobs = jobs_that_fit(jobs, _bytes_to_draw(largest), f"A draw of {largest.name}", progress)
    progress("Finding the true coefficients")
    truths = [true_coefficients(design) for design in designs]
    total = draws * len(designs)
    progress(f"Making {count(len(tasks), 'draw')}, with {total - len(tasks):,} already kept in {folder}")

    reported = time.monotonic()
    run = run_each if cluster is None else cluster.run_each
    with closing(run(run_draw, ((designs[i], number) for i, number in tasks), jobs=jobs)) as finished:
        for made, (position, result) in enumerate(finished, total - len(tasks) + 1):
            i, number = tasks[position]
            checkpoints[i].add(number, result)
            results[i][number] = result
            if len(results[i]) == draws or time.monotonic() > reported + _SECONDS_BETWEEN_REPORTS:
                reported = time.monotonic()
                progress(f"{made:,} of {count(total, 'draw')} done, at {designs[i].name}")
    described = list(map(describe_design, designs, truths, results))
    return SimulationDocument(FORMAT, "simulation", __version__, described)


def _bytes_to_draw(design: SimulationDesign) -> float:
    """If `where` or a period may leave few rows, only the drawing itself is certain."""
    (target, *sources), variables = design.population.extent
    study, drawn = design.study, footprint.to_read(target + sum(sources), variables) / 2
    if may_keep_few(study.plan):
        return drawn
    return drawn + memory_needed(target, sources, *least_columns(study.plan, variables), study.methods)


def true_coefficients(design: SimulationDesign) -> TrueCoefficients:
    try:
        with one_blas_thread():
            return design.population.truth(design.study)
    except Error as error:
        raise InputError(f"{design.name} has no true coefficients to compare with. {error}") from None


def _resume(checkpoint: Checkpoint, draws: int, progress: Callable[[str], None]) -> dict[int, DrawResult]:
    stored, damaged = checkpoint.read()
    kept = {number: result for number, result in stored.items() if number < draws}
    if damaged and len(kept) < draws:
        progress(f"Skipping {count(damaged, 'damaged line')} in {checkpoint.path}")
    return kept
