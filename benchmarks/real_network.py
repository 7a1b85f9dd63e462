"""The mean price in one ZIP code of King County, from the 58 others. Each fit has one core."""

import os
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import mhdc
from benchmarks.measure import Cost, Figure, UnavailableError, cost_of, duration, isolated, megabytes
from benchmarks.real_sites.tables import Question, read_question
from mhdc_core.run import runner, selection
from mhdc_core.run.state import RunState


def _question() -> Question:
    folder = Path(os.environ.get("SITES_DATA", Path(__file__).parents[2] / "shared" / "data")).absolute()
    if not (folder / "sites").is_dir():
        raise UnavailableError(f"there is no folder {folder / 'sites'}. Set SITES_DATA to its parent.")
    return read_question(folder, "kingcounty", "means")


def _fit_cost(with_transport: bool) -> Cost:
    """The least processor time of two fits, and the first one's memory. A small fit loads the code."""
    question = _question()
    frames = question.frames(question.sites[0])
    target = frames.pop(question.sites[0])

    def start_run(*arguments: object) -> RunState:
        state = selection.start_run(*arguments)
        return state if with_transport else replace(state, unasked={})

    def fit(sources: int) -> None:
        chosen = dict(list(frames.items())[:sources])
        result = mhdc.fit("y ~ 1", target=target, sources=chosen, covariates=question.covariates, jobs=1)
        if (result.transport is not None) != with_transport:
            raise RuntimeError("The fit did other work than was meant.")

    def cost() -> Cost:
        start = time.process_time()
        return replace(cost_of(lambda: fit(len(frames))), seconds=time.process_time() - start)

    with patch.object(runner, "start_run", start_run):
        fit(8)
        first, second = cost(), cost()
    return replace(first, seconds=min(first.seconds, second.seconds))


def figures() -> Iterator[Figure]:
    sources = len(_question().sites) - 1
    whole, without = isolated(_fit_cost, True), isolated(_fit_cost, False)
    yield Figure(
        f"A fit on `kingcounty`, {sources} sources: {duration(whole.seconds)}",
        f"Without `transport`: {duration(without.seconds)}",
        whole.seconds / without.seconds,
        most=1.1,
    )
    yield Figure(
        "Its process's memory",
        f"Without `transport`: {megabytes(without.peak)}",
        whole.peak / without.peak,
        most=1.1,
        memory=whole.peak,
    )
