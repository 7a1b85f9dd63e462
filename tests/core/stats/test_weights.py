"""Calibration weights and tilts, against problems written out for cvxpy and a linear program."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

from mhdc_core.errors import InfeasibleError, SolverError
from mhdc_core.stats.solver import DenseColumns, calibration_weights, exponential_tilt, newton
from mhdc_core.stats.solver.working_set import WorkingSet

TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def problem(seed, rows=60, columns=40):
    random = np.random.default_rng(seed)
    exact = random.normal(0.1, 1, (rows, seed % 4))
    soft = random.normal(size=(rows, columns))
    soft[:, :5] += 0.4
    base = random.uniform(0.5, 2, rows) if seed % 2 else np.ones(rows)
    return exact, soft, base / base.sum()


def oracle(exact, soft, tolerance, base):
    """n·p by cvxpy, or None if it finds the constraints infeasible."""
    rows = len(soft)
    scaled = cp.Variable(rows)
    constraints = [cp.sum(scaled) == rows, cp.abs(soft.T @ scaled) <= rows * tolerance]
    constraints += [column @ scaled == 0 for column in exact.T]
    cp.Problem(cp.Maximize(rows * base @ cp.log(scaled)), constraints).solve(**TIGHT)
    return scaled.value


def least_tolerance(exact, soft):
    """The tolerance under which no weights exist, by linear programming."""
    rows, columns = soft.shape
    bounds = np.column_stack([np.vstack([soft.T, -soft.T]), -np.ones(2 * columns)])
    means = np.column_stack([np.vstack([np.ones(rows), exact.T]), np.zeros(1 + exact.shape[1])])
    return linprog(np.eye(rows + 1)[-1], bounds, np.zeros(2 * columns), means, np.eye(len(means))[0]).fun


def test_weights_and_infeasibility_agree_with_cvxpy():
    solved = refused = 0
    for seed in range(24):
        exact, soft, base = problem(seed)
        tolerance = (0.04, 0.2, 0.3)[seed % 3]
        expected = oracle(exact, soft, tolerance, base)
        if expected is None:
            refused += 1
            with pytest.raises(InfeasibleError):
                calibration_weights(exact, DenseColumns(soft), tolerance, base=base)
        else:
            solved += 1
            found = calibration_weights(exact, DenseColumns(soft), tolerance, base=base)
            np.testing.assert_allclose(len(soft) * found.weights, expected, rtol=0, atol=1e-5)
            assert np.count_nonzero(found.multipliers) >= 2
            assert found.violation < 1e-10
    assert solved >= 8
    assert refused >= 4


@pytest.mark.parametrize("seed", range(6))
def test_feasibility_turns_where_a_linear_program_says(seed):
    exact, soft, base = problem(seed, 40, 120)
    edge, columns = least_tolerance(exact, soft), DenseColumns(soft)
    found = calibration_weights(exact, columns, edge * 1.001, base=base)
    assert np.abs(found.weights @ soft).max() == pytest.approx(edge * 1.001, abs=1e-9)
    with pytest.raises(InfeasibleError):
        calibration_weights(exact, columns, edge * 0.999, base=base)
    edge = least_tolerance(exact[:, :0], soft)
    assert exponential_tilt(columns, edge * 1.001, base=base).violation < 1e-10
    with pytest.raises(InfeasibleError):
        exponential_tilt(columns, edge * 0.999, base=base)


def test_units_row_order_and_redundant_columns_change_nothing():
    exact, soft, base = problem(3)
    expected = calibration_weights(exact, DenseColumns(soft), 0.25, base=base).weights
    random = np.random.default_rng(0)
    order, units = random.permutation(len(soft)), 10.0 ** random.uniform(-8, 8, 2 * soft.shape[1])
    redundant = np.column_stack([exact * [1e-9, 1, 1e9], exact.sum(axis=1), np.zeros(len(exact))])
    doubled = DenseColumns(np.tile(soft, 2)[order] * units)
    found = calibration_weights(redundant[order], doubled, 0.25 * units, base=base[order])
    np.testing.assert_allclose(found.weights, expected[order], rtol=1e-9)


@pytest.mark.parametrize(("gap", "kept"), [(1e-5, True), (1e-7, False)])
def test_exact_columns_are_cut_at_a_millionth(gap, kept):
    first, second = np.random.default_rng(0).normal(0.2, 1, (2, 200))
    exact = np.column_stack([first, first + gap * second])
    weights = calibration_weights(exact, DenseColumns(np.empty((200, 0))), 0.0).weights
    assert (abs(weights @ second) < 1e-8) == kept


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("fault", ["constant in the span", "met only by zero weights"])
def test_exact_columns_that_no_positive_weights_meet(seed, fault):
    exact, soft, base = problem(seed)
    other = soft[:, -1]
    hidden = np.ones(len(soft)) if fault == "constant in the span" else np.arange(len(soft)) <= seed
    with pytest.raises(InfeasibleError):
        calibration_weights(
            np.column_stack([exact, other, other + hidden]), DenseColumns(soft), 0.5, base=base
        )


def test_a_small_effective_size_counts_as_infeasible():
    exact, soft, _ = problem(2)
    size = calibration_weights(exact, DenseColumns(soft), 0.2).effective_size
    assert calibration_weights(exact, DenseColumns(soft), 0.2, min_size=size - 0.1).effective_size == size
    with pytest.raises(InfeasibleError, match="effective rows"):
        calibration_weights(exact, DenseColumns(soft), 0.2, min_size=size + 0.1)


def test_a_warm_start_gives_the_same_weights_in_fewer_passes():
    class Counted(DenseColumns):
        passes = 0

        def cross(self, values):
            self.passes += 1
            return super().cross(values)

    exact, soft, _ = problem(2, 160, 900)
    start = calibration_weights(exact[:, :1], DenseColumns(soft), 0.23)
    cold, warm = Counted(soft), Counted(soft)
    expected = calibration_weights(exact, cold, 0.23).weights
    np.testing.assert_allclose(
        calibration_weights(exact, warm, 0.23, start=start).weights, expected, rtol=1e-9
    )
    assert warm.passes < cold.passes


def test_many_rows_meet_the_optimality_conditions():
    exact, soft, base = problem(3, 40_000, 40)
    found = calibration_weights(exact, DenseColumns(soft), 0.005, base=base)
    means, bound = found.weights @ soft, found.multipliers != 0
    assert np.abs(found.weights @ exact).max() < 1e-10
    assert np.abs(means).max() < 0.005 + 1e-10
    np.testing.assert_allclose(means[bound], 0.005 * np.sign(found.multipliers[bound]), atol=1e-10)
    rest, span = base / found.weights - soft @ found.multipliers, np.column_stack([np.ones(len(base)), exact])
    np.testing.assert_allclose(span @ np.linalg.lstsq(span, rest)[0], rest, atol=1e-9)


def test_running_out_of_iterations_is_a_failure(monkeypatch):
    monkeypatch.setattr(newton, "MAX_ITERATIONS", 2)
    exact, soft, _ = problem(2)
    with pytest.raises(SolverError, match="stopped after 2 iterations"):
        calibration_weights(exact, DenseColumns(soft), 0.2)


@pytest.mark.parametrize("backend", ["native", "cvxpy"])
@pytest.mark.parametrize("seed", range(3))
def test_tilt_agrees_with_cvxpy(seed, backend):
    _, soft, base = problem(seed)
    intercept, slopes = cp.Variable(), cp.Variable(soft.shape[1])
    objective = base @ cp.exp(intercept + soft @ slopes) - intercept + 0.15 * cp.norm1(slopes)
    cp.Problem(cp.Minimize(objective)).solve(**TIGHT)
    found = exponential_tilt(DenseColumns(soft), 0.15, base=base, backend=backend)
    np.testing.assert_allclose(found.coefficients, slopes.value, atol=1e-5)
    assert found.intercept == pytest.approx(intercept.value, abs=1e-5)


def test_a_patched_gram_matrix_follows_its_columns_and_curvature():
    random = np.random.default_rng(0)
    columns, curvature = random.normal(size=(34, 20_000)), random.uniform(1, 2, 20_000)
    working = WorkingSet(columns[:1])
    working.replace(np.arange(1), columns[1:30])
    working.gram(curvature, 0.01)
    kept = np.delete(np.arange(30), [3, 7])
    working.replace(kept, columns[30:])
    curvature[::50] *= random.uniform(2, 100, 400)
    expected = columns[[*kept, 30, 31, 32, 33]]
    np.testing.assert_array_equal(working.design, expected)
    np.testing.assert_allclose(working.gram(curvature, 0.01), (expected * curvature) @ expected.T, atol=1e-7)
