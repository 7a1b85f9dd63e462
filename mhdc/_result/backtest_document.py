"""The result of a backtest, as it is stored and as every reader takes it. docs/backtest.md has the keys."""

from typing import Any, Literal

from msgspec import Struct

from mhdc._result.document import FitDocument, Interval, StudyKeys

Accuracy = Literal["better", "worse", "no clear difference", "undecided"]
Coverage = Literal["held", "too narrow", "undecided"]
# Scored like methods, though the study need not name them. The second is the revealed rows' own fit.
TRANSPORT, REVEALED = "transport", "revealed"


class OwnFit(Interval):
    rows: int
    error: float


class IndependentRows(Struct):
    """What the robust variance gives, where the study has clusters or time blocks."""

    estimates: dict[str, Interval]
    own_fit: Interval


class Revealed(Struct):
    """The rows whose responses a turn saw, and their own fit. Without one, `failure` says why."""

    rows: int
    fit: Interval | None
    failure: str | None


class Turn(Struct):
    """One site as the target. Without both a `result` and an `own_fit`, `failure` says why."""

    truth: list[float] | None
    result: FitDocument | None
    failure: str | None
    own_fit: OwnFit | None
    errors: dict[str, float] | None
    independent_rows: IndependentRows | None
    revealed: Revealed | None = None


class ScoredTurn(Struct):
    """A turn that has no failure."""

    result: FitDocument
    own_fit: OwnFit
    errors: dict[str, float]
    independent_rows: IndependentRows | None
    revealed: Revealed | None


def scored_turns(turns: dict[str, Turn]) -> dict[str, ScoredTurn]:
    return {
        site: ScoredTurn(turn.result, turn.own_fit, turn.errors, turn.independent_rows, turn.revealed)
        for site, turn in turns.items()
        if turn.result and turn.own_fit and turn.errors
    }


class TurnCounts(Struct):
    played: int
    scored: int
    failed: int


class TermScore(Struct):
    turns: int
    error: float
    naive_error: float


class Score(Struct):
    """One method beside the naive fit. Errors are root mean squares over `turns`."""

    turns: list[str]
    error: float
    naive_error: float
    own_fit_error: float
    ratio: float
    ratio_without_one_turn: tuple[float, float] | None
    closer: int
    further: int
    terms: dict[str, TermScore]


class Tally(Struct):
    """How many intervals held the own fit. Widened ones have its half-width added in quadrature."""

    turns: int
    intervals: int
    covered: int
    rate: float
    covered_widened: int
    rate_widened: float
    turns_missed_widened: int


class Verdict(Struct):
    """`method` is the first beside the naive fit, and `headline` the first of all. `text` has paragraphs.

    `recommended` is the estimate whose interval to report. Older files lack it.
    """

    method: str | None
    accuracy: Accuracy
    headline: str | None
    intervals: dict[str, Coverage]
    text: list[str]
    recommended: str | None = None


class Scores(Struct, StudyKeys, kw_only=True):
    """A backtest before its verdict. `coverage` is by method and kind of interval."""

    format: int
    kind: str
    version: str
    study: dict[str, Any]
    targets: dict[str, Turn]
    turns: TurnCounts
    errors: dict[str, Score]
    coverage: dict[str, dict[str, Tally]]
    excluded: dict[str, str]
    warnings: tuple[str, ...]
    reveal: int | None = None

    @property
    def finite(self) -> bool:
        """Whether the own fits are the truth itself, with no sampling error."""
        return self.study.get("population") == "finite"


class BacktestDocument(Scores, kw_only=True):
    verdict: Verdict
