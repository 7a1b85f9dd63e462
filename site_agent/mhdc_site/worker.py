"""Answering tasks from a site's data, and keeping each run's state between them."""

import hashlib
import logging
import traceback
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol

from threadpoolctl import threadpool_limits

from mhdc_core.errors import Error, FederationError
from mhdc_core.network import Site
from mhdc_net.protocol import WireError
from mhdc_net.tasks import Failure, Reply, Task

_log = logging.getLogger(__name__)

# Each holds the site's rows. One that is dropped too soon only costs a replay.
_MOST_RUNS = 4


class Holdings(Protocol):
    """A site's data."""

    def fingerprint(self) -> str:
        """Text that changes whenever the data does."""

    def open(self, as_target: bool) -> Site:
        """A new `Site`, for one run."""


@dataclass
class _Run:
    site: Site
    pin: str
    done: tuple[str, ...]


class Worker:
    def __init__(self, name: str, holdings: Holdings) -> None:
        self._name = name
        self._holdings = holdings
        self._runs: dict[str, _Run] = {}

    @property
    def held_runs(self) -> tuple[str, ...]:
        return tuple(self._runs)

    def forget(self, runs: Iterable[str]) -> None:
        for run in runs:
            self._runs.pop(run, None)

    def reply(self, task_id: str, payload: bytes, recall: Callable[[str], bytes]) -> bytes:
        """The encoded reply to a task, which holds a failure if anything went wrong.

        `recall` fetches an earlier task by its id, should the run's state have to be rebuilt.
        """
        try:
            # More threads would add in another order, and change the last bits.
            with threadpool_limits(1):
                return self._answer(task_id, Task.decode(payload), recall).encode()
        except WireError as cause:
            error: Exception = FederationError(
                f"A message to or from {self._name} cannot be used: {cause}. "
                "Check the study, and that both ends have the same version of mhdc."
            )
        except Exception as caught:
            error = caught
        failure = Failure.of(self._name, error)
        where = "" if isinstance(error, Error) else "\n" + "".join(traceback.format_tb(error.__traceback__))
        _log.error("Task %s failed. %s%s", task_id, failure.message, where)
        return Reply(failure=failure).encode()

    def _answer(self, task_id: str, task: Task, recall: Callable[[str], bytes]) -> Reply:
        # Taken out while in use, so that a failure leaves no half-changed state.
        run = self._runs.pop(task.run, None)
        if run is None or run.done != task.earlier:
            run = self._rebuild(task, recall)
        try:
            answers = tuple(run.site.answer(request) for request in task.requests)
        finally:
            # After the work, to catch a change during it. A change also explains any error that it caused.
            self._check_pin(task.run, run.pin)
        run.done += (task_id,)
        self._runs[task.run] = run
        self.forget(self.held_runs[:-_MOST_RUNS])
        return Reply(answers, run.pin)

    def _rebuild(self, task: Task, recall: Callable[[str], bytes]) -> _Run:
        if task.earlier:
            self._check_pin(task.run, task.pin)
        pin = task.pin if task.earlier else self._pin(task.run)
        run = _Run(self._holdings.open(task.as_target), pin, task.earlier)
        for earlier in task.earlier:
            for request in Task.decode(recall(earlier)).requests:
                run.site.answer(request)
        return run

    def _pin(self, run: str) -> str:
        """Mixed with the run, so that it does not tell whether the data changed between two studies."""
        return hashlib.sha256(f"{run}\n{self._holdings.fingerprint()}".encode()).hexdigest()[:32]

    def _check_pin(self, run: str, pin: str) -> None:
        if self._pin(run) != pin:
            raise FederationError(
                f"{self._name}'s file changed while the study was running, and two versions cannot be mixed. "
                "Start the study afresh."
            )
