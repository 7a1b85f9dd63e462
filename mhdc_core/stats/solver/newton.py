"""Proximal Newton on a working set, for every loss.

Minimises Σ base_i loss(z_i) + b·x₀ + Σ penalty_j |θ_j| over z = offset + Fx + Aθ. The columns F are free, and
of A only the working set is ever formed. It grows by the worst violators of the optimality conditions.
"""

from dataclasses import dataclass

import numpy as np
from numpy import uint64

from mhdc_core.arrays import Floats, Ints
from mhdc_core.errors import InfeasibleError, SolverError
from mhdc_core.runtime.threads import check_interruption
from mhdc_core.stats.solver import losses
from mhdc_core.stats.solver.columns import Columns
from mhdc_core.stats.solver.compiled import compiled
from mhdc_core.stats.solver.quadratic import append, minimise_quadratic
from mhdc_core.stats.solver.working_set import WorkingSet

TOLERANCE = 1e-11
MAX_ITERATIONS = 500
# Where rounding stops all progress short of TOLERANCE, this much is still an answer.
_ROUNDING = 1e-8
# Columns admitted in one pass: more where rows are many and passes dear, up to this many cells.
_FEWEST_COLUMNS, _MOST_CELLS = 16, 20_000_000
# Past this many rows, memory matters more than passes, and few are admitted at a time.
_TALL = 250_000
# Weights this many times under their base, and still shrinking after so many steps, are heading for zero.
_VANISHING, _PATIENCE = 1e6, 30


@dataclass(frozen=True)
class Problem:
    """The objective above. `base` sums to one, and `free` is F' with rows of unit size under `base`.

    Under SQUARE, b = 0. Under the other losses b = 1, the first free column is ones, and the offset is zero.
    """

    loss: int
    base: Floats
    free: Floats
    columns: Columns
    penalties: Floats
    offset: Floats


@dataclass(frozen=True)
class Solution:
    """x, θ and z at the minimum. `violation` is that of the optimality conditions, per unit of column."""

    free: Floats
    coefficients: Floats
    predictor: Floats
    iterations: int
    violation: float


def infeasible() -> InfeasibleError:
    return InfeasibleError(
        "No positive weights meet the constraints. Widen the tolerance, or drop the columns on which "
        "the rows do not cover the target."
    )


@compiled
def _measure(
    design: Floats, scale: Floats, slope: Floats, pull: float, penalty: Floats, x: Floats, gradient: Floats
) -> float:
    """Fill in the smooth part's gradient, and return the worst violation of the optimality conditions."""
    worst = 0.0
    for j in range(uint64(len(x))):
        total = 0.0
        for i in range(uint64(len(slope))):
            total += design[j, i] * slope[i]
        total = total * scale[j] + (pull if j == 0 else 0.0)
        gradient[j] = total
        excess = abs(total) - penalty[j]
        if x[j] != 0:
            excess = abs(total + (penalty[j] if x[j] > 0 else -penalty[j]))
        if excess > worst or excess != excess:
            worst = excess
    return worst


@compiled
def _step(
    loss: int,
    base: Floats,
    design: Floats,
    scale: Floats,
    gram: Floats,
    gradient: Floats,
    pull: float,
    penalty: Floats,
    x: Floats,
    fixed: int,
    z: Floats,
    slope: Floats,
    curvature: Floats,
) -> float:
    """Take one Newton step in place. Returns its reach (see `step_length`), or −1 if there is no minimum."""
    width = len(x)
    hessian, factor = np.empty((width, width)), np.empty((width, width))
    linear, goal, move = np.empty(width), np.empty(width), np.empty(len(z))
    order, size = np.empty(width, np.int64), np.int64(0)
    for j in range(width):
        total = 0.0
        for k in range(width):
            hessian[j, k] = gram[j, k] * scale[j] * scale[k]
            total += hessian[j, k] * x[k]
        linear[j] = total - gradient[j]
    for j in range(width):
        if x[j] != 0 or j < fixed:
            append(hessian, factor, order, size, j, goal)  # type: ignore[arg-type]
            size += 1
    for j in range(width):
        goal[j] = x[j]
    budget = min(2e9, 1e6 + 50.0 * width * width * width)
    minimise_quadratic(hessian, linear, penalty, goal, factor, order, size, 0.3 * TOLERANCE, budget)  # type: ignore[arg-type]

    for i in range(len(z)):
        move[i] = 0.0
    cost, rest, magnitude = pull * goal[0], pull * (goal[0] - x[0]), 0.0
    for j in range(width):
        cost += penalty[j] * abs(goal[j])
        rest += penalty[j] * (abs(goal[j]) - abs(x[j]))
        magnitude += abs(goal[j])
        change = (goal[j] - x[j]) * scale[j]
        if change != 0:
            for i in range(len(z)):
                move[i] += change * design[j, i]
    if losses.proves_unbounded(loss, z, move, cost, magnitude):
        return -1.0
    length, reach = losses.step_length(loss, base, z, move, rest)
    for j in range(width):
        x[j] += length * (goal[j] - x[j])
    losses.advance(loss, base, z, move, length, slope, curvature)
    return reach


class _Descent:
    """One run of the solver. Each working column is used as `scale` times itself, which has unit size."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.fixed = len(problem.free)
        self.pull = float(problem.loss != losses.SQUARE)
        self.index: Ints = np.empty(0, np.int64)
        self.working = WorkingSet(problem.free)
        self.scale, self.penalty, self.x = np.ones(self.fixed), np.zeros(self.fixed), np.zeros(self.fixed)
        self.z = problem.offset.copy()
        if problem.loss == losses.LOGARITHM:
            self.x[0] = 1.0
            self.z += 1.0
        self.slope, self.curvature = np.empty_like(self.z), problem.base.copy()
        self.sizes = np.zeros(problem.columns.shape[1])
        self.iterations = self.vanishing = 0
        self.reach = 0.0
        self.shift(np.zeros_like(self.z))

    def shift(self, move: Floats) -> None:
        losses.advance(self.problem.loss, self.problem.base, self.z, move, 1.0, self.slope, self.curvature)
        self.measure()

    def measure(self) -> None:
        self.gradient = np.empty(len(self.x))
        self.violation = _measure(
            self.working.design, self.scale, self.slope, self.pull, self.penalty, self.x, self.gradient
        )

    def fetch(self, index: Ints) -> Floats:
        """The columns at `index` as rows. Notes their sizes."""
        room = self.working.spare(len(index))
        rows = np.ascontiguousarray(self.problem.columns.take(index, None if room is None else room.T).T)
        self.sizes[index] = _sizes(rows, self.problem.base)
        return rows

    def admit(self, index: Ints, rows: Floats, prune: bool) -> None:
        """Add columns to the working set, and with `prune` drop those that are far from entering."""
        kept = ((self.x != 0) | (np.abs(self.gradient) >= (0.9 if prune else 0.0) * self.penalty)).nonzero()[
            0
        ]
        scale = 1 / self.sizes[index]
        self.index = np.concatenate([self.index[kept[self.fixed :] - self.fixed], index])
        self.working.replace(kept, rows)
        self.scale = np.concatenate([self.scale[kept], scale])
        self.penalty = np.concatenate([self.penalty[kept], self.problem.penalties[index] * scale])
        self.x = np.concatenate([self.x[kept], np.zeros(len(index))])
        self.measure()

    def grow(self) -> bool:
        """Admit the worst violators outside the working set, in one pass. False if there are none."""
        if len(self.index) == len(self.sizes):
            return False
        excess = np.abs(self.problem.columns.cross(self.slope)) - self.problem.penalties
        excess[self.index] = 0.0
        candidates = (excess > TOLERANCE * self.sizes).nonzero()[0]
        # Single precision makes ties of near-ties, so that rounding does not choose between duplicates.
        ranks = (excess[candidates] / -excess.max()).astype(np.float32).argsort(kind="stable")
        height = len(self.z)
        count = max(_FEWEST_COLUMNS, int(np.count_nonzero(self.x)), min(height // 256, _MOST_CELLS // height))
        count = max(_FEWEST_COLUMNS // 2, len(self.index) // 4) if height > _TALL else count
        for first in range(0, len(ranks), count):
            index = candidates[ranks[first : first + count]]
            rows = self.fetch(index)
            real = excess[index] > TOLERANCE * self.sizes[index]
            if real.all():
                self.admit(index, rows, prune=self.iterations < 50)
                return True
            if real.any():
                self.admit(index[real], rows[real], prune=False)
                return True
        return False

    def descend(self, goal: float) -> bool:
        """Take Newton steps until the working set's violation is under `goal`. True if it is solved."""
        loss, base = self.problem.loss, self.problem.base
        gram, stalls = None, 0
        while True:
            check_interruption()
            # Weights that are heading for zero have a small gradient long before they stop moving.
            steady = loss != losses.LOGARITHM or self.reach < 1e-3
            if steady and (self.violation <= TOLERANCE or (stalls > 2 and self.violation <= _ROUNDING)):
                return True
            if goal > TOLERANCE and self.violation <= goal and gram is not None:
                return False
            if self.iterations >= MAX_ITERATIONS or not self.violation < np.inf:
                raise SolverError(
                    f"The solver stopped after {self.iterations} iterations, {self.violation:.1e} short of "
                    "optimal. Look for extreme values or nearly identical columns, or widen the tolerance."
                )
            if gram is None or (loss != losses.SQUARE and self.reach > 1e-3):
                rough = goal > TOLERANCE or self.reach > 0.3
                gram = self.working.gram(self.curvature, 0.3 if rough else 0.01)
            before = self.violation
            self.reach = _step(
                loss, base, self.working.design, self.scale, gram, self.gradient, self.pull, self.penalty,
                self.x, self.fixed, self.z, self.slope, self.curvature,
            )  # fmt: skip
            self.iterations += 1
            if loss == losses.LOGARITHM and self.iterations > 15:
                self.vanishing += self.z.max() > _VANISHING
            if self.reach < 0 or self.vanishing > _PATIENCE:
                raise infeasible()
            self.measure()
            stalls += before <= _ROUNDING and self.violation > 0.5 * before


@compiled
def _sizes(rows: Floats, base: Floats) -> Floats:
    """Each row's root mean square under `base`."""
    sizes = np.empty(len(rows))
    for j in range(len(rows)):
        total = 0.0
        for i in range(len(base)):
            total += base[i] * rows[j, i] * rows[j, i]
        sizes[j] = np.sqrt(total) if total > 0 else 1.0
    return sizes


def minimise(problem: Problem, start: Floats | None = None) -> Solution:
    """Solve `problem`. `start` is an earlier θ: its support is the first working set."""
    descent = _Descent(problem)
    if start is not None:
        index = ((start != 0) & np.isfinite(problem.penalties)).nonzero()[0]
        if len(index):
            descent.admit(index, descent.fetch(index), prune=False)
            if problem.loss == losses.SQUARE:
                descent.x[descent.fixed :] = start[index] * descent.sizes[index]
                descent.shift(start[index] @ descent.working.design[descent.fixed :])
    grown = True
    while True:
        # While the working set is still changing, a rough solution on it is enough to rank the others.
        solved = descent.descend(0.2 * descent.violation if grown else 0.0)
        grown = descent.grow()
        if solved and not grown:
            break
    coefficients = np.zeros(len(descent.sizes))
    coefficients[descent.index] = (descent.x * descent.scale)[descent.fixed :]
    return Solution(
        descent.x[: descent.fixed], coefficients, descent.z, descent.iterations, descent.violation
    )
