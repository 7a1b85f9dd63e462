"""What the coordinator does for each call of an agent. Nothing here knows gRPC."""

import functools
import hashlib
import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from cryptography import x509

from mhdc_coordinator.errors import (
    NotAdmittedError,
    ProtocolError,
    RemovedError,
    UnknownTaskError,
    check_protocol,
)
from mhdc_coordinator.server.leases import AgentLeases
from mhdc_coordinator.state.database import Database
from mhdc_coordinator.state.enrolment import CertificateIssuer
from mhdc_coordinator.state.queue import Queue
from mhdc_coordinator.state.restores import SiteRecords
from mhdc_coordinator.state.roster import Roster
from mhdc_core.errors import FederationError
from mhdc_net.certificates import fingerprint
from mhdc_net.protocol import (
    ATTEND_SECONDS,
    CHUNK_BYTES,
    DEFAULT_CHUNK_BYTES,
    PAYLOAD_BYTES,
    POLL_SECONDS,
    RETRY_SECONDS,
    LogPosition,
    WireError,
    check_size,
    format_time,
    one_line,
)
from mhdc_net.stubs import coordinator_pb2 as calls
from mhdc_net.tasks import Failure, Reply

_log = logging.getLogger(__name__)

_REJOIN = "Ask the analyst for a new token, then run `mhdc site leave` and `mhdc site join`."


@dataclass(frozen=True)
class Caller:
    """An admitted site in one call. `on_end` registers a function for when the call ends, however it does."""

    site: str
    on_end: Callable[[Callable[[], None]], object]
    agent: str = ""
    certificate: bytes = b""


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
    def __init__(
        self, database: Database, issuer: CertificateIssuer, attend_seconds: float = ATTEND_SECONDS
    ) -> None:
        self._queue = Queue(database)
        self._roster = Roster(database)
        self._records = SiteRecords(database, issuer.authority.key)
        self.issuer = issuer
        self.leases = AgentLeases(self._roster, attend_seconds)
        # One for each site, which bounds the memory. If it is lost, the agent is told to start again.
        self._uploads: dict[str, _Upload] = {}
        self._uploading = threading.Lock()

    def identify(self, certificate: bytes | None) -> str:
        """The site behind a call. A connection outlives its certificate, so every call comes through here."""
        if certificate is None:
            raise NotAdmittedError("The coordinator serves nobody without a certificate.")
        digest, expiry = _inspect(certificate)
        if expiry < time.time():
            raise NotAdmittedError(f"This site's certificate expired at {format_time(expiry)}. {_REJOIN}")
        site = self._roster.holder(digest) or self.issuer.recognise(certificate)
        if site is None:
            kind = RemovedError if self.issuer.was_removed(certificate) else NotAdmittedError
            raise kind(f"This site's certificate was revoked, or never admitted. {_REJOIN}")
        return site

    def check_protocol(self, site: str, stated: str | None) -> None:
        try:
            check_protocol(site, stated)
        except ProtocolError as error:
            self._roster.note_trouble(site, str(error))
            raise

    def next_task(self, caller: Caller, request: calls.NextTaskRequest) -> calls.NextTaskResponse:
        ended = threading.Event()

        def end() -> None:
            ended.set()
            self._queue.wake(caller.site)

        def news() -> calls.CoordinatorRecords | None:
            self.identify(caller.certificate)
            # An agent of the first release sends no records, and would take none.
            return self._records.news(caller.site, request.records) if request.HasField("records") else None

        caller.on_end(end)
        self._records.learn(caller.site, request.records)
        seconds = RETRY_SECONDS if request.deferred else POLL_SECONDS
        task = self._queue.await_task(
            caller.site, seconds, ended, set(request.deferred), lambda: news() is not None
        )
        first = calls.ReadTaskRequest(task_id=task, most_bytes=request.most_bytes)
        return calls.NextTaskResponse(
            task_id=task,
            first=self.read_task(caller, first) if task else None,
            closed_runs=self._queue.closed_among(request.held_runs),
            ended_runs=self._queue.ended_among(request.held_runs),
            records=news(),
        )

    def read_task(self, caller: Caller, request: calls.ReadTaskRequest) -> calls.Chunk:
        offset = min(request.offset, PAYLOAD_BYTES)
        length = min(request.most_bytes or DEFAULT_CHUNK_BYTES, CHUNK_BYTES)
        found = self._queue.read(caller.site, request.task_id, offset, length)
        if found is None:
            raise _unknown_task(caller.site)
        return calls.Chunk(total=found[0], offset=offset, data=found[1])

    def post_reply(self, caller: Caller, request: calls.PostReplyRequest) -> calls.PostReplyResponse:
        site, task = caller.site, request.task_id
        state = self._queue.state(site, task)
        if state is None:
            raise _unknown_task(site)
        self._records.note_log(site, LogPosition(request.log.entry, request.log.charged))
        if state != "answered":
            try:
                received = self._add_chunk(site, request)
            except WireError as cause:
                # Stored in the reply's place, so that the run blames the site instead of waiting for it.
                received = Reply(failure=Failure.of(site, unusable_reply(site, cause))).encode()
            if isinstance(received, int):
                return calls.PostReplyResponse(received=received)
            self._queue.store_reply(site, task, received)
            _log.info("%s answered task %s with %d bytes.", site, task[:8], len(received))
        return calls.PostReplyResponse(received=request.chunk.total)

    def defer(self, caller: Caller, request: calls.DeferRequest) -> calls.Empty:
        if self._queue.state(caller.site, request.task_id) is None:
            raise _unknown_task(caller.site)
        if self._queue.defer(caller.site, request.task_id, reason := one_line(request.reason)):
            _log.warning("%s cannot answer task %s yet: %s", caller.site, request.task_id[:8], reason)
        return calls.Empty()

    def attend(self, caller: Caller, request: calls.Empty) -> calls.Empty:
        self.leases.attend(caller.site, caller.agent, caller.on_end)
        return calls.Empty()

    def greet(self, caller: Caller, request: calls.SiteRecords) -> calls.Greeting:
        self._records.learn(caller.site, request)
        self.identify(caller.certificate)
        return calls.Greeting(
            site=caller.site, time=time.time(), records=self._records.news(caller.site, request)
        )

    def renew(self, caller: Caller, request: calls.Empty) -> calls.Grant:
        return self.issuer.renew(caller.site, caller.certificate)

    def leave(self, caller: Caller, request: calls.Empty) -> calls.Empty:
        self._roster.remove(caller.site, "left")
        _log.warning("%s has left the network.", caller.site)
        return calls.Empty()

    def _add_chunk(self, site: str, request: calls.PostReplyRequest) -> bytes | int:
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
def _inspect(pem: bytes) -> tuple[str, float]:
    certificate = x509.load_pem_x509_certificate(pem)
    return fingerprint(certificate), certificate.not_valid_after_utc.timestamp()


def _unknown_task(site: str) -> UnknownTaskError:
    return UnknownTaskError(f"The coordinator has no such task for {site}. Start the study afresh.")
