"""The inner loop: minimise ½x'Hx − c'x + Σ penalty_j |x_j| exactly, for H positive semidefinite.

Coordinates enter greedily, and the active ones move together through a Cholesky factor that is updated
as they come and go. So collinear columns, on which one coordinate at a time crawls, cost nothing extra.

The active set is `order[:size]`, and `factor[:size, :size]` is U with U'U = H on that set. Loops count in
unsigned integers because numba's check for negative indices stops them from vectorising.
"""

import numpy as np
from numpy import uint64

from mhdc_core.arrays import Floats, Ints
from mhdc_core.stats.solver.compiled import compiled

# Added to the factor's diagonal, never to the gradient: a dependent column then gives a long step along
# the null direction, which ends where another coordinate reaches zero.
_RIDGE = 1e-13
_DEPENDENT = 1e-6
# Violations this close are a tie, which the earlier column wins whatever the rounding.
_TIE = 1 + 1e-7


@compiled
def _forward(factor: Floats, size: int, values: Floats) -> None:
    """Overwrite v with U⁻ᵀv."""
    for i in range(uint64(size)):
        value = values[i] / factor[i, i]
        values[i] = value
        for j in range(i + uint64(1), uint64(size)):
            values[j] -= value * factor[i, j]


@compiled
def solve_active(factor: Floats, size: int, values: Floats) -> None:
    """Overwrite v with (U'U)⁻¹v."""
    _forward(factor, size, values)
    for i in range(size - 1, -1, -1):
        total = 0.0
        for j in range(uint64(i + 1), uint64(size)):
            total += factor[uint64(i), j] * values[j]
        values[i] = (values[i] - total) / factor[i, i]


@compiled
def append(hessian: Floats, factor: Floats, order: Ints, size: int, column: int, scratch: Floats) -> float:
    """Put `column` at position `size`. Returns the share of its square that the others do not explain."""
    for i in range(size):
        scratch[i] = hessian[column, order[i]]
    _forward(factor, size, scratch)
    diagonal = hessian[column, column] + 1e-200
    pivot = diagonal
    for i in range(size):
        factor[i, size] = scratch[i]
        pivot -= scratch[i] * scratch[i]
    factor[size, size] = np.sqrt(abs(pivot) + _RIDGE * diagonal)
    order[size] = column
    return float(pivot / diagonal)


@compiled
def _remove(factor: Floats, order: Ints, size: int, position: int) -> None:
    """Delete one column of U, and rotate it back into a triangle."""
    for i in range(size):
        for j in range(uint64(position if i <= position else i - 1), uint64(size - 1)):
            factor[uint64(i), j] = factor[uint64(i), j + uint64(1)]
    for row in range(uint64(position), uint64(size - 1)):
        below = row + uint64(1)
        order[row] = order[below]
        length = np.sqrt(factor[row, row] ** 2 + factor[below, row] ** 2)
        cosine, sine = factor[row, row] / length, factor[below, row] / length
        for j in range(row, uint64(size - 1)):
            upper, lower = factor[row, j], factor[below, j]
            factor[row, j] = cosine * upper + sine * lower
            factor[below, j] = cosine * lower - sine * upper


@compiled
def minimise_quadratic(
    hessian: Floats,
    linear: Floats,
    penalty: Floats,
    x: Floats,
    factor: Floats,
    order: Ints,
    size: int,
    tolerance: float,
    budget: float,
) -> tuple[int, float]:
    """Improve x in place, for about `budget` operations at most. Its non-zeros must all be active.

    Returns the active set's new size and the worst violation of the optimality conditions, which is
    above `tolerance` if the budget ran out. Columns are taken to be of one scale.
    """
    width = len(linear)
    gradient, excess, step, sign = np.empty(width), np.empty(width), np.empty(width), np.empty(width)
    for j in range(width):
        sign[j] = 1.0 if x[j] > 0 else -1.0
    settled, refinements = False, 0
    while True:
        for j in range(width):
            gradient[j] = -linear[j]
        for i in range(size):
            row, value = uint64(order[i]), x[order[i]]
            for t in range(uint64(width)):
                gradient[t] += value * hessian[row, t]
        for j in range(width):
            excess[j] = abs(gradient[j]) - penalty[j]
        inside, outside = 0.0, 0.0
        for i in range(size):
            j = order[i]
            excess[j] = 0.0
            gradient[j] += penalty[j] * sign[j]
            if abs(gradient[j]) > inside:
                inside = abs(gradient[j])
        for j in range(width):
            if excess[j] > outside:
                outside = excess[j]
        worst = inside if inside > outside else outside
        if worst <= tolerance or budget < 0 or refinements > 3:
            return size, worst

        if outside <= tolerance or outside < inside:
            refinements += settled
        elif settled or inside <= tolerance:
            for entered in range(1 + size // 4):
                column, largest = 0, 0.0
                for j in range(width):
                    if excess[j] > largest * _TIE:
                        column, largest = j, excess[j]
                if largest <= tolerance or largest < 0.3 * outside:
                    break
                excess[column] = 0.0
                novelty = append(hessian, factor, order, size, column, step)
                if novelty < _DEPENDENT and entered:
                    continue
                sign[column] = -1.0 if gradient[column] > 0 else 1.0
                gradient[column] += penalty[column] * sign[column]
                size += 1
                budget -= size * size
                if novelty < _DEPENDENT:
                    break

        # Head for the minimum under the present signs, dropping each coordinate that reaches zero.
        settled = False
        while not settled:
            budget -= 2000 + size * (width + 3 * size)
            for i in range(size):
                step[i] = -gradient[order[i]]
            solve_active(factor, size, step)
            length, blocking = 1.0, -1
            for i in range(size):
                j = order[i]
                if penalty[j] > 0 and step[i] * sign[j] < 0 and abs(x[j]) * _TIE < length * abs(step[i]):
                    length, blocking = abs(x[j] / step[i]), i
            for i in range(size):
                j = order[i]
                x[j] += length * step[i]
                gradient[j] *= 1 - length
                if penalty[j] > 0 and x[j] * sign[j] < 0:
                    x[j] = 0.0
            settled = blocking < 0
            if not settled:
                x[order[blocking]] = 0.0
                _remove(factor, order, size, blocking)
                size -= 1
