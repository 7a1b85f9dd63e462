from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Empty(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class Chunk(_message.Message):
    __slots__ = ("total", "offset", "data")
    TOTAL_FIELD_NUMBER: _ClassVar[int]
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    total: int
    offset: int
    data: bytes
    def __init__(self, total: _Optional[int] = ..., offset: _Optional[int] = ..., data: _Optional[bytes] = ...) -> None: ...

class NextTaskRequest(_message.Message):
    __slots__ = ("held_runs", "deferred", "most_bytes", "records")
    HELD_RUNS_FIELD_NUMBER: _ClassVar[int]
    DEFERRED_FIELD_NUMBER: _ClassVar[int]
    MOST_BYTES_FIELD_NUMBER: _ClassVar[int]
    RECORDS_FIELD_NUMBER: _ClassVar[int]
    held_runs: _containers.RepeatedScalarFieldContainer[str]
    deferred: _containers.RepeatedScalarFieldContainer[str]
    most_bytes: int
    records: SiteRecords
    def __init__(self, held_runs: _Optional[_Iterable[str]] = ..., deferred: _Optional[_Iterable[str]] = ..., most_bytes: _Optional[int] = ..., records: _Optional[_Union[SiteRecords, _Mapping]] = ...) -> None: ...

class NextTaskResponse(_message.Message):
    __slots__ = ("task_id", "first", "closed_runs", "ended_runs", "records")
    TASK_ID_FIELD_NUMBER: _ClassVar[int]
    FIRST_FIELD_NUMBER: _ClassVar[int]
    CLOSED_RUNS_FIELD_NUMBER: _ClassVar[int]
    ENDED_RUNS_FIELD_NUMBER: _ClassVar[int]
    RECORDS_FIELD_NUMBER: _ClassVar[int]
    task_id: str
    first: Chunk
    closed_runs: _containers.RepeatedScalarFieldContainer[str]
    ended_runs: _containers.RepeatedScalarFieldContainer[str]
    records: CoordinatorRecords
    def __init__(self, task_id: _Optional[str] = ..., first: _Optional[_Union[Chunk, _Mapping]] = ..., closed_runs: _Optional[_Iterable[str]] = ..., ended_runs: _Optional[_Iterable[str]] = ..., records: _Optional[_Union[CoordinatorRecords, _Mapping]] = ...) -> None: ...

class ReadTaskRequest(_message.Message):
    __slots__ = ("task_id", "offset", "most_bytes")
    TASK_ID_FIELD_NUMBER: _ClassVar[int]
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    MOST_BYTES_FIELD_NUMBER: _ClassVar[int]
    task_id: str
    offset: int
    most_bytes: int
    def __init__(self, task_id: _Optional[str] = ..., offset: _Optional[int] = ..., most_bytes: _Optional[int] = ...) -> None: ...

class PostReplyRequest(_message.Message):
    __slots__ = ("task_id", "chunk", "digest", "log")
    TASK_ID_FIELD_NUMBER: _ClassVar[int]
    CHUNK_FIELD_NUMBER: _ClassVar[int]
    DIGEST_FIELD_NUMBER: _ClassVar[int]
    LOG_FIELD_NUMBER: _ClassVar[int]
    task_id: str
    chunk: Chunk
    digest: bytes
    log: LogPosition
    def __init__(self, task_id: _Optional[str] = ..., chunk: _Optional[_Union[Chunk, _Mapping]] = ..., digest: _Optional[bytes] = ..., log: _Optional[_Union[LogPosition, _Mapping]] = ...) -> None: ...

class PostReplyResponse(_message.Message):
    __slots__ = ("received",)
    RECEIVED_FIELD_NUMBER: _ClassVar[int]
    received: int
    def __init__(self, received: _Optional[int] = ...) -> None: ...

class DeferRequest(_message.Message):
    __slots__ = ("task_id", "reason")
    TASK_ID_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    task_id: str
    reason: str
    def __init__(self, task_id: _Optional[str] = ..., reason: _Optional[str] = ...) -> None: ...

class Greeting(_message.Message):
    __slots__ = ("site", "time", "records")
    SITE_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    RECORDS_FIELD_NUMBER: _ClassVar[int]
    site: str
    time: float
    records: CoordinatorRecords
    def __init__(self, site: _Optional[str] = ..., time: _Optional[float] = ..., records: _Optional[_Union[CoordinatorRecords, _Mapping]] = ...) -> None: ...

class LogPosition(_message.Message):
    __slots__ = ("entry", "charged")
    ENTRY_FIELD_NUMBER: _ClassVar[int]
    CHARGED_FIELD_NUMBER: _ClassVar[int]
    entry: int
    charged: int
    def __init__(self, entry: _Optional[int] = ..., charged: _Optional[int] = ...) -> None: ...

class SiteRecords(_message.Message):
    __slots__ = ("log", "roster_note", "revoked")
    LOG_FIELD_NUMBER: _ClassVar[int]
    ROSTER_NOTE_FIELD_NUMBER: _ClassVar[int]
    REVOKED_FIELD_NUMBER: _ClassVar[int]
    log: LogPosition
    roster_note: bytes
    revoked: bool
    def __init__(self, log: _Optional[_Union[LogPosition, _Mapping]] = ..., roster_note: _Optional[bytes] = ..., revoked: bool = ...) -> None: ...

class CoordinatorRecords(_message.Message):
    __slots__ = ("log", "roster_note")
    LOG_FIELD_NUMBER: _ClassVar[int]
    ROSTER_NOTE_FIELD_NUMBER: _ClassVar[int]
    log: LogPosition
    roster_note: bytes
    def __init__(self, log: _Optional[_Union[LogPosition, _Mapping]] = ..., roster_note: _Optional[bytes] = ...) -> None: ...

class JoinRequest(_message.Message):
    __slots__ = ("secret", "signing_request", "time")
    SECRET_FIELD_NUMBER: _ClassVar[int]
    SIGNING_REQUEST_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    secret: bytes
    signing_request: bytes
    time: float
    def __init__(self, secret: _Optional[bytes] = ..., signing_request: _Optional[bytes] = ..., time: _Optional[float] = ...) -> None: ...

class Grant(_message.Message):
    __slots__ = ("site", "certificate")
    SITE_FIELD_NUMBER: _ClassVar[int]
    CERTIFICATE_FIELD_NUMBER: _ClassVar[int]
    site: str
    certificate: bytes
    def __init__(self, site: _Optional[str] = ..., certificate: _Optional[bytes] = ...) -> None: ...
