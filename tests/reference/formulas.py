"""The estimators for least squares, from their formulas on dense arrays. It shares no code with the product.

Equation labels are those of Zhan, Kim and Qiu (arXiv:2512.04412). Every product column is formed, every
optimisation is stated in its primal form, and cvxpy or scikit-learn solves it.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import linalg, stats
from sklearn.linear_model import Lasso

FOLDS = 10
LADDER = (
    *((("IBC", "PMC", "PC"), multiple) for multiple in (1, 2, 4)),
    *((("IBC", "PC"), multiple) for multiple in (2, 4)),
    *((("PC",), multiple) for multiple in (2, 4)),
    ((), 4),
)


@dataclass(frozen=True)
class Site:
    """Rows in time order: features standardised on the target, whitened terms, and a source's response."""

    features: np.ndarray
    z: np.ndarray
    y: np.ndarray | None


@dataclass(frozen=True)
class Setup:
    """Models are lists of feature numbers. A tuning value of None follows its formula."""

    intercept: bool
    ratio: list
    outcome: list
    basis: list
    outcome_penalty: float
    relax: float
    tolerance: float | None = None
    ratio_penalty: float | None = None
    projection_penalty: float | None = None
    deff: float = 1.0


@dataclass(frozen=True)
class Fit:
    """`beta` and the rows' terms in its error are for the whitened Z."""

    beta: np.ndarray
    source_terms: np.ndarray
    target_terms: np.ndarray
    weights: np.ndarray
    rung: tuple
    tolerance: float
    binding: int
    selected: int
    models: tuple


def solve(problem):
    """Whether the problem has a solution."""
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11, max_iter=300)
    assert problem.status.startswith(("optimal", "infeasible")), problem.status
    return problem.status.startswith("optimal")


def pooled_sd(source, target):
    n1, n0 = len(source), len(target)
    return np.sqrt((n0 * source.var(axis=0) + n1 * target.var(axis=0)) / (n0 + n1))


def omega(columns, n1, n0, deff):
    return np.sqrt(2 * np.log(2 * columns) * (1 / n1 + 1 / n0) * deff)


def outcome_model(source, columns, setup):
    """Step 1: the mean of the folds' relaxed lassos as a function, and the out-of-fold predictions."""
    x, y = source.features[:, columns], source.y
    fold = np.arange(len(y)) * FOLDS // len(y)
    sd, held_out, fits = x.std(axis=0), np.empty(len(y)), []
    for k in range(FOLDS):
        train = fold != k
        lasso = Lasso(alpha=setup.outcome_penalty * y.std(), tol=1e-14, max_iter=100_000)
        shrunk = lasso.fit(x[train] / sd, y[train]).coef_ / sd
        support, refitted = shrunk != 0, np.zeros(len(sd))
        centred = x[train][:, support] - x[train][:, support].mean(axis=0)
        refitted[support] = np.linalg.lstsq(centred, y[train], rcond=None)[0]
        slopes = shrunk + setup.relax * (refitted - shrunk)
        fits.append(np.r_[np.mean(y[train] - x[train] @ slopes), slopes])
        held_out[~train] = fits[-1][0] + x[~train] @ slopes
    mean = np.mean(fits, axis=0)
    return (lambda site: mean[0] + site.features[:, columns] @ mean[1:]), held_out


def ratio_model(source, target, columns, setup):
    """Step 2: w(x) as a function, kept within 1/n₁ and n₁."""
    own, goal = source.features[:, columns], target.features[:, columns]
    n1, sd, penalty = len(own), pooled_sd(own, goal), setup.ratio_penalty
    if penalty is None:
        count = model_free_columns(target, setup).shape[1] + sum(len(model) + 1 for model in setup.ratio)
        penalty = omega(count, n1, len(goal), setup.deff) / 2
    level, gamma = cp.Variable(), cp.Variable(len(columns))
    loss = cp.sum(cp.exp(level + own / sd @ gamma)) / n1 - level - goal.mean(axis=0) / sd @ gamma
    assert solve(cp.Problem(cp.Minimize(loss + penalty * cp.norm1(gamma))))
    assert np.abs(gamma.value).max() > 1e-3, "a flat tilt gives no constraint"
    return lambda site: np.clip(
        np.exp(level.value + site.features[:, columns] / sd @ gamma.value), 1 / n1, n1
    )


def model_free_columns(site, setup):
    """The basis, and (the outcome models' features, 1) times Z, without repeats of the basis."""
    outcome = sorted(set().union(*setup.outcome))
    basis = sorted({*setup.basis, *(outcome if setup.intercept else ())})
    derivative = np.column_stack([site.features[:, outcome], np.ones(len(site.z))])
    products = [derivative * term[:, None] for term in site.z.T[int(setup.intercept) :]]
    return np.column_stack([site.features[:, basis], *products])


def soft_columns(site, ratio_features, inverse_ratios, setup):
    """Step 3, eq:basis-HD, before centring and scaling."""
    over_w = [
        np.column_stack([site.features[:, columns], np.ones(len(site.z))]) * inverse[:, None]
        for columns, inverse in zip(ratio_features, inverse_ratios.T, strict=True)
    ]
    return np.column_stack([model_free_columns(site, setup), *over_w])


def empirical_likelihood(exact, soft=None, tolerance=0.0):
    """Steps 4 and 6: the p that maximise Σ log p, or None if the constraints cannot be met."""
    n = len(exact)
    scaled = cp.Variable(n)
    constraints = [cp.sum(scaled) == n]
    if exact.shape[1]:
        basis = linalg.orth(exact / np.linalg.norm(exact, axis=0), rcond=1e-6)
        constraints.append(basis.T @ scaled == 0)
    if soft is not None:
        constraints.append(cp.abs(soft.T @ scaled / n) <= tolerance)
    return scaled.value / n if solve(cp.Problem(cp.Maximize(cp.sum(cp.log(scaled))), constraints)) else None


def projection(response, free, soft, initial, level):
    """Step 5, eq:EL-outcome: the coefficients of the unpenalised columns and of the soft ones."""
    root = initial / np.linalg.norm(initial)
    partial = np.linalg.pinv(free * root[:, None])
    annihilator = np.eye(len(root)) - (free * root[:, None]) @ partial
    x, y = annihilator @ (soft * root[:, None]), annihilator @ (response * root)
    theta = np.zeros(soft.shape[1])
    for _ in range(3):
        terms = soft * (root * (y - x @ theta))[:, None]
        penalties = level * np.sqrt(len(y) * (terms**2).sum(axis=0))
        lasso = Lasso(alpha=1 / len(y), fit_intercept=False, tol=1e-14, max_iter=200_000)
        theta = lasso.fit(x / penalties, y).coef_ / penalties
    return partial @ ((response - soft @ theta) * root), theta


def calibration_fit(sources, target, setup, least_size):
    """The seven steps on the sources' stacked rows: hdc for one source, mhdc for several."""
    rows = Site(*(np.concatenate([getattr(s, part) for s in sources]) for part in ("features", "z", "y")))
    member = np.repeat(np.arange(len(sources)), [len(source.y) for source in sources])
    (n1, q), n0, centre = rows.z.shape, len(target.z), rows.y.mean()

    proxies, target_proxies = [], []
    for u, source in enumerate(sources):
        for columns in setup.outcome:
            predict, held_out = outcome_model(source, columns, setup)
            predictions = predict(rows)
            predictions[member == u] = held_out
            proxies.append((predictions - centre)[:, None] * rows.z)
            target_proxies.append((predict(target) - centre)[:, None] * target.z)
    proxies, target_proxies = np.array(proxies), np.array(target_proxies)

    ratios = [ratio_model(source, target, columns, setup) for source in sources for columns in setup.ratio]
    inverse, target_inverse = (np.column_stack([1 / w(site) for w in ratios]) for site in (rows, target))
    inverse, target_inverse = (each / target_inverse.mean(axis=0) for each in (inverse, target_inverse))

    soft = soft_columns(rows, setup.ratio * len(sources), inverse, setup)
    target_soft = soft_columns(target, setup.ratio * len(sources), target_inverse, setup)
    mean, sd, m = target_soft.mean(axis=0), pooled_sd(soft, target_soft), soft.shape[1]
    soft, target_soft = (soft - mean) / sd, (target_soft - mean) / sd
    tolerance = setup.tolerance or omega(m, n1, n0, setup.deff)
    plug_in = 1.1 * stats.norm.ppf(1 - 0.1 / (2 * m * np.log(n1))) * np.sqrt(setup.deff / n1)

    # The cap is this project's addition to the paper.
    initial = np.minimum(empirical_likelihood(inverse - 1), max(4, (n1 / setup.deff) ** 0.25) / n1)
    responses = (rows.y - centre)[:, None] * rows.z
    fitted, target_fitted, selected = np.empty((n1, q)), np.empty((n0, q)), 0
    for j in range(q):
        free, target_free = (np.c_[np.ones(a.shape[1]), a[:, :, j].T] for a in (proxies, target_proxies))
        alpha, theta = projection(responses[:, j], free, soft, initial, setup.projection_penalty or plug_in)
        fitted[:, j] = free @ alpha + soft @ theta
        target_fitted[:, j] = target_free @ alpha + target_soft @ theta
        selected += np.count_nonzero(theta)

    exact = {
        "IBC": inverse - 1,
        "PMC": np.hstack(list(proxies - target_proxies.mean(axis=1, keepdims=True))),
        "PC": fitted - target_fitted.mean(axis=0),
    }
    for rung in LADDER:
        columns = np.hstack([np.empty((n1, 0)), *(exact[kind] for kind in rung[0])])
        p = empirical_likelihood(columns, soft, tolerance * rung[1])
        if p is not None and 1 / (p @ p) >= max(0.05 * n1, least_size):
            break
    else:
        raise AssertionError("no rung has a solution")

    residuals, imputed = responses - fitted, target_fitted + centre * target.z
    bread = np.linalg.inv(target.z.T @ target.z / n0)
    beta = bread @ (p @ residuals + imputed.mean(axis=0))
    # The weights are normalised, so a residual is centred at its weighted mean before it is weighted.
    source_terms = p[:, None] * (residuals - p @ residuals) @ bread
    for u in range(len(sources)):
        source_terms[member == u] -= source_terms[member == u].mean(axis=0)
    target_terms = (imputed - (target.z @ beta)[:, None] * target.z) / n0 @ bread
    target_terms -= target_terms.mean(axis=0)
    binding = int((np.abs(p @ soft) > tolerance * rung[1] * (1 - 1e-6)).sum())
    models = len(ratios), len(proxies)
    return Fit(beta, source_terms, target_terms, p, rung, tolerance, binding, selected, models)


def row_terms(fits):
    """Every site's rows by the fits' stacked estimates. Its cross-product is eq:cov-1 and eq:cov-2."""
    own = linalg.block_diag(*(fit.source_terms for fit in fits))
    return np.vstack([own, np.hstack([fit.target_terms for fit in fits])])


def linear_combination(fits):
    """eq:combined-est: the generalised least-squares mean of the estimates, and its covariance."""
    terms = row_terms(fits)
    precision = np.linalg.inv(terms.T @ terms)
    ones = np.tile(np.eye(len(fits[0].beta)), (len(fits), 1))
    covariance = np.linalg.inv(ones.T @ precision @ ones)
    return covariance @ ones.T @ precision @ np.concatenate([fit.beta for fit in fits]), covariance


def specification_test(fits):
    """T, its degrees of freedom and its χ² p-value."""
    g, q = len(fits), len(fits[0].beta)
    contrast = np.kron(np.c_[np.ones(g - 1), -np.eye(g - 1)], np.eye(q))
    difference = contrast @ np.concatenate([fit.beta for fit in fits])
    terms = row_terms(fits) @ contrast.T
    statistic = difference @ np.linalg.solve(terms.T @ terms, difference)
    return statistic, len(contrast), stats.chi2.sf(statistic, len(contrast))
