"""Newton's method on estimating equations."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

from mhdc_core.stats.newton import DivergenceError, find_root
from mhdc_core.stats.score import Score


def logistic(z, y):
    def score(beta):
        mean = expit(z @ beta)
        return Score(z.T @ (y - mean), -(z.T * (mean * (1 - mean))) @ z, None)

    return score


@pytest.fixture
def z():
    return sm.add_constant(np.random.default_rng(0).normal(size=(300, 2)))


def test_an_affine_equation_takes_one_evaluation():
    matrix, points = np.array([[2.0, 1], [0, -3]]), []

    def score(beta):
        points.append(beta)
        return Score(matrix @ (beta - [4, 5]), matrix, None)

    np.testing.assert_allclose(find_root(score, np.zeros(2), affine=True)[0], [4, 5])
    assert len(points) == 1


@pytest.mark.parametrize("start", [[0, 0, 0], [3, -3, 3]])
def test_a_logistic_root_is_statsmodels(z, start):
    y = np.random.default_rng(1).random(len(z)) < expit(z @ [0.5, 1, -2])
    beta, _ = find_root(logistic(z, y), np.array(start, dtype=float), affine=False)
    np.testing.assert_allclose(beta, sm.Logit(y, z).fit(disp=False).params, rtol=1e-8)


def test_steps_are_damped_where_full_ones_run_away():
    def score(beta):
        return Score(np.arctan(beta - 1), np.diag(1 / (1 + (beta - 1) ** 2)), None)

    assert find_root(score, np.array([30.0]), affine=False)[0] == pytest.approx(1, abs=1e-9)


def test_a_step_out_of_the_domain_is_shortened():
    def score(beta):
        with np.errstate(invalid="ignore"):
            return Score(np.log(beta), np.diag(1 / beta), None)

    assert find_root(score, np.array([50.0]), affine=False)[0] == pytest.approx(1, abs=1e-9)


def test_a_direction_that_is_flat_from_the_start_is_left_alone(z):
    y = np.random.default_rng(1).random(len(z)) < expit(z[:, 1])
    z[:, 2] = 0
    beta, _ = find_root(logistic(z, y), np.array([0, 0, 7.0]), affine=False)
    np.testing.assert_allclose(beta, [*sm.Logit(y, z[:, :2]).fit(disp=False).params, 7], rtol=1e-8)


@pytest.mark.parametrize("complete", [True, False])
def test_separation_diverges_along_the_separating_term(z, complete):
    y = z[:, 2] > 0
    if not complete:
        z[:, 2] = y
        y = y | (np.random.default_rng(1).random(len(z)) < 0.5)
    with pytest.raises(DivergenceError) as caught:
        find_root(logistic(z, y), np.zeros(3), affine=False)
    assert np.argmax(np.abs(caught.value.direction)) == 2


def test_an_equation_without_a_root_diverges():
    with pytest.raises(DivergenceError):
        find_root(lambda beta: Score(beta**2 + 1, np.diag(2 * beta), None), np.array([0.7]), affine=False)
