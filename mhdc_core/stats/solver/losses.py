"""The three losses of a row's linear predictor z. The solver knows them only through this file.

LOGARITHM is −log z, EXPONENTIAL is exp(−z), and SQUARE is z²/2.
"""

import math

from mhdc_core.arrays import Floats
from mhdc_core.stats.solver.compiled import compiled

LOGARITHM, EXPONENTIAL, SQUARE = range(3)


@compiled
def advance(
    loss: int, base: Floats, z: Floats, move: Floats, length: float, slope: Floats, curvature: Floats
) -> None:
    """Add length·move to z, and update each row's first and second derivative, times its weight."""
    if loss == LOGARITHM:
        for i in range(len(z)):
            # The primal-dual curvature p/z, with p the weight that the whole step foresaw. Every row that
            # the step would have pushed past zero stiffens at once, where d/z² finds them one by one.
            foreseen = base[i] / z[i] - curvature[i] * move[i]
            z[i] += length * move[i]
            weight = base[i] / z[i]
            slope[i] = -weight
            curvature[i] = (foreseen if foreseen > 0.8 * weight else 0.8 * weight) / z[i]
    elif loss == EXPONENTIAL:
        for i in range(len(z)):
            z[i] += length * move[i]
            curvature[i] = base[i] * math.exp(-z[i])
            slope[i] = -curvature[i]
    else:
        for i in range(len(z)):
            z[i] += length * move[i]
            slope[i] = base[i] * z[i]


@compiled
def step_length(loss: int, base: Floats, z: Floats, move: Floats, rest: float) -> tuple[float, float]:
    """A length t ≤ 1 at which z + t·move lowers the objective enough, by Armijo's rule.

    `rest` is the change in the objective's other terms over a whole step. Also returns the largest
    relative change that a whole step makes to a row's slope, to first order.
    """
    if loss == SQUARE:
        return 1.0, 0.0
    fall, reach, descent = 0.0, 0.0, rest
    for i in range(len(z)):
        relative = move[i] / z[i] if loss == LOGARITHM else move[i]
        if -relative > fall:
            fall = -relative
        if abs(relative) > reach:
            reach = abs(relative)
    # The quadratic model is sure to hold here, and rounding would soon swamp the test.
    if reach < 0.3:
        return 1.0, reach
    for i in range(len(z)):
        descent -= base[i] * move[i] * (1 / z[i] if loss == LOGARITHM else math.exp(-z[i]))
    furthest = 0.8 if loss == LOGARITHM else 8.0
    length = furthest / fall if fall > furthest else 1.0
    while length * reach >= 0.3:
        change = length * rest
        for i in range(len(z)):
            if loss == LOGARITHM:
                change -= base[i] * math.log1p(length * move[i] / z[i])
            else:
                change += base[i] * math.exp(-z[i]) * math.expm1(-length * move[i])
        if change <= 0.1 * length * descent:
            break
        length *= 0.5
    return length, reach


@compiled
def proves_unbounded(loss: int, z: Floats, move: Floats, cost: float, magnitude: float) -> bool:
    """Whether the point with predictor z + move, and linear and penalty terms `cost`, is a certificate.

    Any weights p that met the constraints would have p'z ≤ cost, so min z > cost shows that none do.
    `magnitude` is the size of the point's coefficients, which bounds the rounding in z.
    """
    if loss == SQUARE:
        return False
    bound = cost + 1e-11 * magnitude
    for i in range(len(z)):  # noqa: SIM110 (numba compiles no generator expressions)
        if not z[i] + move[i] > bound:
            return False
    return True
