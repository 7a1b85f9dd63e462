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
from benchmarks.measure import Figure, UnavailableError, cost_of, duration, isolated, megabytes
from benchmarks.real_sites.tables import Question, read_question
from mhdc._backtest import backtest
from mhdc_core.run import runner, selection
from mhdc_core.run.state import RunState
from mhdc_core.study.study import Study

_TURNS_APART = 3


def _question() -> Question:
    folder = Path(os.environ.get("SITES_DATA", Path(__file__).parents[2] / "shared" / "data")).absolute()
    if not (folder / "sites").is_dir():
        raise UnavailableError(f"there is no folder {folder / 'sites'}. Set SITES_DATA to its parent.")
    return read_question(folder, "kingcounty", "means")


def _fitter(question: Question) -> Callable[..., None]:
    frames = question.frames(question.sites[0])
    target = frames.pop(question.sites[0])

    def fit(with_transport: bool = True, sources: int = len(frames)) -> None:
        def start_run(*arguments: object) -> RunState:
            state = selection.start_run(*arguments)
            return state if with_transport else replace(state, unasked={})

        chosen = dict(list(frames.items())[:sources])
        with patch.object(runner, "start_run", start_run):
            result = mhdc.fit("y ~ 1", target=target, sources=chosen, covariates=question.covariates, jobs=1)
        if (result.transport is not None) != with_transport:
            raise RuntimeError("The fit did other work than was meant.")

    return fit


def _fit_memory(with_transport: bool) -> int:
    """A small fit loads the code beforehand."""
    fit = _fitter(_question())
    fit(with_transport, 8)
    return cost_of(partial(fit, with_transport)).peak


def _processor_time(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def _times() -> list[float]:
    """Of a fit, one without `transport`, `LassoCV`, and a backtest, between whose turns the others run."""
    # Imported here, so that it adds nothing to the memory of the other processes.
    from sklearn.linear_model import LassoCV

    question = _question()
    target, *sources = question.sites
    frames, rows = question.frames(target), ~question.at(target)
    fit = _fitter(question)
    works = [fit, partial(fit, False), partial(LassoCV(cv=10).fit, question.x[rows], question.y[rows])]
    # With its response, the target takes a turn too.
    frames = frames | {target: question.rows.filter(~rows).drop("site")}
    sites = {"target": {"name": target}, "sources": {name: {} for name in sources}}
    model = {"formula": question.formula, "covariates": question.covariates}
    study = Study.from_mapping(model | sites, frames=frames)
    times: list[list[float]] = []
    lines = count(1)

    def between_turns(_: str) -> None:
        if next(lines) % _TURNS_APART == 0:
            times.append(list(map(_processor_time, works)))

    def every_turn() -> None:
        if backtest(study, jobs=1, progress=between_turns).turns.scored != len(question.sites):
            raise RuntimeError("The backtest did other work than was meant.")

    with threadpool_limits(1):
        for work in works:
            work()
        turns = _processor_time(every_turn) - sum(map(sum, times))
    return [*map(fmean, zip(*times, strict=True)), turns]


def figures() -> Iterator[Figure]:
    sources = len(_question().sites) - 1
    fit, plain, lasso, turns = isolated(_times)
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
    yield Figure(
        f"That fit: {duration(fit)}", f"Without `transport`: {duration(plain)}", fit / plain, most=1.1
    )
    whole, without = isolated(_fit_memory, True), isolated(_fit_memory, False)
    beside = f"Without `transport`: {megabytes(without)}"
    yield Figure("Its process's memory", beside, whole / without, most=1.1, memory=whole)
