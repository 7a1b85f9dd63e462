"""What the coordinator does for each call of an agent. Nothing here knows gRPC."""

import functools
import hashlib
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime

from cryptography import x509

from mhdc_coordinator.database import Database
from mhdc_coordinator.queue import Queue
from mhdc_coordinator.roster import Roster
from mhdc_core.errors import FederationError
from mhdc_net.certificates import fingerprint
from mhdc_net.protocol import CHUNK_BYTES, PAYLOAD_BYTES, POLL_SECONDS, PROTOCOL, WireError, check_size
from mhdc_net.stubs import coordinator_pb2 as calls
from mhdc_net.tasks import Failure, Reply


class NotAdmittedError(FederationError):
    """The caller's certificate does not stand for a site."""


class ProtocolError(FederationError):
    """The two ends speak different versions."""


class UnknownTaskError(FederationError):
    """The caller has no task with this id."""


@dataclass(frozen=True)
class Caller:
    """An admitted site in one call. `on_end` registers a function for when the call ends, however it does."""

    site: str
    on_end: Callable[[Callable[[], None]], object]


@dataclass
class _Upload:
    task: str
    digest: bytes
    data: bytearray = field(default_factory=bytearray)


def unusable_reply(site: str, cause: WireError) -> FederationError:
    return FederationError(
        f"{site} sent an answer that cannot be used: {cause}. Check its data and its version of mhdc."
    )


class Handlers:
    def __init__(self, database: Database, poll_seconds: float = POLL_SECONDS) -> None:
        self._queue = Queue(database)
        self._roster = Roster(database)
        self._poll_seconds = poll_seconds
        # One for each site, which bounds the memory. If it is lost, the agent is told to start again.
        self._uploads: dict[str, _Upload] = {}
        self._uploading = threading.Lock()

    def identify(self, certificate: bytes | None, protocol: str | None) -> str:
        """The site behind a call. A connection outlives its certificate, so every call comes through here."""
        if certificate is None:
            raise NotAdmittedError("The coordinator serves nobody without a certificate.")
        digest, expiry = _inspect(certificate)
        if expiry < datetime.now(UTC):
            raise NotAdmittedError(f"This site's certificate expired at {expiry:%F %R} UTC. Get a new one.")
        site = self._roster.holder(digest)
        if site is None:
            raise NotAdmittedError("The coordinator does not admit this certificate. Get a new one.")
        _check_protocol(site, protocol)
        self._roster.note_call(site)
        return site

    def next_task(self, caller: Caller, request: calls.NextTaskRequest) -> calls.NextTaskResponse:
        ended = threading.Event()

        def end() -> None:
            ended.set()
            self._queue.wake(caller.site)

        caller.on_end(end)
        task = self._queue.await_task(caller.site, self._poll_seconds, ended)
        return calls.NextTaskResponse(
            task_id=task,
            first=self.read_task(caller, calls.ReadTaskRequest(task_id=task)) if task else None,
            closed_runs=self._queue.closed_among(request.held_runs),
        )

    def read_task(self, caller: Caller, request: calls.ReadTaskRequest) -> calls.Chunk:
        offset = min(request.offset, PAYLOAD_BYTES)
        found = self._queue.read(caller.site, request.task_id, offset, CHUNK_BYTES)
        if found is None:
            raise _unknown_task(caller.site)
        return calls.Chunk(total=found[0], offset=offset, data=found[1])

    def post_reply(self, caller: Caller, request: calls.PostReplyRequest) -> calls.PostReplyResponse:
        site, task = caller.site, request.task_id
        state = self._queue.state(site, task)
        if state is None:
            raise _unknown_task(site)
        if state != "answered":
            try:
                gathered = self._gather(site, request)
            except WireError as cause:
                # Stored in the reply's place, so that the run blames the site instead of waiting for it.
                gathered = Reply(failure=Failure.of(site, unusable_reply(site, cause))).encode()
            if isinstance(gathered, int):
                return calls.PostReplyResponse(received=gathered)
            self._queue.store_reply(site, task, gathered)
        return calls.PostReplyResponse(received=request.chunk.total)

    def heartbeat(self, caller: Caller, request: calls.HeartbeatRequest) -> calls.HeartbeatResponse:
        """`identify` has noted the call, which is all that it is for."""
        return calls.HeartbeatResponse()

    def _gather(self, site: str, request: calls.PostReplyRequest) -> bytes | int:
        """The whole reply if this chunk completes it, and otherwise the number of bytes so far."""
        chunk = request.chunk
        with self._uploading:
            upload = self._uploads.pop(site, None)
            check_size(chunk.total)
            if upload is None or (upload.task, upload.digest) != (request.task_id, request.digest):
                upload = _Upload(request.task_id, request.digest)
            if chunk.offset == len(upload.data):
                upload.data += chunk.data
            if len(upload.data) < chunk.total:
                self._uploads[site] = upload
                return len(upload.data)
        if len(upload.data) > chunk.total or hashlib.sha256(upload.data).digest() != upload.digest:
            raise WireError("it does not match the size and digest stated for it")
        return bytes(upload.data)


@functools.lru_cache(maxsize=1024)
def _inspect(pem: bytes) -> tuple[str, datetime]:
    certificate = x509.load_pem_x509_certificate(pem)
    return fingerprint(certificate), certificate.not_valid_after_utc


def _check_protocol(site: str, stated: str | None) -> None:
    theirs = int(stated) if stated and stated.isdecimal() and len(stated) < 10 else 0
    if theirs != PROTOCOL:
        behind = site if theirs < PROTOCOL else "the coordinator"
        raise ProtocolError(
            f"{site} speaks protocol {theirs} and the coordinator speaks protocol {PROTOCOL}. "
            f"Upgrade mhdc at {behind}."
        )


def _unknown_task(site: str) -> UnknownTaskError:
    return UnknownTaskError(f"The coordinator has no such task for {site}. Start the study afresh.")
