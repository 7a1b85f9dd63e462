"""The agent's loop: fetch a task, answer it, post the reply."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from mhdc_net.protocol import RETRY_SECONDS, one_line
from mhdc_net.tasks import study_of
from mhdc_site.client.connection import Connection, ConnectionClosedError, TaskGoneError
from mhdc_site.client.records import Records
from mhdc_site.policy import ApprovalPendingError, AuditLogError
from mhdc_site.worker import Worker

_log = logging.getLogger(__name__)

# A deferred task that is costly to try gets a tenth of the time, but is tried at least this often.
_LONGEST_RETRY = 30.0
# For each deferred task: when to try it again, and what the coordinator was told.
_Deferred = dict[str, tuple[float, str]]


def run_agent(connection: Connection, worker: Worker, before_task: Callable[[], None] = lambda: None) -> None:
    """Serve tasks until the connection is closed. Raises a `FederationError` if the site is rejected."""
    attending = threading.Thread(target=connection.attend, name="mhdc-attend", daemon=True)
    attending.start()
    deferred: _Deferred = {}
    records = Records(worker.control, connection.key)
    try:
        with suppress(ConnectionClosedError), records.noting_removal():
            while True:
                try:
                    _serve_one(connection, worker, records, deferred, before_task)
                except TaskGoneError as error:
                    _log.warning("%s", error)
    finally:
        connection.close()
        attending.join()


def hold_reason(held: ApprovalPendingError) -> str:
    """As the coordinator is told."""
    return f"its steward has yet to approve request {held.approval_id} ({held.reason})"


def _serve_one(
    connection: Connection,
    worker: Worker,
    records: Records,
    deferred: _Deferred,
    before_task: Callable[[], None],
) -> None:
    later = [task for task, (due, _) in deferred.items() if due > time.monotonic()]
    delivery = connection.next_task(worker.open_runs(), later, records.offer())
    records.take(delivery.records)
    worker.forget(delivery.closed_runs)
    worker.end(delivery.ended_runs)
    if not (task := delivery.task_id):
        # Any that were due and did not come have been withdrawn.
        for withdrawn in deferred.keys() - later:
            del deferred[withdrawn]
        return
    before_task()
    started, (_, told) = time.monotonic(), deferred.pop(task, (0, ""))
    try:
        records.require_compared()
        reply = worker.reply(task, delivery.payload, connection.read_task)
        log = records.log()
    except ApprovalPendingError as held:
        reason = hold_reason(held)
        advice = "See `mhdc site pending`."
    except AuditLogError as error:
        reason = "it cannot write its audit log, so it sends nothing. Its disk may be full"
        advice = str(error)
    else:
        connection.post_reply(task, reply, log)
        study = one_line(study_of(delivery.payload))
        _log.info("Answered task %s of %s with %d bytes.", task[:8], study, len(reply))
        return
    now = time.monotonic()
    deferred[task] = (now + min(max(RETRY_SECONDS, 10 * (now - started)), _LONGEST_RETRY), reason)
    if reason != told:
        _log.warning("%s cannot answer task %s yet: %s. %s", connection.site, task[:8], reason, advice)
        connection.defer(task, reason)
