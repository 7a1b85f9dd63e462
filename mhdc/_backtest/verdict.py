"""What the scores mean for this network, in plain words."""

import numpy as np
from scipy import special

from mhdc._backtest.scores import error_of
from mhdc._result.backtest_document import (
    REVEALED,
    TRANSPORT,
    Accuracy,
    Coverage,
    Score,
    Scores,
    Tally,
    Verdict,
    scored_turns,
)
from mhdc_core.methods.hdc import HDC
from mhdc_core.methods.naive import NAIVE
from mhdc_core.wording import count

_FEWEST_TURNS = 3
_CLEAR_RATIO = 0.8
_ABOVE_NOISE = 1.5
_HELD_RATE = 0.9
# Stricter than usual, since the intervals of one turn tend to miss together.
_SHORT_LEVEL = 0.01


def reach_verdict(document: Scores) -> Verdict:
    errors, coverage = document.errors, document.coverage
    method = next((name for name in errors if name not in (NAIVE.name, REVEALED)), None)
    headline = next(iter(coverage), None)
    accuracy: Accuracy = "undecided" if method is None else grade_errors(errors[method])
    intervals = {kind: grade_coverage(tally) for kind, tally in coverage.get(headline or "", {}).items()}
    text = ["No turn had both an estimate and an own fit, so this backtest says nothing about the network."]
    recommended = None
    if headline is not None:
        recommended, advice = _choose_interval(document, headline, intervals)
        text = [
            _on_accuracy(document, method, accuracy),
            *_on_revealed(document),
            _on_coverage(document, headline, intervals),
            f"What to do: {_choose_methods(document, method, recommended)} {advice}",
            _on_limits(document),
        ]
    return Verdict(method, accuracy, headline, intervals, text, recommended)


def grade_errors(score: Score) -> Accuracy:
    """A clear difference is a fifth or more without any one turn, and shows in most turns and some term."""
    turns = len(score.turns)
    if turns < _FEWEST_TURNS or not score.ratio_without_one_turn:
        return "undecided"
    lowest, highest = score.ratio_without_one_turn
    lower = _terms_lower(score)
    if highest <= _CLEAR_RATIO and 2 * score.closer > turns and lower > 0:
        return "no clear difference" if _within_noise(score) else "better"
    if lowest >= 1 / _CLEAR_RATIO and 2 * score.further > turns and lower < len(score.terms):
        return "worse"
    return "no clear difference"


def grade_coverage(tally: Tally) -> Coverage:
    """Intervals are too narrow only if the own fits' sampling error cannot explain their misses."""
    chance = special.bdtr(tally.covered_widened, tally.intervals, 0.95)
    if chance < _SHORT_LEVEL and tally.turns_missed_widened > 1:
        return "too narrow"
    return "held" if tally.rate >= _HELD_RATE and tally.turns >= _FEWEST_TURNS else "undecided"


def share(covered: int, intervals: int) -> str:
    return f"{covered:,} of {intervals:,} ({covered / intervals:.0%})"


def _within_noise(score: Score) -> bool:
    """Calibration sees the target's covariates, so it follows the own fit's noise even if sites are alike."""
    return score.naive_error <= _ABOVE_NOISE * score.own_fit_error


def _terms_lower(score: Score) -> int:
    return sum(term.error < term.naive_error for term in score.terms.values())


def _on_accuracy(document: Scores, method: str | None, grade: Accuracy) -> str:
    if method is None:
        return "No turn has both a calibrated estimate and a naive fit, so the two were not compared."
    score = document.errors[method]
    turns = len(score.turns)
    opening = {
        "better": "Calibration was clearly better than the naive fit on this network",
        "worse": "Calibration was clearly worse than the naive fit on this network",
        "no clear difference": "Calibration was neither clearly better nor clearly worse than the naive fit",
        "undecided": "There are too few turns to say whether calibration is better than the naive fit",
    }[grade]
    text = (
        f"{opening}: the overall error of {method} was {score.ratio:.2f} times the naive fit's, and it "
        f"came closer in {score.closer} of {count(turns, 'turn')}."
    )
    if turns >= _FEWEST_TURNS and score.ratio_without_one_turn:
        lowest, highest = score.ratio_without_one_turn
        text += f" With any one turn left out, that ratio is {lowest:.2f} to {highest:.2f}."
    if len(score.terms) > 1:
        text += f" Term by term, its error was the smaller in {_terms_lower(score)} of {len(score.terms)}."
    if score.ratio <= _CLEAR_RATIO and _within_noise(score):
        text += " But the naive fit's error is near the own fits' sampling error, so the gain may be noise."
    if lacking := document.turns.played - turns:
        text += f" This omits {count(lacking, 'turn')} with nothing to compare, where it may have done worse."
    for other, other_score in document.errors.items():
        other_grade = grade_errors(other_score)
        if other == TRANSPORT != method:
            text += (
                f" The error of {TRANSPORT} was {other_score.ratio:.2f} times the naive fit's, and it came "
                f"closer in {other_score.closer} of {count(len(other_score.turns), 'turn')}."
            )
        elif (
            other not in (NAIVE.name, HDC.name, REVEALED)
            and other_grade != grade
            and other_grade in ("better", "worse")
        ):
            text += f" {other} was clearly {other_grade} than the naive fit ({other_score.ratio:.2f})."
    return text


def _paired_ratio(document: Scores, method: str, other: str) -> tuple[float, int, int] | None:
    """The ratio of the two errors, the turns in which `method` was closer, and the turns that have both."""
    pairs = [(error_of(t, method), error_of(t, other)) for t in scored_turns(document.targets).values()]
    errors = np.array([pair for pair in pairs if None not in pair], dtype=np.float64).reshape(-1, 2).T
    if not errors[1].any():
        return None
    ratio = np.linalg.norm(errors[0]) / np.linalg.norm(errors[1])
    return float(ratio), int((errors[0] < errors[1]).sum()), errors.shape[1]


def _on_revealed(document: Scores) -> list[str]:
    turns = [turn.revealed for turn in scored_turns(document.targets).values() if turn.revealed]
    sentences = []
    if compared := _paired_ratio(document, TRANSPORT, REVEALED):
        ratio, closer, both = compared
        sentences.append(
            f"Beside a fit of the revealed rows alone, {TRANSPORT} had {ratio:.2f} times the error, and came "
            f"closer in {closer} of {count(both, 'turn')}."
        )
    if unfitted := sum(turn.fit is None for turn in turns):
        sentences.append(f"In {count(unfitted, 'turn')}, the revealed rows alone gave no fit.")
    return [" ".join(sentences)] if sentences else []


def _on_coverage(document: Scores, headline: str, grades: dict[str, Coverage]) -> str:
    tallies = document.coverage[headline]
    subjects = {
        "sampling": f"The 95% sampling intervals of {headline} held the site's own fit",
        "independent_rows": "Those that treat rows as independent held it",
        TRANSPORT: "The transport intervals held "
        + ("the site's own fit" if headline == TRANSPORT else "it"),
    }
    sentences = []
    for kind, subject in subjects.items():
        if kind not in tallies:
            continue
        tally = tallies[kind]
        text = f"{subject} in {share(tally.covered, tally.intervals)}"
        if not document.finite and (grades[kind] == "too narrow" or tally.rate < _HELD_RATE):
            widened = share(tally.covered_widened, tally.intervals)
            text += f", and in {widened} with its own sampling error allowed for"
        if grades[kind] == "too narrow":
            text += ": they are too narrow"
        elif tally.rate < _HELD_RATE:
            text += ", which neither shows nor rules out that they are too narrow"
        sentences.append(f"{text}.")
    if "transport" not in tallies:
        sentences.append("No transport interval was checked: a turn needs three usable sources for one.")
    return " ".join(sentences)


def _choose_methods(document: Scores, method: str | None, recommended: str) -> str:
    grades = {name: grade_errors(score) for name, score in document.errors.items()}
    grade = grades.get(method or "", "undecided")
    if recommended != TRANSPORT or {grade, grades.get(TRANSPORT)} == {"worse"}:
        return _choose_method(method, grade)
    advice = _choose_method(TRANSPORT, grades.get(TRANSPORT, "undecided"))
    return f"{_choose_method(method, grade)} {advice}" if grade == "worse" else advice


def _choose_method(method: str | None, grade: Accuracy) -> str:
    return {
        "better": f"Use {method} rather than the naive fit.",
        "worse": (
            f"Do not prefer {method} to the naive fit here. A covariate that only marks a site, as pressure "
            "marks altitude, can cause this. Drop one only if a backtest without it does better."
        ),
        "no clear difference": (
            f"Report the naive fit beside {method}, and do not claim that calibration is more accurate."
        ),
        "undecided": "Choose the method on other grounds, and report the naive fit beside it.",
    }[grade]


def _choose_interval(document: Scores, headline: str, grades: dict[str, Coverage]) -> tuple[str, str]:
    """The estimate whose interval to report, and the advice."""
    results = [turn.result for turn in scored_turns(document.targets).values()]
    tested = [result.sources_disagree for result in results if result.test is not None]
    sampling, transport = grades.get("sampling"), grades.get(TRANSPORT)
    if transport == "too narrow" and sampling != "held":
        return TRANSPORT, (
            "Even the transport interval missed too often, so take any interval as the least uncertainty."
        )
    if headline == TRANSPORT:
        lead = f"The headline is {TRANSPORT}"
    elif sampling == "too narrow":
        lead = "The sampling interval understates the error"
    elif 2 * sum(tested) > len(tested):
        lead = f"The sources disagreed in {sum(tested)} of {count(len(tested), 'tested turn')}"
    elif _transport_is_closer(document, headline):
        lead = f"The error of {TRANSPORT} was clearly less than that of {headline}"
    else:
        return headline, (
            "These turns do not show the sampling interval to be too narrow. Report it, unless the fit finds "
            "that the sources disagree."
        )
    if len(document.study["sources"]) < 3 and transport is None:
        return (
            headline,
            f"{lead}. A transport interval would allow for sites that differ, and needs three sources.",
        )
    unproven = "" if transport == "held" else ", though these turns do not show that it is wide enough"
    return TRANSPORT, f"{lead}, so report the transport interval with its estimate{unproven}."


def _transport_is_closer(document: Scores, headline: str) -> bool:
    compared = _paired_ratio(document, TRANSPORT, headline)
    if compared is None or TRANSPORT not in document.errors:
        return False
    ratio, closer, turns = compared
    return (
        ratio <= _CLEAR_RATIO and 2 * closer > turns and grade_errors(document.errors[TRANSPORT]) == "better"
    )


def _on_limits(document: Scores) -> str:
    text = (
        f"All this rests on {count(document.turns.scored, 'site')}, in turns that share their data, so "
        "it is a guide and no proof, and the real target may be unlike any source."
    )
    if document.finite:
        return (
            f"{text} The population is finite, so each own fit is the truth itself, with no sampling error."
        )
    return (
        f"{text} An own fit has sampling error too: it adds to every method's error, and can make a sound "
        "interval miss."
    )
