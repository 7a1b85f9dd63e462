"""The mean price in one ZIP code of King County, from the 58 others. Each fit has one core."""

import os
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from statistics import fmean
from unittest.mock import patch

from threadpoolctl import threadpool_limits

import mhdc
from benchmarks.measure import Cost, Figure, UnavailableError, cost_of, duration, isolated, megabytes
from benchmarks.real_sites.tables import Question, read_question
from mhdc._backtest import backtest
from mhdc_core.run import runner, selection
from mhdc_core.run.state import RunState
from mhdc_core.study.study import Study

_TURNS_APART = 6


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


def _processor_time(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def _times() -> tuple[float, float, float]:
    """Of a fit, `LassoCV` and a backtest. The first two run between its turns, to meet the same load."""
    # Imported here, so that it adds nothing to the memory of the other processes.
    from sklearn.linear_model import LassoCV

    question = _question()
    target, *sources = question.sites
    frames, rows = question.frames(target), ~question.at(target)
    keys = {"target": frames.pop(target), "sources": frames, "covariates": question.covariates}
    fit = partial(mhdc.fit, question.formula, **keys, jobs=1)
    lasso = partial(LassoCV(cv=10).fit, question.x[rows], question.y[rows])
    # With its response, the target takes a turn too.
    frames = frames | {target: question.rows.filter(~rows).drop("site")}
    sites = {"target": {"name": target}, "sources": {name: {} for name in sources}}
    model = {"formula": question.formula, "covariates": question.covariates}
    study = Study.from_mapping(model | sites, frames=frames)
    fits: list[float] = []
    lassos: list[float] = []
    lines = count(1)

    def between_turns(_: str) -> None:
        if next(lines) % _TURNS_APART == 0:
            fits.append(_processor_time(fit))
            lassos.append(_processor_time(lasso))

    def every_turn() -> None:
        if backtest(study, jobs=1, progress=between_turns).turns.scored != len(question.sites):
            raise RuntimeError("The backtest did other work than was meant.")

    with threadpool_limits(1):
        fit()
        lasso()
        turns = _processor_time(every_turn) - sum(fits) - sum(lassos)
    return fmean(fits), fmean(lassos), turns


def figures() -> Iterator[Figure]:
    sources = len(_question().sites) - 1
    fit, lasso, turns = isolated(_times)
    yield Figure(
        f"A fit on `kingcounty`, {sources} sources: {duration(fit)}",
        f"`LassoCV(cv=10)`: {duration(lasso)}",
        fit / lasso,
        most=3,
    )
    yield Figure(
        f"A backtest of all {sources + 1} sites: {duration(turns)}",
        f"That fit: {duration(fit)}",
        turns / fit,
        most=20,
    )
    whole, without = isolated(_fit_cost, True), isolated(_fit_cost, False)
    yield Figure(
        f"The same fit, in a process of its own: {duration(whole.seconds)}",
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
