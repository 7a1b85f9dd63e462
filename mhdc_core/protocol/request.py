"""What every request declares, and the one answer that any request may get."""

from dataclasses import dataclass
from enum import Flag, auto
from typing import ClassVar, Generic, TypeVar

from mhdc_core.protocol.checker import Checker
from mhdc_core.reasons import Cause, Reason

_Answer = TypeVar("_Answer")
# A refusal under one of these is a fact about the rows. Any other rule is one of a site's guards.
_STATISTICAL_RULES = ("overlap", "rows", "constant", "finite")


class Role(Flag):
    SOURCE = auto()
    TARGET = auto()
    ANY = SOURCE | TARGET


class BaseRequest(Generic[_Answer]):
    """A subclass is a frozen dataclass, whose fields are what crosses the wire.

    answer: the class of its answer.
    roles: the sites that may be sent it.
    releases: what the answer holds, in a data steward's words.
    stage: what the progress line says while it is awaited, if anything.
    """

    answer: ClassVar[type]
    roles: ClassVar[Role]
    releases: ClassVar[str]
    stage: ClassVar[str] = ""

    def check(self, checker: Checker) -> None:
        """At a site: raise `MalformedError` unless the request fits the study."""

    def check_answer(self, answer: _Answer, checker: Checker) -> None:
        """At the coordinator: raise `MalformedError` unless the answer fits the request."""

    def record(self, answer: _Answer, checker: Checker) -> None:
        """At both ends: note whatever later checks depend on."""


@dataclass(frozen=True)
class Refusal:
    """A site's answer to a request that one of its rules forbids. `cause` is the value of a `Cause`.

    A source that refuses for its few events gives its count of `rows`.
    """

    rule: str
    reason: str
    cause: str | None = None
    rows: int = 0

    @property
    def by_guard(self) -> bool:
        """Whether a guard made it, which a steward may lift."""
        return self.rule not in _STATISTICAL_RULES

    def as_reason(self) -> Reason:
        text = f"{self.reason} (rule {self.rule})" if self.by_guard else self.reason
        return Reason(Cause(self.cause or Cause.OTHER), text)
