"""The cross-validated relaxed lasso: all folds walk down one path of penalties together."""

from dataclasses import dataclass

import numpy as np

from mhdc_core.arrays import Floats, Ints
from mhdc_core.errors import InputError, SolverError
from mhdc_core.runtime.threads import check_interruption
from mhdc_core.stats.features import Features
from mhdc_core.stats.solver import reference
from mhdc_core.stats.solver.compiled import compiled
from mhdc_core.stats.solver.folds import FoldMoments, enlarged
from mhdc_core.stats.solver.quadratic import minimise_quadratic, solve_active

_RELAXATIONS = (0.0, 0.5, 1.0)
_GRID = 10.0 ** (-np.arange(85) / 12)
_TOLERANCE = 1e-11
_MAX_ROUNDS = 200
# Held-out errors, as shares of the response's variance, that differ by less than this are tied.
_TIE, _EXACT = 1e-7, 1e-13


@dataclass(frozen=True)
class CrossFit:
    """The mean of the folds' models on the original scale, and each row's out-of-fold prediction.

    `penalty` is on the standardised scale. `relax` runs from 0, the lasso, to 1, least squares on its
    support. `iterations` counts the penalties visited.
    """

    intercept: float
    coefficients: Floats
    held_out: Floats
    penalty: float
    relax: float
    iterations: int
    violation: float


@compiled
def _solve_folds(
    training: Floats,
    width: int,
    penalty: float,
    shrunk: Floats,
    release: Floats,
    factors: Floats,
    orders: Ints,
    sizes: Ints,
) -> float:
    """Move each fold's lasso to `penalty`, with `release` the step from it to least squares."""
    penalties, linear, step = np.empty(width), np.empty(width), np.empty(width)
    for j in range(width):
        penalties[j] = penalty if j else np.inf
    worst = 0.0
    for k in range(len(sizes)):
        for j in range(width):
            linear[j] = training[k, 0, j]
            release[k, j] = 0.0
        size, violation = minimise_quadratic(
            training[k], linear, penalties, shrunk[k], factors[k], orders[k], sizes[k], _TOLERANCE, 5e8
        )
        sizes[k] = size
        if not violation <= worst:
            worst = violation
        for i in range(size):
            step[i] = penalty if shrunk[k, orders[k, i]] > 0 else -penalty
        solve_active(factors[k], size, step)
        for i in range(size):
            release[k, orders[k, i]] = step[i]
    return worst


@compiled
def _held_out_error(
    total: Floats,
    training: Floats,
    means: Floats,
    shares: Floats,
    width: int,
    shrunk: Floats,
    release: Floats,
) -> tuple[float, float, float]:
    """(a, b, c) such that the held-out mean square of shrunk + r·release is a + 2br + cr²."""
    constant, cross, square = 0.0, 0.0, 0.0
    residual = np.empty(width)
    for k in range(len(shares)):
        offset, drift = 0.0, 0.0
        for j in range(width):
            residual[j] = shrunk[k, j] if j else -1.0
            offset += residual[j] * means[k, j]
            drift += release[k, j] * means[k, j]
        constant += offset * offset
        cross += offset * drift
        square += drift * drift
        for row in range(width):
            if residual[row] != 0:
                first, second = 0.0, 0.0
                for j in range(width):
                    held = total[row, j] - shares[k] * training[k, row, j]
                    first += held * residual[j]
                    second += held * release[k, j]
                constant += residual[row] * first
                cross += residual[row] * second
                square += release[k, row] * second
    return constant, cross, square


class _Path:
    """Every fold's lasso at the latest penalty, with the Cholesky factors that carry it to the next."""

    def __init__(self, moments: FoldMoments, backend: str) -> None:
        self.moments = moments
        self._solve = self._solve_reference if reference.is_chosen(backend) else self._solve_native
        self.shrunk = np.zeros((moments.count, moments.columns))
        self.release = np.zeros_like(self.shrunk)
        self.violation = 0.0
        self._factors = np.zeros((moments.count, 0, 0))
        self._orders = np.zeros(self.shrunk.shape, np.int64)
        self._sizes = np.zeros(moments.count, np.int64)
        self._pulls = np.empty(0) if moments.complete else moments.pulls(self.shrunk)

    def _solve_native(self, penalty: float) -> None:
        training, width = self.moments.training, len(self.moments.members)
        if self._factors.shape[1] < width:
            self._factors = enlarged(self._factors, training.shape[1], 2)
        for attempt in range(_MAX_ROUNDS):
            self.violation = _solve_folds(
                training, width, penalty, self.shrunk, self.release, self._factors, self._orders, self._sizes
            )
            if self.violation <= (1e-8 if attempt else _TOLERANCE):
                return
        raise SolverError(
            f"The outcome model's lasso stopped {self.violation:.1e} short of optimal. Look for extreme "
            "values or nearly identical columns, or fix a larger penalty."
        )

    def _solve_reference(self, penalty: float) -> None:
        width = len(self.moments.members)
        self.release[:] = self.violation = 0.0
        for k, covariance in enumerate(self.moments.training if width > 1 else ()):
            hessian, linear = covariance[1:width, 1:width], covariance[0, 1:width]
            self.shrunk[k, 1:width] = x = reference.minimise_quadratic(hessian, linear, penalty)
            support, pull = np.flatnonzero(x), linear - hessian @ x
            step = np.linalg.lstsq(hessian[np.ix_(support, support)], pull[support], rcond=1e-12)[0]
            self.release[k, 1 + support] = step
            excess = np.where(x != 0, np.abs(pull - penalty * np.sign(x)), np.abs(pull) - penalty)
            self.violation = max(self.violation, float(excess.max()))

    def move_to(self, penalty: float) -> None:
        while True:
            entering = (self._pulls > 0.95 * penalty + _TOLERANCE).nonzero()[0]
            limit = max(32, len(self.moments.members))
            if len(entering) > limit:
                ranks = np.argsort(-self._pulls[entering].astype(np.float32), kind="stable")
                entering = np.sort(entering[ranks[:limit]])
            if len(entering):
                self.moments.admit(entering)
            self._solve(penalty)
            if len(self.moments.members) == self.moments.columns:
                self._pulls = np.empty(0)
                return
            self._pulls = self.moments.pulls(self.shrunk)
            if self._pulls.max() <= penalty + _TOLERANCE:
                return

    def errors(self, relaxations: tuple[float, ...]) -> list[float]:
        m = self.moments
        a, b, c = _held_out_error(
            m.total, m.training, m.means, m.shares, len(m.members), self.shrunk, self.release
        )
        return [a + r * (2 * b + r * c) for r in relaxations]


def _tune(path: _Path, grid: list[float], relaxations: tuple[float, ...]) -> tuple[Floats, float, float, int]:
    """The best coefficients, penalty and relaxation, and how many penalties were tried.

    A tie goes to the larger penalty, and then to the smaller relaxation.
    """
    best, stale, visited = np.inf, 0, 0
    choice = (path.shrunk.copy(), grid[0], relaxations[0])
    previous = [np.inf] * len(relaxations)
    # Further steps are cheap once every moment is known, and runs of time give uneven curves.
    deadlines = 8 if path.moments.complete else 4
    for penalty in grid:
        check_interruption()
        path.move_to(penalty)
        errors = path.errors(relaxations)
        visited += 1
        stale += 1
        for relax, error in zip(relaxations, errors, strict=True):
            if error < best * (1 - _TIE) - _EXACT:
                best, stale = error, 0
                choice = (path.shrunk + relax * path.release, penalty, relax)
        # The error has turned when the loosest fit is clearly overfitting and no other is catching up.
        hopeful = any(now - 6 * (then - now) < best for now, then in zip(errors, previous, strict=True))
        if best <= _EXACT or (stale >= deadlines and errors[-1] > 1.1 * best and not hopeful):
            break
        previous = errors
    return *choice, visited


def relaxed_lasso(
    features: Features,
    index: Ints,
    response: Floats,
    *,
    weights: Floats,
    folds: Ints,
    penalty: float | None = None,
    relax: float | None = None,
    backend: str = "native",
) -> CrossFit:
    """A relaxed lasso of `response` on features[:, index], tuned by weighted held-out squared error.

    Columns and response are standardised once, over all rows. Fold k's model has its own intercept, and
    minimises ½ weighted mean square + penalty·|coefficients|₁ on the rows whose label in `folds` is not k.
    """
    if folds.min() == folds.max():
        raise InputError("An outcome model needs rows in two folds or more. Give it more rows or clusters.")
    moments = FoldMoments(features, index, response, weights, folds)
    path = _Path(moments, backend)
    largest = float(np.abs(moments.correlations[1:]).max(initial=0.0))
    # The first penalty is a step above the largest useful one, so that most folds start empty.
    grid = (max(largest, 1e-6) / _GRID[1] * _GRID).tolist()
    approach = [] if penalty is None else [step for step in grid[::3] if step > penalty]
    for step in approach:
        path.move_to(step)
    chosen, penalty, relax, visited = _tune(
        path, grid if penalty is None else [float(penalty)], _RELAXATIONS if relax is None else (relax,)
    )

    members = moments.members[1:]
    chosen = chosen[:, 1 : 1 + len(members)]
    spread = 1 / moments.scale[0] if moments.scale[0] else 0.0
    shifts = moments.means[:, 0] - np.einsum("kj,kj->k", chosen, moments.means[:, 1 : 1 + len(members)])
    slopes = np.zeros((moments.count, len(index)))
    slopes[:, members - 1] = spread * chosen * moments.scale[members]
    intercepts = moments.centre[0] + spread * shifts - slopes @ moments.centre[1:]

    everywhere = np.zeros((features.shape[1], moments.count))
    np.add.at(everywhere, index, slopes.T)
    held_out = intercepts[folds]
    for rows, block in features.blocks():
        held_out[rows] += (block @ everywhere)[np.arange(len(block)), folds[rows]]
    used = np.bincount(folds) > 0
    return CrossFit(
        float(intercepts[used].mean()),
        slopes[used].mean(axis=0),
        held_out,
        penalty,
        relax,
        len(approach) + visited,
        path.violation,
    )
