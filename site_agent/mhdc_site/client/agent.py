"""The agent's loop: fetch a task, answer it, post the reply."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from mhdc_net.protocol import RETRY_SECONDS, plain
from mhdc_net.tasks import study_of
from mhdc_site.client.connection import Connection, ConnectionClosedError, TaskGoneError
from mhdc_site.policy import Held, Unrecorded
from mhdc_site.worker import Worker

_log = logging.getLogger(__name__)

# A deferred task that is costly to try gets a tenth of the time, but is tried at least this often.
_LONGEST_RETRY = 30.0


def run_agent(link: Connection, worker: Worker, before_task: Callable[[], None] = lambda: None) -> None:
    """Serve tasks until the link is closed. Raises a `FederationError` if the site is turned away."""
    attending = threading.Thread(target=link.attend, name="mhdc-attend", daemon=True)
    attending.start()
    agent = _Agent(link, worker, before_task)
    try:
        with suppress(ConnectionClosedError):
            while True:
                try:
                    agent.serve_one()
                except TaskGoneError as error:
                    _log.warning("%s", error)
    finally:
        link.close()
        attending.join()


class _Agent:
    def __init__(self, link: Connection, worker: Worker, before_task: Callable[[], None]) -> None:
        self._link = link
        self._worker = worker
        self._before_task = before_task
        # For each deferred task: when to try it again, and what the coordinator was told.
        self._deferred: dict[str, tuple[float, str]] = {}

    def serve_one(self) -> None:
        now = time.monotonic()
        later = [task for task, (due, _) in self._deferred.items() if due > now]
        delivery = self._link.next_task(self._worker.held_runs, later)
        self._worker.forget(delivery.closed_runs)
        if not delivery.task_id:
            # Any that were due and did not come have been withdrawn.
            self._deferred = {task: self._deferred[task] for task in later}
            return
        self._before_task()
        started, study = time.monotonic(), study_of(delivery.payload)
        try:
            reply = self._worker.reply(delivery.task_id, delivery.payload, self._link.read_task)
        except Held as held:
            reason = f"its steward has yet to approve request {held.approval_id} ({held.reason})"
            self._defer(delivery.task_id, started, reason, "See `mhdc site pending`.")
        except Unrecorded as error:
            reason = "it cannot write its audit log, so it sends nothing. Its disk may be full"
            self._defer(delivery.task_id, started, reason, str(error))
        else:
            self._deferred.pop(delivery.task_id, None)
            self._link.post_reply(delivery.task_id, reply)
            _log.info("Answered task %s of %s with %d bytes.", delivery.task_id[:8], plain(study), len(reply))

    def _defer(self, task: str, started: float, reason: str, advice: str) -> None:
        now, (_, told) = time.monotonic(), self._deferred.get(task, (0, ""))
        self._deferred[task] = (now + min(max(RETRY_SECONDS, 10 * (now - started)), _LONGEST_RETRY), reason)
        if reason != told:
            _log.warning("%s cannot answer task %s yet: %s. %s", self._link.site, task[:8], reason, advice)
            self._link.defer(task, reason)
