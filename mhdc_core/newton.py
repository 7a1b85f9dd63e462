"""Damped Newton's method as a coroutine, so that the caller decides where the equation is evaluated."""

from collections.abc import Callable, Generator

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.messages import Score

_EVALUATIONS = 80
_RANK = 1e-10
# Convergence is quadratic, so the error after a last step of this relative size is about its square.
_LAST_STEP = 1e-5


class DivergenceError(Exception):
    """No root was found. `direction` is the last step."""

    def __init__(self, direction: Floats) -> None:
        super().__init__()
        self.direction = direction


def newton(start: Floats, affine: bool) -> Generator[Floats, Score, tuple[Floats, Score]]:
    """Yields β, is sent the score there, and returns the root with the last score.

    Directions in which the equation is flat from the start are left alone. One that turns flat on
    the way is a coefficient running off to infinity.
    """
    beta = start
    score = yield beta
    inverse, first_rank = _invert(score.jacobian)
    step = -inverse @ score.value
    damping = 1.0
    for _ in range(_EVALUATIONS):
        if affine or np.linalg.norm(step) <= _LAST_STEP * np.linalg.norm(beta) + 1e-13:
            return beta + step, score
        trial = yield beta + damping * step
        finite = np.isfinite(trial.value).all() and np.isfinite(trial.jacobian).all()
        if not finite or np.linalg.norm(inverse @ trial.value) >= np.linalg.norm(step):
            damping /= 3
            continue
        next_inverse, rank = _invert(trial.jacobian)
        if rank < first_rank:
            break
        beta, score, inverse = beta + damping * step, trial, next_inverse
        step = -inverse @ score.value
        damping = min(1.0, 3 * damping)
    raise DivergenceError(step)


def find_root(evaluate: Callable[[Floats], Score], start: Floats, affine: bool) -> tuple[Floats, Score]:
    steps = newton(start, affine)
    beta = next(steps)
    while True:
        try:
            beta = steps.send(evaluate(beta))
        except StopIteration as stop:
            root: tuple[Floats, Score] = stop.value
            return root


def _invert(jacobian: Floats) -> tuple[Floats, int]:
    left, singular, right = np.linalg.svd(jacobian)
    kept = singular > _RANK * singular[0]
    return (right[kept].T / singular[kept]) @ left[:, kept].T, int(kept.sum())
