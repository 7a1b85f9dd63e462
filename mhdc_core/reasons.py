"""Why a source or an estimate is lacking. Code decides by the cause, and people read the text."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

from mhdc_core.errors import EstimationError


class Cause(StrEnum):
    """The values cross the wire, so they never change."""

    FEW_ROWS = "few_rows"
    FEW_UNITS = "few_units"
    FEW_SOURCES = "few_sources"
    MISSING_ARM = "missing_arm"
    NO_OVERLAP = "no_overlap"
    SMALL_CELL = "small_cell"
    SMALL_RESPONSE_CELL = "small_response_cell"
    # A site's guard stopped sums that would describe one of its few events.
    SINGLE_EVENT = "single_event"
    # Judged by the other sources' rate, and not by the source's own response.
    FEW_EXPECTED_EVENTS = "few_expected_events"
    CONSTANT_RESPONSE = "constant_response"
    SEPARATION = "separation"
    UNDETERMINED = "undetermined"
    NOT_CONVERGED = "not_converged"
    NOT_FINITE = "not_finite"
    OTHER = "other"

    @classmethod
    def _missing_(cls, value: object) -> "Cause":
        """A later version may send or store a cause that this one does not know."""
        return cls.OTHER

    @property
    def depends_on_response(self) -> bool:
        return self in (
            Cause.SMALL_RESPONSE_CELL,
            Cause.SINGLE_EVENT,
            Cause.CONSTANT_RESPONSE,
            Cause.SEPARATION,
        )


@dataclass(frozen=True)
class Reason:
    """`text` is a clause, such as "it has fewer than 5 clusters"."""

    cause: Cause
    text: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class DropReason:
    """Why rows were not used. `by_value` if what they hold ruled them out, and not a gap or a repeat.

    `lacks` is the column in which they have no value, if that is why.
    """

    text: str
    by_value: bool = False
    lacks: str = ""


class NoEstimateError(EstimationError):
    """An `EstimationError` whose cause is known."""

    def __init__(self, message: str, cause: Cause = Cause.OTHER) -> None:
        super().__init__(message)
        self.cause = cause


def common_cause(reasons: Iterable[Reason]) -> Cause:
    causes = {reason.cause for reason in reasons}
    return causes.pop() if len(causes) == 1 else Cause.OTHER


def reason_of(error: EstimationError) -> Reason:
    return Reason(error.cause if isinstance(error, NoEstimateError) else Cause.OTHER, str(error))


@dataclass(frozen=True)
class Note:
    """A warning. Those of several sites that have the same text are shown as one."""

    text: str
    site: str = ""

    @staticmethod
    def sent_by(site: str, line: str) -> "Note":
        """On the wire, a note about a site is one line: the site's name, a colon and the text."""
        text = line.removeprefix(f"{site}: ")
        return Note(text, site if text != line else "")

    def __str__(self) -> str:
        return f"{self.site}: {self.text}" if self.site else self.text
