"""Errors and coverage over the turns that have both a result and a truth."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mhdc._result.backtest_document import REVEALED, TRANSPORT, Score, ScoredTurn, Tally, TermScore
from mhdc._result.document import Interval, method_of
from mhdc_core.arrays import Flags, Floats
from mhdc_core.methods.naive import NAIVE

# Unit-free errors below this are rounding, and two of them are a tie.
_ROUNDING = 1e-7


def error_of(turn: ScoredTurn, method: str) -> float | None:
    """The unit-free error. For `hdc` it is the root mean square over the single sources."""
    errors = [error for name, error in turn.errors.items() if method_of(name) == method]
    return _rms(errors) if errors else None


def score_errors(turns: Mapping[str, ScoredTurn], methods: Sequence[str]) -> dict[str, Score]:
    """Each method beside the naive fit, on the turns that have both."""
    scores = {}
    for method in methods:
        pairs = {site: (error_of(turn, method), error_of(turn, NAIVE.name)) for site, turn in turns.items()}
        sites = [site for site, pair in pairs.items() if None not in pair]
        if not sites:
            continue
        own, naive = np.array([pairs[site] for site in sites], dtype=np.float64).T
        without_one = [_ratio(np.delete(own, k), np.delete(naive, k)) for k in range(len(sites)) if sites[1:]]
        scores[method] = Score(
            turns=sites,
            error=_rms(own),
            naive_error=_rms(naive),
            own_fit_error=_rms([turns[site].own_fit.error for site in sites]),
            ratio=_ratio(own, naive),
            ratio_without_one_turn=(min(without_one), max(without_one)) if without_one else None,
            closer=int((own < naive - _ROUNDING).sum()),
            further=int((own > naive + _ROUNDING).sum()),
            terms=_by_term([turns[site] for site in sites], method),
        )
    return scores


def score_coverage(turns: Sequence[ScoredTurn], methods: Sequence[str]) -> dict[str, dict[str, Tally]]:
    """For each method and kind of interval, how many intervals held the own fit's coefficient."""
    checks: dict[str, dict[str, list[Floats]]] = {method: defaultdict(list) for method in methods}
    for place, turn in enumerate(turns):
        for name, kind, estimate, own_fit in _intervals(turn):
            held = holds(estimate, turn.own_fit), holds(estimate, turn.own_fit, _half_width(own_fit))
            checks[method_of(name)][kind].append(np.column_stack([np.full(len(held[0]), place), *held]))
    return {
        method: {kind: _tally(np.vstack(rows)) for kind, rows in kinds.items()}
        for method, kinds in checks.items()
        if kinds
    }


def holds(estimate: Interval, own_fit: Interval, noise: Floats | float = 0.0) -> Flags:
    """For each term, whether the interval holds the own fit, with `noise` added in quadrature."""
    # An exact fit has intervals of no width, which rounding alone would make miss.
    miss = np.abs(np.subtract(estimate.coef, own_fit.coef)) - 1e-10 * np.abs(own_fit.coef)
    return np.asarray(miss <= np.hypot(_half_width(estimate), noise))


def _estimates(turn: ScoredTurn) -> dict[str, Interval]:
    alone = turn.revealed.fit if turn.revealed else None
    return turn.result.intervals | ({REVEALED: alone} if alone else {})


def _intervals(turn: ScoredTurn) -> Iterator[tuple[str, str, Interval, Interval]]:
    result, independent = turn.result, turn.independent_rows
    for name, estimate in _estimates(turn).items():
        yield name, TRANSPORT if name == TRANSPORT else "sampling", estimate, turn.own_fit
    if independent:
        for name, interval in independent.estimates.items():
            yield name, "independent_rows", interval, independent.own_fit
    # Programs also look for the transport interval under the headline.
    if result.transport is not None and result.headline != TRANSPORT:
        yield result.headline, TRANSPORT, result.transport, turn.own_fit


def _half_width(estimate: Interval) -> Floats:
    return np.asarray(np.subtract(estimate.upper, estimate.lower) / 2)


def _tally(checks: Floats) -> Tally:
    turn, covered, widened = checks.T
    return Tally(
        turns=len(set(turn)),
        intervals=len(checks),
        covered=int(covered.sum()),
        rate=float(covered.mean()),
        covered_widened=int(widened.sum()),
        rate_widened=float(widened.mean()),
        turns_missed_widened=len(set(turn[widened == 0])),
    )


def _by_term(turns: Sequence[ScoredTurn], method: str) -> dict[str, TermScore]:
    """Root mean square errors in each term's own unit, over the turns that have the term."""
    pairs = defaultdict(list)
    for turn in turns:
        estimates, truth = _estimates(turn), np.array(turn.own_fit.coef)
        own = np.array([e.coef for name, e in estimates.items() if method_of(name) == method]) - truth
        naive = estimates[NAIVE.name].coef - truth
        for j, term in enumerate(turn.result.terms):
            pairs[term].append((_rms(own[:, j]), naive[j]))
    return {
        term: TermScore(len(errors), *map(_rms, zip(*errors, strict=True))) for term, errors in pairs.items()
    }


def _rms(values: Sequence[float] | Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _ratio(own: Floats, naive: Floats) -> float:
    return max(_rms(own), _ROUNDING) / max(_rms(naive), _ROUNDING)
