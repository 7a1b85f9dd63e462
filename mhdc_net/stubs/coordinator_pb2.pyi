from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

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
    __slots__ = ("held_runs",)
    HELD_RUNS_FIELD_NUMBER: _ClassVar[int]
    held_runs: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, held_runs: _Optional[_Iterable[str]] = ...) -> None: ...

class NextTaskResponse(_message.Message):
    __slots__ = ("task_id", "first", "closed_runs")
    TASK_ID_FIELD_NUMBER: _ClassVar[int]
    FIRST_FIELD_NUMBER: _ClassVar[int]
    CLOSED_RUNS_FIELD_NUMBER: _ClassVar[int]
    task_id: str
    first: Chunk
    closed_runs: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, task_id: _Optional[str] = ..., first: _Optional[_Union[Chunk, _Mapping]] = ..., closed_runs: _Optional[_Iterable[str]] = ...) -> None: ...

class ReadTaskRequest(_message.Message):
    __slots__ = ("task_id", "offset")
    TASK_ID_FIELD_NUMBER: _ClassVar[int]
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    task_id: str
    offset: int
    def __init__(self, task_id: _Optional[str] = ..., offset: _Optional[int] = ...) -> None: ...

class PostReplyRequest(_message.Message):
    __slots__ = ("task_id", "chunk", "digest")
    TASK_ID_FIELD_NUMBER: _ClassVar[int]
    CHUNK_FIELD_NUMBER: _ClassVar[int]
    DIGEST_FIELD_NUMBER: _ClassVar[int]
    task_id: str
    chunk: Chunk
    digest: bytes
    def __init__(self, task_id: _Optional[str] = ..., chunk: _Optional[_Union[Chunk, _Mapping]] = ..., digest: _Optional[bytes] = ...) -> None: ...

class PostReplyResponse(_message.Message):
    __slots__ = ("received",)
    RECEIVED_FIELD_NUMBER: _ClassVar[int]
    received: int
    def __init__(self, received: _Optional[int] = ...) -> None: ...

class HeartbeatRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class HeartbeatResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...
