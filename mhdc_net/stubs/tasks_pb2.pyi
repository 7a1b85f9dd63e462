from mhdc_net.stubs import messages_pb2 as _messages_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Outline(_message.Message):
    __slots__ = ("sources", "entropy")
    SOURCES_FIELD_NUMBER: _ClassVar[int]
    ENTROPY_FIELD_NUMBER: _ClassVar[int]
    sources: int
    entropy: bool
    def __init__(self, sources: _Optional[int] = ..., entropy: bool = ...) -> None: ...

class Task(_message.Message):
    __slots__ = ("run", "as_target", "earlier", "pin", "requests", "study", "kind", "outline")
    RUN_FIELD_NUMBER: _ClassVar[int]
    AS_TARGET_FIELD_NUMBER: _ClassVar[int]
    EARLIER_FIELD_NUMBER: _ClassVar[int]
    PIN_FIELD_NUMBER: _ClassVar[int]
    REQUESTS_FIELD_NUMBER: _ClassVar[int]
    STUDY_FIELD_NUMBER: _ClassVar[int]
    KIND_FIELD_NUMBER: _ClassVar[int]
    OUTLINE_FIELD_NUMBER: _ClassVar[int]
    run: str
    as_target: bool
    earlier: _containers.RepeatedScalarFieldContainer[str]
    pin: str
    requests: _containers.RepeatedCompositeFieldContainer[_messages_pb2.Request]
    study: str
    kind: str
    outline: Outline
    def __init__(self, run: _Optional[str] = ..., as_target: bool = ..., earlier: _Optional[_Iterable[str]] = ..., pin: _Optional[str] = ..., requests: _Optional[_Iterable[_Union[_messages_pb2.Request, _Mapping]]] = ..., study: _Optional[str] = ..., kind: _Optional[str] = ..., outline: _Optional[_Union[Outline, _Mapping]] = ...) -> None: ...

class OfferedColumn(_message.Message):
    __slots__ = ("name", "kind")
    NAME_FIELD_NUMBER: _ClassVar[int]
    KIND_FIELD_NUMBER: _ClassVar[int]
    name: str
    kind: str
    def __init__(self, name: _Optional[str] = ..., kind: _Optional[str] = ...) -> None: ...

class Offer(_message.Message):
    __slots__ = ("columns", "first_month", "last_month")
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    FIRST_MONTH_FIELD_NUMBER: _ClassVar[int]
    LAST_MONTH_FIELD_NUMBER: _ClassVar[int]
    columns: _containers.RepeatedCompositeFieldContainer[OfferedColumn]
    first_month: str
    last_month: str
    def __init__(self, columns: _Optional[_Iterable[_Union[OfferedColumn, _Mapping]]] = ..., first_month: _Optional[str] = ..., last_month: _Optional[str] = ...) -> None: ...

class Verdict(_message.Message):
    __slots__ = ("outcome", "rule", "reason", "budget_left")
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    RULE_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    BUDGET_LEFT_FIELD_NUMBER: _ClassVar[int]
    outcome: str
    rule: str
    reason: str
    budget_left: int
    def __init__(self, outcome: _Optional[str] = ..., rule: _Optional[str] = ..., reason: _Optional[str] = ..., budget_left: _Optional[int] = ...) -> None: ...

class Failure(_message.Message):
    __slots__ = ("kind", "exit_status", "message")
    KIND_FIELD_NUMBER: _ClassVar[int]
    EXIT_STATUS_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    kind: str
    exit_status: int
    message: str
    def __init__(self, kind: _Optional[str] = ..., exit_status: _Optional[int] = ..., message: _Optional[str] = ...) -> None: ...

class Reply(_message.Message):
    __slots__ = ("answers", "pin", "failure", "offer", "verdict")
    ANSWERS_FIELD_NUMBER: _ClassVar[int]
    PIN_FIELD_NUMBER: _ClassVar[int]
    FAILURE_FIELD_NUMBER: _ClassVar[int]
    OFFER_FIELD_NUMBER: _ClassVar[int]
    VERDICT_FIELD_NUMBER: _ClassVar[int]
    answers: _containers.RepeatedCompositeFieldContainer[_messages_pb2.Answer]
    pin: str
    failure: Failure
    offer: Offer
    verdict: Verdict
    def __init__(self, answers: _Optional[_Iterable[_Union[_messages_pb2.Answer, _Mapping]]] = ..., pin: _Optional[str] = ..., failure: _Optional[_Union[Failure, _Mapping]] = ..., offer: _Optional[_Union[Offer, _Mapping]] = ..., verdict: _Optional[_Union[Verdict, _Mapping]] = ...) -> None: ...
