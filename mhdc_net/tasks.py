"""What the coordinator gives a site to do, and what comes back."""

from dataclasses import dataclass

from google.protobuf.message import DecodeError

from mhdc_core import errors
from mhdc_core.errors import Error, FederationError
from mhdc_core.protocol.messages import Answer, Refusal, Request
from mhdc_core.protocol.released import error_kind
from mhdc_core.runtime.memory import out_of_memory
from mhdc_net import codec
from mhdc_net.stubs import tasks_pb2

_MESSAGE_CHARACTERS = 4000

# A task's kind: part of a run, or a question that spends no budget.
RUN, OFFER, PREVIEW = "", "offer", "preview"
ALLOWED, HELD, REFUSED = "allowed", "held", "refused"


@dataclass(frozen=True)
class Outline:
    """What a study's cost at a site depends on, besides its plan. Only a target is told of the `sources`."""

    sources: int = 0
    entropy: bool = False

    def for_site(self, as_target: bool) -> "Outline | None":
        return self if as_target else Outline(entropy=True) if self.entropy else None


@dataclass(frozen=True)
class Task:
    """One site's requests in one round.

    `earlier` holds the ids of the site's earlier tasks in the run, in order, and `pin` repeats what the
    site said of its data in the last of them. With both, an agent that remembers nothing can carry on.
    `study` is a label for the audit log. A task of kind OFFER has no request. One of kind PREVIEW has
    the study's first: `DescribeTarget`, `DescribeSource`, or `ListColumns` where the target's coordinates
    are unknown.
    """

    run: str
    as_target: bool
    earlier: tuple[str, ...]
    pin: str
    requests: tuple[Request, ...]
    study: str = ""
    kind: str = RUN
    outline: Outline | None = None

    def encode(self) -> bytes:
        return codec.encode(self, tasks_pb2.Task)

    @staticmethod
    def decode(payload: bytes) -> "Task":
        return codec.decode(payload, Task, tasks_pb2.Task)


def study_of(payload: bytes) -> str:
    """A task's study, without the cost of decoding it. Whoever answers it reports any damage."""
    try:
        task = tasks_pb2.Task.FromString(payload)
    except (DecodeError, UnicodeDecodeError):
        return ""
    return task.study


@dataclass(frozen=True)
class OfferedColumn:
    name: str
    kind: str


@dataclass(frozen=True)
class Offer:
    """The columns that a site allows, and its first and last month as YYYY-MM, or "" if unknown."""

    columns: tuple[OfferedColumn, ...]
    first_month: str = ""
    last_month: str = ""


@dataclass(frozen=True)
class Verdict:
    """What a site's policy makes of a study: ALLOWED, or else HELD or REFUSED by `rule`.

    `budget_left` counts the numbers that the study could still draw from the site.
    """

    outcome: str
    rule: str = ""
    reason: str = ""
    budget_left: int | None = None


@dataclass(frozen=True)
class Failure:
    """An exception as it may leave a site. `kind` names a class of `mhdc_core.errors`."""

    kind: str
    exit_status: int
    message: str

    @staticmethod
    def of(site: str, error: Exception) -> "Failure":
        if isinstance(error, MemoryError):
            error = out_of_memory(f"{site}'s agent")
        if not isinstance(error, Error):
            # The text of any other exception may quote the data.
            error = FederationError(
                f"{site}'s agent failed with an unexpected {type(error).__name__}. "
                "Its log at the site says where."
            )
        kind = next(base for base in type(error).__mro__ if base.__module__ == errors.__name__)
        # A file's name need not be valid Unicode, and a protobuf string must be.
        message = error.shareable[:_MESSAGE_CHARACTERS].encode(errors="replace").decode()
        return Failure(kind.__name__, error.exit_status, message)

    def error(self, site: str) -> Error:
        """The error to raise at the coordinator. It names `site`, and cannot drive a terminal."""
        kind = getattr(errors, error_kind(self.kind, self.message), None)
        if not (isinstance(kind, type) and issubclass(kind, Error)):
            kind = FederationError
        text = "".join(c if c.isprintable() or c == "\n" else " " for c in self.message[:_MESSAGE_CHARACTERS])
        error: Error = kind(text if site in text else f"{site}: {text}")
        if Error.exit_status <= self.exit_status <= FederationError.exit_status:
            error.exit_status = self.exit_status
        return error


@dataclass(frozen=True)
class Reply:
    """One answer for each request of a task, an offer or a verdict, or else a failure.

    `pin` is a digest that stands for the version of the site's data behind the answers.
    """

    answers: tuple[Answer, ...] = ()
    pin: str = ""
    failure: Failure | None = None
    offer: Offer | None = None
    verdict: Verdict | None = None

    @property
    def may_change(self) -> bool:
        """Whether it holds a failure or a refusal that could be put right at the site."""
        return self.failure is not None or any(isinstance(a, Refusal) and a.by_guard for a in self.answers)

    def encode(self) -> bytes:
        return codec.encode(self, tasks_pb2.Reply)

    @staticmethod
    def decode(payload: bytes) -> "Reply":
        return codec.decode(payload, Reply, tasks_pb2.Reply)
