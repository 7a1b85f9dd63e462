"""The agent's calls to the coordinator, repeated until they get through."""

import hashlib
import logging
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import grpc

from mhdc_core.errors import FederationError
from mhdc_net.certificates import Credentials
from mhdc_net.protocol import (
    CHUNK_BYTES,
    HEARTBEAT_SECONDS,
    POLL_SECONDS,
    PROTOCOL,
    PROTOCOL_HEADER,
    check_size,
)
from mhdc_net.stubs import coordinator_pb2 as calls
from mhdc_net.stubs.coordinator_pb2_grpc import CoordinatorStub
from mhdc_net.transport import open_channel

_log = logging.getLogger(__name__)

_HEADERS = ((PROTOCOL_HEADER, str(PROTOCOL)),)
# Time for a whole poll, and then for a chunk on a slow line.
_CALL_SECONDS = POLL_SECONDS + 100
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 2.0
_FINAL = (grpc.StatusCode.UNAUTHENTICATED, grpc.StatusCode.FAILED_PRECONDITION, grpc.StatusCode.UNIMPLEMENTED)


class LinkClosedError(FederationError):
    """The agent was told to stop."""


class TaskGoneError(FederationError):
    """The coordinator no longer has a task."""


@dataclass(frozen=True)
class Delivery:
    """The outcome of one poll. `task_id` is empty if no task came."""

    task_id: str
    payload: bytes
    closed_runs: tuple[str, ...]


class Link:
    """A connection to the coordinator at HOST:PORT. `direct` ignores any proxy in the environment."""

    def __init__(
        self,
        site: str,
        address: str,
        credentials: Credentials,
        *,
        direct: bool = False,
        heartbeat_seconds: float = HEARTBEAT_SECONDS,
    ) -> None:
        credentials.check(site)
        self._site = site
        self._address = address
        self._credentials = credentials
        self._heartbeat_seconds = heartbeat_seconds
        self._closed = threading.Event()
        self._channel = open_channel(address, credentials, direct=direct)
        self._stub = CoordinatorStub(self._channel)  # type: ignore[no-untyped-call]

    def close(self) -> None:
        """End the call in progress and all later ones with `LinkClosedError`. Any thread may do so."""
        self._closed.set()
        self._channel.close()

    def next_task(self, held_runs: Collection[str]) -> Delivery:
        response = self._call(self._stub.NextTask, calls.NextTaskRequest(held_runs=held_runs))
        payload = self._complete(response.task_id, response.first)
        return Delivery(response.task_id, payload, tuple(response.closed_runs))

    def read_task(self, task_id: str) -> bytes:
        return self._complete(task_id, self._read(task_id, 0))

    def post_reply(self, task_id: str, payload: bytes) -> None:
        """Return once the coordinator has the reply on its disk."""
        digest, offset = hashlib.sha256(payload).digest(), 0
        while True:
            chunk = calls.Chunk(
                total=len(payload), offset=offset, data=payload[offset : offset + CHUNK_BYTES]
            )
            request = calls.PostReplyRequest(task_id=task_id, chunk=chunk, digest=digest)
            offset = self._call(self._stub.PostReply, request).received
            if offset >= len(payload):
                return

    @contextmanager
    def heartbeats(self) -> Iterator[None]:
        """Keep calling from another thread for the length of the block, so that long work is not silence."""
        done = threading.Event()

        def beat() -> None:
            while not done.wait(self._heartbeat_seconds):
                # Whatever is wrong will show when the reply is posted. A closed channel raises ValueError.
                with suppress(grpc.RpcError, ValueError):
                    self._stub.Heartbeat(calls.HeartbeatRequest(), metadata=_HEADERS, timeout=POLL_SECONDS)

        threading.Thread(target=beat, name="mhdc-heartbeat", daemon=True).start()
        try:
            yield
        finally:
            done.set()

    def _read(self, task_id: str, offset: int) -> Any:
        return self._call(self._stub.ReadTask, calls.ReadTaskRequest(task_id=task_id, offset=offset))

    def _complete(self, task_id: str, first: calls.Chunk) -> bytes:
        check_size(first.total)
        payload = bytearray(first.data)
        while len(payload) < first.total:
            if not (data := self._read(task_id, len(payload)).data):
                raise TaskGoneError(f"The coordinator sent {self._site} only part of a task.")
            payload += data
        return bytes(payload)

    def _call(self, method: Any, request: object) -> Any:
        pause = _FIRST_PAUSE
        while not self._closed.is_set():
            try:
                return method(request, metadata=_HEADERS, timeout=_CALL_SECONDS)
            except grpc.RpcError as error:
                if error.code() is grpc.StatusCode.NOT_FOUND:
                    raise TaskGoneError(str(error.details())) from None
                if error.code() in _FINAL:
                    raise FederationError(
                        f"The coordinator at {self._address} turned {self._site} away. {error.details()}"
                    ) from None
                if pause == _FIRST_PAUSE and not self._closed.is_set():
                    _log.warning("Cannot reach %s, and will keep trying: %s", self._address, error.details())
            except ValueError:
                if not self._closed.is_set():
                    raise
            # To gRPC, a certificate that has just expired looks like any broken link.
            self._credentials.check(self._site)
            self._closed.wait(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)
        raise LinkClosedError(f"{self._site}'s agent was stopped.")
