"""The agent's loop: fetch a task, answer it, post the reply."""

import logging
from contextlib import suppress

from mhdc_site.link import Link, LinkClosedError, TaskGoneError
from mhdc_site.worker import Worker

_log = logging.getLogger(__name__)


def run_agent(link: Link, worker: Worker) -> None:
    """Serve tasks until the link is closed. Raises a `FederationError` if the site is turned away."""
    with suppress(LinkClosedError):
        while True:
            try:
                _serve_one(link, worker)
            except TaskGoneError as error:
                _log.warning("%s", error)


def _serve_one(link: Link, worker: Worker) -> None:
    delivery = link.next_task(worker.held_runs)
    worker.forget(delivery.closed_runs)
    if delivery.task_id:
        with link.heartbeats():
            reply = worker.reply(delivery.task_id, delivery.payload, link.read_task)
        link.post_reply(delivery.task_id, reply)
