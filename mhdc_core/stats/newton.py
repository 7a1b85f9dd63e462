"""Damped Newton's method as a coroutine, so that the caller decides where the equation is evaluated."""

from collections.abc import Callable, Generator

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.errors import InputError
from mhdc_core.stats.score import Score

_EVALUATIONS = 80
_RANK = 1e-10
_LEAST_DAMPING = 1e-7
# Convergence is quadratic, so the error after a last step of this relative size is about its square.
_LAST_STEP = 1e-5


class DivergenceError(Exception):
    """No root was found. `direction` is the last step."""

    def __init__(self, direction: Floats) -> None:
        super().__init__()
        self.direction = direction


class NotFiniteError(InputError):
    """An equation has no value at some point. Newton's method backs away from it, unless it starts there."""


def newton(
    start: Floats, affine: bool, whitened: bool = True
) -> Generator[Floats, Score | None, tuple[Floats, Score]]:
    """Yields β, is sent the score there or None if there is none, and returns the root with the last score.

    Directions in which the equation is flat from the start are left alone. One that turns flat on
    the way is a coefficient running off to infinity.
    """
    beta = start
    score = yield beta
    assert score is not None
    rows, columns = (np.ones(len(beta)),) * 2 if whitened else balance(score.jacobian)

    def invert(jacobian: Floats) -> tuple[Floats, int]:
        left, singular, right = np.linalg.svd(jacobian / np.outer(rows, columns))
        kept = singular > _RANK * singular[0]
        return (right[kept].T / singular[kept]) @ left[:, kept].T / np.outer(columns, rows), int(kept.sum())

    def length(vector: Floats) -> float:
        return float(np.linalg.norm(vector * columns))

    inverse, first_rank = invert(score.jacobian)
    step = -inverse @ score.value
    damping = 1.0
    for _ in range(_EVALUATIONS):
        if affine or length(step) <= _LAST_STEP * length(beta) + 1e-13:
            return beta + step, score
        trial = yield beta + damping * step
        if trial is not None and np.isfinite(trial.jacobian).all():
            next_inverse, rank = invert(trial.jacobian)
            if length(inverse @ trial.value) < length(step) and rank >= first_rank:
                beta, score, inverse = beta + damping * step, trial, next_inverse
                step = -inverse @ score.value
                damping = min(1.0, 3 * damping)
                continue
        damping /= 3
        if damping < _LEAST_DAMPING:
            break
    raise DivergenceError(step * columns)


def find_root(
    evaluate: Callable[[Floats], Score], start: Floats, affine: bool, whitened: bool = True
) -> tuple[Floats, Score]:
    steps = newton(start, affine, whitened)
    score: Score | None = evaluate(next(steps))
    while True:
        try:
            beta = steps.send(score)
        except StopIteration as stop:
            root: tuple[Floats, Score] = stop.value
            return root
        try:
            score = evaluate(beta)
        except NotFiniteError:
            score = None


def balance(jacobian: Floats) -> tuple[Floats, Floats]:
    """Scales for the rows and the columns that bring the largest entry of each near one."""
    rows, columns = np.ones(len(jacobian)), np.ones(len(jacobian))
    for _ in range(12):
        scaled = np.abs(jacobian) / np.outer(rows, columns)
        for scales, largest in ((rows, scaled.max(axis=1)), (columns, scaled.max(axis=0))):
            scales *= np.sqrt(np.where(largest > 0, largest, 1.0))
    return rows, columns
