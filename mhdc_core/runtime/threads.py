"""Threads for the sites and the coefficients of one fit. The heavy work releases the GIL.

Work is never split differently for more threads, so their number changes no bit of a result.
"""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from mhdc_core.arrays import Floats

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_NAME = "mhdc-worker"
_JOIN_SECONDS = 2
# A piece of a sum over rows has at least this many rows and cells, which repays starting a thread.
_PIECE_ROWS, _PIECE_CELLS, _MOST_PIECES = 1 << 13, 1 << 20, 8


class _StoppedError(Exception):
    """The fit that this thread works for has been interrupted."""


@dataclass(frozen=True)
class _ThreadBudget:
    spare: threading.Semaphore
    stopped: threading.Event = field(default_factory=threading.Event)
    threads: set[threading.Thread] = field(default_factory=set)


_budget: ContextVar[_ThreadBudget | None] = ContextVar("thread budget", default=None)


@contextmanager
def cores(jobs: int, stopped: threading.Event | None = None) -> Iterator[None]:
    """Let `parallel_map` keep `jobs` threads busy, however its calls nest.

    Setting `stopped` interrupts the work, and it is set when the block ends. No thread outlives the
    block, except after Ctrl-C one that is in a long step, such as compiling, and only for that step.
    """
    budget = _ThreadBudget(threading.Semaphore(jobs - 1), stopped or threading.Event())
    token = _budget.set(budget)
    deadline = None
    try:
        yield
    except KeyboardInterrupt:
        deadline = time.monotonic() + _JOIN_SECONDS
        raise
    finally:
        _budget.reset(token)
        budget.stopped.set()
        while budget.threads:
            with suppress(KeyError, RuntimeError):
                budget.threads.pop().join(deadline and max(0, deadline - time.monotonic()))


def still_working() -> bool:
    return any(thread.name == _NAME for thread in threading.enumerate())


def check_interruption() -> None:
    """Ctrl-C reaches only the main thread, so long loops call this."""
    budget = _budget.get()
    if budget is not None and budget.stopped.is_set():
        raise _StoppedError


def parallel_map(
    function: Callable[[_Item], _Result], items: Sequence[_Item], worthwhile: bool = True
) -> list[_Result]:
    """`function` of every item, on this thread and any that are spare. The first item's error is raised."""
    budget = _budget.get()
    if budget is None or not worthwhile or len(items) < 2:
        return [function(item) for item in items]
    waiting = list(reversed(range(len(items))))
    results: dict[int, _Result] = {}
    errors: dict[int, BaseException] = {}
    helpers: list[threading.Thread] = []

    # It is told its helper, since two closures that named each other would keep `function` and its arrays
    # alive until the next garbage collection.
    def work(assistant: Callable[..., None]) -> None:
        while not errors and not budget.stopped.is_set():
            try:
                position = waiting.pop()
            except IndexError:
                return
            # Looked for at each item, since a thread may have come free meanwhile.
            if waiting and budget.spare.acquire(blocking=False):
                helper = threading.Thread(
                    target=copy_context().run, args=(assistant, assistant), name=_NAME, daemon=True
                )
                budget.threads.add(helper)
                helper.start()
                helpers.append(helper)
            try:
                results[position] = function(items[position])
            except Exception as error:
                errors[position] = error

    def help_out(itself: Callable[..., None]) -> None:
        try:
            work(itself)
        except KeyboardInterrupt as interruption:
            # polars raises one in whichever thread is reading.
            errors[-1] = interruption
        finally:
            budget.spare.release()

    work(help_out)
    if helpers:
        # This thread's core is free for others while it waits.
        budget.spare.release()
        for helper in helpers:
            helper.join()
            budget.threads.discard(helper)
        while not budget.spare.acquire(timeout=0.1):
            check_interruption()
    if errors:
        raise errors[min(errors)]
    check_interruption()
    return [results[position] for position in range(len(items))]


def sum_over_rows(function: Callable[[slice], "Floats"], rows: int, columns: int) -> "Floats":
    """The sum of `function` over runs of a matrix's rows, which spare threads share if it is large."""
    count = max(1, min(_MOST_PIECES, rows // _PIECE_ROWS, rows * columns // _PIECE_CELLS))
    runs = [slice(rows * k // count, rows * (k + 1) // count) for k in range(count)]
    first, *others = parallel_map(function, runs)
    return sum(others, first)
