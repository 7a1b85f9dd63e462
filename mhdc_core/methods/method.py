"""What a method declares, what it is given, and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeVar

from mhdc_core.arrays import Floats
from mhdc_core.methods.context import StudyContext
from mhdc_core.methods.solutions import Fit
from mhdc_core.methods.transport_record import ByTerm, TransportRecord
from mhdc_core.protocol.rounds import RefusedError, Steps
from mhdc_core.reasons import NoEstimateError, Note, Reason, common_cause
from mhdc_core.stats.calibration.models import TargetMoments
from mhdc_core.stats.inference.estimates import Agreement, Estimate

_T = TypeVar("_T")


class Label(NamedTuple):
    """The name of an estimate or a fit: a method's, or one source's part of it, as in "hdc:Dongsi"."""

    method: str
    source: str = ""

    @staticmethod
    def parse(name: str) -> "Label":
        return Label(*name.split(":", 1))

    def __str__(self) -> str:
        return f"{self.method}:{self.source}" if self.source else self.method


@dataclass(frozen=True)
class Comparison:
    """The sources' own estimates side by side.

    With time blocks, `correlation` is that of two sources' errors in each whitened coefficient, and
    `overlap` is the part of the target's blocks that some source has.
    """

    single: dict[str, Estimate]
    test: Agreement | None
    correlation: Floats | None = None
    overlap: float = 0.0


@dataclass(frozen=True)
class MethodResult:
    """folded: the sites that joined short time blocks, with None for the target.
    shares: each source's part in the weights behind the estimate.
    grams: where each source stands in for only a part of the target, its weighted mean of Z̃Z̃'. A matrix
        that all have in common may be left out, such as the terms' covariance within a source.
    caveats: warnings that put the estimate itself in doubt.
    transport, with_labels: as in `Findings`.
    target_moments: those of a published table, with the variances that it lacks.
    """

    estimates: dict[Label, Estimate]
    fits: dict[Label, Fit] = field(default_factory=dict)
    notes: Sequence[str] = ()
    folded: Sequence[str | None] = ()
    comparison: Comparison | None = None
    shares: dict[str, float] = field(default_factory=dict)
    caveats: Sequence[str] = ()
    target_moments: TargetMoments | None = None
    transport: TransportRecord | None = None
    with_labels: dict[int, ByTerm] | None = None
    grams: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class SourceChoice:
    """The sources that one method uses. It adds to `left_out` any that fail on the way."""

    offered: tuple[str, ...]
    left_out: dict[str, Reason]

    @property
    def used(self) -> list[str]:
        return [name for name in self.offered if name not in self.left_out]

    def require_some(self) -> None:
        if not self.used:
            text = "; ".join(f"{name}: {reason}" for name, reason in self.left_out.items())
            raise NoEstimateError(text, common_cause(self.left_out.values()))

    def without_refusers(self, make: Callable[[list[str]], Steps[_T]]) -> Steps[_T]:
        """Run `make` on the sources in use, and again without any that refuses a request."""
        remaining = self.used
        while True:
            try:
                return (yield from make(remaining))
            except RefusedError as error:
                refusers = [site for site in remaining if site in error.refusals]
                self.left_out.update({site: error.refusals[site].as_reason() for site in refusers})
                remaining = [site for site in remaining if site not in refusers]
                if not refusers or not remaining:
                    raise


@dataclass(frozen=True, kw_only=True)
class Method:
    """An estimator.

    description: what it is, as a noun phrase for the report.
    estimate: the coroutine that asks the sites. It raises `EstimationError` if there is no estimate.
    computed_by: in place of `estimate`, another method whose result holds this one's estimates too.
    moves_rows: whether it needs all sources' rows in one place. It then has `context.stack`, and no
        minimum count applies.
    needs_of_target: its "rows" or its "means", to be weighted towards, or only the "coordinates" that fix
        the terms. A published table has no rows.
    own_rounds: whether it waits for the others to end, since a site's budget refuses a whole task.
    objection: why it cannot use a source, if it cannot.
    vectors: how many vectors it keeps for each source row, given the counts of sources and terms.
    prepare: work that it shares with other methods, done once before any of them starts.
    builds_on: groups of methods. The first of each group that can run is run too, and this method starts
        when all others have ended, with their `context.results`. In pooled mode it has no minimum count.
    """

    name: str
    description: str
    estimate: Callable[[StudyContext, SourceChoice], Steps[MethodResult]] | None = None
    computed_by: str = ""
    moves_rows: bool = False
    needs_of_target: Literal["rows", "means", "coordinates"] = "rows"
    own_rounds: bool = False
    objection: Callable[[StudyContext, str], Reason | None] | None = None
    vectors: Callable[[int, int], float] | None = None
    prepare: Callable[[StudyContext], Steps[list[Note]]] | None = None
    builds_on: tuple[tuple[str, ...], ...] = ()

    @property
    def calibrates(self) -> bool:
        return self.needs_of_target != "coordinates"
