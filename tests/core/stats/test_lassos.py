"""The weighted and the relaxed lasso, against cvxpy and scikit-learn."""

import cvxpy as cp
import numpy as np
import pytest
from sklearn.linear_model import Lasso, LinearRegression

from mhdc_core.errors import InputError
from mhdc_core.stats.features import Features
from mhdc_core.stats.solver import DenseColumns, relaxed_lasso, weighted_lasso

TALL, WIDE = (300, 12), (70, 150)


def data(rows, columns, noise=1.0):
    random = np.random.default_rng(0)
    matrix = random.normal(size=(rows, columns)) + 0.5 * random.normal(size=(rows, 1))
    response = 3 + matrix[:, :4] @ [2, -1.5, 1, 0.5] + noise * random.normal(size=rows)
    return matrix, response, random.uniform(0.5, 2, rows)


def cross_fit(matrix, response, weights, folds=None, **options):
    folds = np.arange(len(matrix)) % 5 if folds is None else folds
    features = Features([matrix], np.empty(0, np.int64))
    return relaxed_lasso(
        features, np.arange(matrix.shape[1]), response, weights=weights, folds=folds, **options
    )


def plain_cross_fit(matrix, response, weights, penalty, relax):
    """Held-out predictions, and the mean model's, with every fold fitted from scratch."""

    def spread(values):
        return np.sqrt(np.cov(values, aweights=weights, ddof=0))

    scaled = matrix / [spread(column) for column in matrix.T]
    folds, predictions = np.arange(len(matrix)) % 5, []
    for fold in range(5):
        x, y, w = scaled[folds != fold], response[folds != fold], weights[folds != fold]
        lasso = Lasso(penalty * spread(response), tol=1e-13, max_iter=100_000).fit(x, y, sample_weight=w)
        support, prediction = lasso.coef_ != 0, lasso.predict(scaled)
        if support.any():
            refit = LinearRegression().fit(x[:, support], y, sample_weight=w).predict(scaled[:, support])
            prediction += relax * (refit - prediction)
        predictions.append(prediction)
    return np.choose(folds, predictions), np.mean(predictions, axis=0)


@pytest.mark.parametrize("backend", ["native", "cvxpy"])
def test_weighted_lasso_agrees_with_cvxpy(backend):
    matrix, response, weights = data(*WIDE)
    free, matrix = np.column_stack([np.ones(len(matrix)), matrix[:, 0]]), matrix[:, 1:]
    penalties = np.linspace(8, 20, matrix.shape[1])
    alpha, theta = cp.Variable(2), cp.Variable(matrix.shape[1])
    objective = weights @ (response - free @ alpha - matrix @ theta) ** 2 / 2 + penalties @ cp.abs(theta)
    cp.Problem(cp.Minimize(objective), [theta[1] == 0]).solve(
        "CLARABEL", tol_gap_rel=1e-12, tol_gap_abs=1e-12
    )
    penalties[1] = np.inf
    found = weighted_lasso(
        DenseColumns(matrix), response, penalties, weights=weights, free=free, backend=backend
    )
    np.testing.assert_allclose(found.coefficients, theta.value, atol=1e-6)
    np.testing.assert_allclose(found.free, alpha.value, atol=1e-6)
    np.testing.assert_allclose(
        found.residuals, response - free @ alpha.value - matrix @ theta.value, atol=1e-5
    )


def test_weighted_lasso_ignores_its_start_and_splits_repeated_free_columns():
    matrix, response, weights = data(*WIDE)
    options = {"weights": weights, "free": np.ones((len(matrix), 2))}
    columns, penalties = DenseColumns(matrix), np.full(matrix.shape[1], 12.0)
    start = weighted_lasso(columns, response, penalties / 5, **options)
    penalties[0] = np.inf
    cold = weighted_lasso(columns, response, penalties, **options)
    warm = weighted_lasso(columns, response, penalties, start=start, **options)
    np.testing.assert_allclose(warm.coefficients, cold.coefficients, atol=1e-10)
    assert cold.free[0] == pytest.approx(cold.free[1])


@pytest.mark.parametrize("penalty", [0.0, 1e-16])
def test_weighted_lasso_does_not_fit_rounding_noise(penalty):
    matrix, response, weights = data(*WIDE, noise=0)
    free = np.column_stack([np.ones(len(matrix)), matrix[:, :4]])
    penalties = np.full(matrix.shape[1], penalty)
    found = weighted_lasso(DenseColumns(matrix), response, penalties, weights=weights, free=free)
    assert not found.coefficients.any()
    np.testing.assert_allclose(found.free, [3, 2, -1.5, 1, 0.5], atol=1e-10)


@pytest.mark.parametrize("shape", [TALL, WIDE])
@pytest.mark.parametrize(
    ("relax", "backend"), [(0, "native"), (0.5, "native"), (1, "native"), (0.5, "cvxpy")]
)
def test_relaxed_lasso_agrees_with_scikit_learn(shape, relax, backend):
    matrix, response, weights = data(*shape)
    found = cross_fit(matrix, response, weights, penalty=0.06, relax=relax, backend=backend)
    held_out, mean = plain_cross_fit(matrix, response, weights, 0.06, relax)
    tolerance = 1e-8 if backend == "native" else 1e-5
    np.testing.assert_allclose(found.held_out, held_out, atol=tolerance)
    np.testing.assert_allclose(found.intercept + matrix @ found.coefficients, mean, atol=tolerance)


@pytest.mark.parametrize("shape", [TALL, WIDE])
def test_no_other_tuning_on_the_grid_predicts_better(shape):
    matrix, response, weights = data(*shape)
    found = cross_fit(matrix, response, weights)
    errors = [
        weights
        @ (cross_fit(matrix, response, weights, penalty=penalty, relax=relax).held_out - response) ** 2
        for penalty in found.penalty * 10 ** (np.arange(-15, 9) / 12)
        for relax in (0, 0.5, 1)
    ]
    assert weights @ (found.held_out - response) ** 2 == pytest.approx(min(errors), rel=1e-6)


@pytest.mark.parametrize("shape", [TALL, WIDE])
def test_units_row_order_duplicates_and_constants_change_nothing(shape):
    matrix, response, weights = data(*shape)
    expected = cross_fit(matrix, response, weights)
    random = np.random.default_rng(1)
    padded = np.column_stack([matrix, matrix[:, :6], np.full(len(matrix), 0.1)])
    order, units = random.permutation(len(matrix)), 10.0 ** random.uniform(-6, 6, padded.shape[1])
    found = cross_fit((padded[order] + 100) * units, 1e5 * response[order] - 7, 9 * weights[order], order % 5)
    assert (found.penalty, found.relax) == pytest.approx((expected.penalty, expected.relax))
    np.testing.assert_allclose((found.held_out + 7) / 1e5, expected.held_out[order], atol=1e-9)
    np.testing.assert_allclose(
        found.coefficients * units / 1e5, [*expected.coefficients, *[0] * 7], atol=1e-9
    )


@pytest.mark.parametrize("shape", [TALL, WIDE])
def test_exact_and_constant_responses_are_fitted_exactly(shape):
    matrix, response, weights = data(*shape, noise=0)
    matrix[:, 4] = matrix[:, 0] + matrix[:, 1]
    np.testing.assert_allclose(cross_fit(matrix, response, weights).held_out, response, atol=1e-10)
    flat = cross_fit(matrix, np.full(len(matrix), 0.3), weights)
    assert not flat.coefficients.any()
    np.testing.assert_allclose(flat.held_out, 0.3)


def test_a_signal_in_the_difference_of_collinear_columns_is_found():
    random = np.random.default_rng(0)
    matrix = random.normal(size=(2000, 1)) + 1e-3 * random.normal(size=(2000, 20))
    response = 1e3 * (matrix[:, 0] - matrix[:, 1]) + 0.1 * random.normal(size=2000)
    assert np.std(cross_fit(matrix, response, np.ones(2000)).held_out - response) < 0.11


@pytest.mark.parametrize("index", [[13, 0, 2, 1], []])
def test_a_subset_of_stacked_features_with_squares(index):
    matrix, response, weights = data(*TALL)
    features, index = Features([matrix[:100], matrix[100:]], np.array([3, 1])), np.array(index, np.int64)
    found = relaxed_lasso(features, index, response, weights=weights, folds=np.arange(len(matrix)) % 5)
    dense = np.column_stack([matrix, matrix[:, [3, 1]] ** 2 - 1])[:, index]
    np.testing.assert_allclose(found.held_out, cross_fit(dense, response, weights).held_out, atol=1e-10)


def test_one_fold_is_refused():
    with pytest.raises(InputError, match="two folds"):
        cross_fit(*data(*TALL), folds=np.zeros(TALL[0], np.int64))
