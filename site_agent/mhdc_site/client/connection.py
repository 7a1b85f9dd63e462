"""The agent's calls to the coordinator, repeated until they get through."""

import hashlib
import logging
import secrets
import threading
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

import grpc

from mhdc_core.errors import Error, FederationError
from mhdc_net.certificates import Credentials
from mhdc_net.channels import open_channel
from mhdc_net.protocol import AGENT_HEADER, ATTEND_SECONDS, CHUNK_BYTES, POLL_SECONDS, check_size, one_line
from mhdc_net.stubs import coordinator_pb2 as wire
from mhdc_net.stubs.coordinator_pb2_grpc import CoordinatorStub
from mhdc_site.client import calls

_log = logging.getLogger(__name__)

# Time for a whole poll, and then for a chunk on a slow line.
_CALL_SECONDS = POLL_SECONDS + 100
# A link that is cut in silence shows first here, so this is short.
_ATTEND_CALL_SECONDS = ATTEND_SECONDS + 15
# A sign of life queues behind the chunk that is on the line. So chunks start small, and then are sized to
# take this long.
_CHUNK_SECONDS = 2.0
_FIRST_CHUNK, _LEAST_CHUNK = 1 << 15, 1 << 12
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 0.5
_REMINDER_SECONDS = 3600


class ConnectionClosedError(FederationError):
    """The agent was told to stop."""


class TaskGoneError(FederationError):
    """The coordinator no longer has a task."""


@dataclass(frozen=True)
class Delivery:
    """The outcome of one poll. `task_id` is empty if no task came."""

    task_id: str
    payload: bytes
    closed_runs: tuple[str, ...]
    ended_runs: tuple[str, ...] = ()
    records: wire.CoordinatorRecords | None = None


class Connection:
    """A connection to the coordinator at HOST:PORT. `direct` ignores any proxy in the environment.

    With `keep`, which stores a certificate, it renews its own when that is due.
    """

    def __init__(
        self,
        site: str,
        address: str,
        credentials: Credentials,
        *,
        direct: bool = False,
        keep: Callable[[bytes], None] | None = None,
    ) -> None:
        credentials.check(site, calls.REJOIN)
        self.site = site
        self._address = address
        self._credentials = credentials
        self._direct = direct
        self._keep = keep
        self._headers = (*calls.headers(), (AGENT_HEADER, secrets.token_hex(8)))
        self._closed = threading.Event()
        self._cause: Error | None = None
        self._warned_at: float | None = None
        self._renew_from = 0.0
        self._redialling = threading.RLock()
        self._channel = open_channel(address, credentials, direct=direct)
        if not direct:
            calls.warn_of_proxy(address)

    @property
    def key(self) -> bytes:
        return self._credentials.key

    def close(self) -> None:
        """End the call in progress and all later ones with `ConnectionClosedError`. Any thread may do so."""
        with self._redialling:
            self._closed.set()
            self._channel.close()

    def attend(self) -> None:
        """Show that the agent lives, until the connection closes. It has a thread of its own."""
        try:
            while True:
                self._renew_if_due()
                self._call("Attend", wire.Empty(), _ATTEND_CALL_SECONDS)
        except ConnectionClosedError:
            pass
        except Error as error:
            self._cause = error
            self.close()

    def next_task(
        self,
        held_runs: Collection[str],
        deferred: Collection[str] = (),
        records: wire.SiteRecords | None = None,
    ) -> Delivery:
        request = wire.NextTaskRequest(
            held_runs=held_runs, deferred=deferred, most_bytes=_FIRST_CHUNK, records=records
        )
        response = self._call("NextTask", request)
        payload = self._complete(response.task_id, response.first)
        return Delivery(
            response.task_id,
            payload,
            tuple(response.closed_runs),
            tuple(response.ended_runs),
            response.records,
        )

    def read_task(self, task_id: str) -> bytes:
        first = wire.ReadTaskRequest(task_id=task_id, most_bytes=_FIRST_CHUNK)
        return self._complete(task_id, self._call("ReadTask", first))

    def defer(self, task_id: str, reason: str) -> None:
        self._call("Defer", wire.DeferRequest(task_id=task_id, reason=one_line(reason)))

    def post_reply(self, task_id: str, payload: bytes, log: wire.LogPosition | None = None) -> None:
        """Return once the coordinator has the reply on its disk."""
        digest, offset, size = hashlib.sha256(payload).digest(), 0, _FIRST_CHUNK

        def part(most: int) -> wire.PostReplyRequest:
            chunk = wire.Chunk(total=len(payload), offset=offset, data=payload[offset : offset + most])
            return wire.PostReplyRequest(task_id=task_id, chunk=chunk, digest=digest, log=log)

        while True:
            response, size = self._move_chunk("PostReply", part, size)
            if (offset := response.received) >= len(payload):
                return

    def _renew_if_due(self) -> None:
        if self._keep is None or time.monotonic() < self._renew_from or not self._credentials.renewal_due:
            return
        renewed = replace(self._credentials, certificate=self._call("Renew", wire.Empty()).certificate)
        try:
            renewed.check(self.site)
            self._keep(renewed.certificate)
        except Error as error:
            _log.error("The certificate could not be renewed, and will be tried again. %s", error)
            self._renew_from = time.monotonic() + _REMINDER_SECONDS
            return
        self._credentials = renewed
        self._redial(self._channel)
        _log.info("Renewed the certificate, until %s.", renewed.expiry.date())

    def _redial(self, stale: grpc.Channel) -> None:
        """Calls in progress on the old channel are cancelled, and so repeated on the new one."""
        with self._redialling:
            if self._channel is stale and not self._closed.is_set():
                self._channel = open_channel(self._address, self._credentials, direct=self._direct)
                stale.close()

    def _complete(self, task_id: str, first: wire.Chunk) -> bytes:
        check_size(first.total)
        payload, size = bytearray(first.data), _FIRST_CHUNK

        def part(most: int) -> wire.ReadTaskRequest:
            return wire.ReadTaskRequest(task_id=task_id, offset=len(payload), most_bytes=most)

        while len(payload) < first.total:
            chunk, size = self._move_chunk("ReadTask", part, size)
            if not chunk.data:
                raise TaskGoneError(f"The coordinator sent {self.site} only part of a task.")
            payload += chunk.data
        return bytes(payload)

    def _move_chunk(self, name: str, part: Callable[[int], object], size: int) -> tuple[Any, int]:
        """The response to a call that carries `size` bytes, and the size for the next such call."""

        def smaller() -> object:
            nonlocal size
            return part(size := max(size // 8, _LEAST_CHUNK))

        started = time.monotonic()
        response = self._call(name, part(size), retry=smaller)
        growth = _CHUNK_SECONDS / max(time.monotonic() - started, _CHUNK_SECONDS / 4)
        return response, min(max(int(size * growth), _LEAST_CHUNK), CHUNK_BYTES)

    def _call(
        self,
        name: str,
        request: object,
        seconds: float = _CALL_SECONDS,
        retry: Callable[[], object] | None = None,
    ) -> Any:
        """After a failure, `retry` gives the request to send next."""
        pause, wait_ready = _FIRST_PAUSE, False
        while not self._closed.is_set():
            channel = self._channel
            try:
                method = getattr(CoordinatorStub(channel), name)  # type: ignore[no-untyped-call]
                # Once a failure has given its reason, gRPC can do the waiting, which costs less.
                response = method(request, metadata=self._headers, timeout=seconds, wait_for_ready=wait_ready)
            except grpc.RpcError as error:
                if channel is self._channel and not self._closed.is_set():
                    self._handle_failure(error, channel)
                    wait_ready = error.code() is grpc.StatusCode.UNAVAILABLE
            except ValueError:
                # As a closed channel raises.
                if channel is self._channel and not self._closed.is_set():
                    raise
            else:
                if self._warned_at is not None:
                    self._warned_at = None
                    _log.info("The coordinator can be reached again.")
                return response
            request = request if retry is None else retry()
            self._closed.wait(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)
        raise self._cause or ConnectionClosedError(f"{self.site}'s agent was stopped.")

    def _handle_failure(self, error: grpc.RpcError, channel: grpc.Channel) -> None:
        """Raise unless the call is worth repeating."""
        if error.code() is grpc.StatusCode.NOT_FOUND:
            raise TaskGoneError(one_line(str(error.details()))) from None
        if error.code() in calls.FINAL:
            raise calls.rejection(self._address, self.site, error) from None
        # To gRPC, a certificate that has just expired looks like any broken link.
        self._credentials.check(self.site, calls.REJOIN)
        if error.code() is grpc.StatusCode.DEADLINE_EXCEEDED:
            self._redial(channel)
        elif self._warned_at is None or time.monotonic() - self._warned_at > _REMINDER_SECONDS:
            self._warned_at = time.monotonic()
            problem = calls.unreachable(self._address, error, direct=self._direct)
            _log.warning("%s The agent will keep trying.", problem)
