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
# Up to this many columns, the whole path is walked in compiled code.
_FEW_COLUMNS = 65
# Positions in `counts`: how many penalties were tried, and which penalty and relaxation are best.
_VISITED, _PENALTY, _RELAXATION = range(3)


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


@compiled
def _walk(
    grid: Floats,
    relaxations: Floats,
    patience: int,
    errors: Floats,
    counts: Ints,
    chosen: Floats,
    violation: float,
    total: Floats,
    training: Floats,
    means: Floats,
    shares: Floats,
    width: int,
    shrunk: Floats,
    release: Floats,
    factors: Floats,
    orders: Ints,
    sizes: Ints,
) -> tuple[bool, float]:
    """Score the folds' present lassos, then solve and score the rest of `grid` while they converge at once.

    `errors` holds each relaxation's latest error, then the least so far, whose `shrunk` and `release` are
    in `chosen`. A tie goes to the larger penalty, and then to the smaller relaxation. Returns whether the
    error has turned, and the last violation.
    """
    least = len(relaxations)
    while True:
        a, b, c = _held_out_error(total, training, means, shares, width, shrunk, release)
        foreseen = np.inf
        for position in range(least):
            relax = relaxations[position]
            error = a + relax * (2 * b + relax * c)
            if error < errors[least] * (1 - _TIE) - _EXACT:
                errors[least], counts[_PENALTY], counts[_RELAXATION] = error, counts[_VISITED], position
            if error - 6 * (errors[position] - error) < foreseen:
                foreseen = error - 6 * (errors[position] - error)
            errors[position] = error
        stale = counts[_VISITED] - counts[_PENALTY]
        if not stale:
            for k in range(len(sizes)):
                for j in range(width):
                    chosen[0, k, j], chosen[1, k, j] = shrunk[k, j], release[k, j]
        counts[_VISITED] += 1
        # The error has turned when the loosest fit is clearly overfitting and no other is catching up.
        best = errors[least]
        if best <= _EXACT or (stale >= patience and errors[least - 1] > 1.1 * best and foreseen >= best):
            return True, violation
        if counts[_VISITED] == len(grid):
            return False, violation
        penalty = grid[counts[_VISITED]]
        violation = _solve_folds(training, width, penalty, shrunk, release, factors, orders, sizes)
        if not violation <= _TOLERANCE:
            return False, violation


class _Path:
    """Every fold's lasso at the latest penalty, with the Cholesky factors that carry it to the next."""

    def __init__(self, moments: FoldMoments, backend: str) -> None:
        self.moments = moments
        self._native = not reference.is_chosen(backend)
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
            (self._solve_native if self._native else self._solve_reference)(penalty)
            if len(self.moments.members) == self.moments.columns:
                self._pulls = np.empty(0)
                return
            self._pulls = self.moments.pulls(self.shrunk)
            if self._pulls.max() <= penalty + _TOLERANCE:
                return

    def tune(self, grid: Floats, relaxations: Floats) -> tuple[Floats, float, float, int]:
        """The best coefficients, penalty and relaxation, and how many penalties were tried."""
        m = self.moments
        chosen = np.zeros((2, *self.shrunk.shape))
        errors = np.full(1 + len(relaxations), np.inf)
        counts = np.zeros(3, np.int64)
        # Further steps are cheap once every moment is known, and runs of time give uneven curves.
        patience = 8 if m.complete else 4
        ended = False
        while not ended and counts[_VISITED] < len(grid):
            check_interruption()
            self.move_to(float(grid[counts[_VISITED]]))
            # With few columns, a step takes less time than a call from Python.
            last = len(grid) if self._native and m.columns <= _FEW_COLUMNS else counts[_VISITED] + 1
            ended, self.violation = _walk(
                grid[:last], relaxations, patience, errors, counts, chosen, self.violation,
                m.total, m.training, m.means, m.shares, len(m.members),
                self.shrunk, self.release, self._factors, self._orders, self._sizes,
            )  # fmt: skip
        relax = float(relaxations[counts[_RELAXATION]])
        return chosen[0] + relax * chosen[1], float(grid[counts[_PENALTY]]), relax, int(counts[_VISITED])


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
    grid = max(largest, 1e-6) / _GRID[1] * _GRID
    approach = [] if penalty is None else [step for step in grid[::3].tolist() if step > penalty]
    for step in approach:
        path.move_to(step)
    chosen, penalty, relax, visited = path.tune(
        grid if penalty is None else np.array([penalty], np.float64),
        np.array(_RELAXATIONS if relax is None else [relax], np.float64),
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
