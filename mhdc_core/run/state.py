"""What the runner has done so far, method by method."""

from dataclasses import dataclass, field

from mhdc_core.arrays import Floats
from mhdc_core.errors import EstimationError
from mhdc_core.methods.context import StudyContext
from mhdc_core.methods.method import Method, MethodResult, SourceChoice
from mhdc_core.methods.registry import computing
from mhdc_core.reasons import Note, Reason
from mhdc_core.study.analysis import Analysis
from mhdc_core.study.plan import Plan


@dataclass
class MethodRun:
    """It has no `context` if the study could not be opened for it. `weights` are by source and input row."""

    method: Method
    context: StudyContext | None = None
    sources: SourceChoice = field(default_factory=lambda: SourceChoice((), {}))
    result: MethodResult | None = None
    failure: EstimationError | None = None
    weights: dict[str, Floats] = field(default_factory=dict)

    def choose_sources(self, context: StudyContext) -> None:
        objection = self.method.objection
        reasons = {
            name: reason for name in context.sources if objection and (reason := objection(context, name))
        }
        self.context, self.sources = context, SourceChoice(tuple(context.sources), reasons)
        try:
            self.sources.require_some()
        except EstimationError as error:
            self.failure = error

    @property
    def left_out(self) -> dict[str, Reason]:
        return (self.context.left_out if self.context else {}) | self.sources.left_out


@dataclass
class RunState:
    """`methods` are those that were asked for. `runs` are those that compute them, pooled ones first.

    `unasked` are run only for the transport estimate, and leave no other trace in the result.
    """

    plan: Plan
    methods: tuple[str, ...]
    variance: str
    analysis: Analysis
    runs: dict[str, MethodRun] = field(default_factory=dict)
    unasked: dict[str, MethodRun] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    preparation_notes: list[Note] = field(default_factory=list)

    def run_of(self, method: str) -> MethodRun:
        return self.runs[computing(method).name]

    @property
    def contexts(self) -> list[StudyContext]:
        """That of the methods that move rows, if any do, and then that of the others."""
        runs = [run for run in self.runs.values() if not run.method.builds_on]
        return list({id(run.context): run.context for run in runs if run.context}.values())

    @property
    def failures(self) -> dict[str, EstimationError]:
        """Of the methods that were asked for."""
        return {name: error for name in self.methods if (error := self.run_of(name).failure) is not None}
