"""Linear and logistic fits, from their formulas on dense arrays. It shares no code with the product.

Equation labels are those of Zhan, Kim and Qiu (arXiv:2512.04412). Every product column is formed, every
optimisation is stated in its primal form, and cvxpy or scikit-learn solves it.
"""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
from scipy import linalg, optimize, stats
from scipy.special import expit, softmax
from sklearn.linear_model import Lasso, LinearRegression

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
    family: str = "linear"


@dataclass(frozen=True)
class Calibration:
    """One calibration of source rows: S_a − θ'U at them, and θ'U at the target, where its part is `share`."""

    rows: Site
    member: np.ndarray
    share: np.ndarray
    weights: np.ndarray
    residuals: np.ndarray
    leverage: np.ndarray
    imputed: np.ndarray
    rung: tuple
    tolerance: float
    binding: int
    selected: int
    models: tuple
    links: tuple


@dataclass(frozen=True)
class Fit:
    """`beta` is for the whitened Z. `terms[variance]` holds the rows' terms in its error.

    They are in one array for each calibration, and then one for the target.
    """

    beta: np.ndarray
    terms: dict
    calibrations: list


def solve(problem):
    """Whether the problem has a solution."""
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11, max_iter=300)
    assert problem.status.startswith(("optimal", "infeasible")), problem.status
    return problem.status.startswith("optimal")


def kish(weights):
    return weights.sum() ** 2 / (weights @ weights)


def variance_of(columns, weights):
    return np.average((columns - np.average(columns, axis=0, weights=weights)) ** 2, axis=0, weights=weights)


def pooled_sd(source, target_variance, n0):
    n1 = len(source)
    return np.sqrt((n0 * source.var(axis=0) + n1 * target_variance) / (n0 + n1))


def omega(columns, n1, n0, deff):
    return np.sqrt(2 * np.log(2 * columns) * (1 / n1 + 1 / n0) * deff)


def root_of(score, size):
    found = optimize.root(score, np.zeros(size), tol=1e-13)
    assert np.abs(found.fun).max() < 1e-10
    return found.x


def relaxed_lasso(x, y, weights, setup):
    """The mean of the folds' intercepts and slopes, and the out-of-fold predictions."""
    fold = np.arange(len(y)) * FOLDS // len(y)
    sd, held_out, fits = np.sqrt(variance_of(x, weights)), np.empty(len(y)), []
    lasso = Lasso(alpha=setup.outcome_penalty * np.sqrt(variance_of(y, weights)), tol=1e-14, max_iter=100_000)
    for k in range(FOLDS):
        train = fold != k
        shrunk = lasso.fit(x[train] / sd, y[train], weights[train]).coef_ / sd
        support, refitted = shrunk != 0, np.zeros(len(sd))
        refitted[support] = LinearRegression().fit(x[train][:, support], y[train], weights[train]).coef_
        slopes = shrunk + setup.relax * (refitted - shrunk)
        fits.append(np.r_[np.average(y[train] - x[train] @ slopes, weights=weights[train]), slopes])
        held_out[~train] = fits[-1][0] + x[~train] @ slopes
    return np.mean(fits, axis=0), held_out


def outcome_model(source, columns, setup):
    """Step 1: m(x) as a function, out-of-fold predictions, the scale on which it is linear, its slopes."""
    x, y = source.features[:, columns], source.y

    def index(coef, site):
        return coef[0] + site.features[:, columns] @ coef[1:]

    plain, held_out = relaxed_lasso(x, y, np.ones(len(y)), setup)
    if setup.family == "logistic":
        # One step of reweighted least squares, from a logistic regression on the plain predictions.
        line = np.c_[np.ones(len(y)), held_out]
        start = line @ root_of(lambda coef: (y - expit(line @ coef)) @ line / len(y), 2)
        slopes = expit(start) * expit(-start)
        slopes = np.maximum(slopes, slopes.mean() / 100)
        linked, logits = relaxed_lasso(x, start + (y - expit(start)) / slopes, slopes, setup)
        reach = logits.mean() + 6 * logits.std() * np.array([-1, 1])
        chances = expit(np.clip(logits, *reach))
        if np.sum((y - chances) ** 2) < np.sum((y - held_out) ** 2):
            return (lambda site: expit(np.clip(index(linked, site), *reach))), chances, "logit", linked[1:]
    return (lambda site: index(plain, site)), held_out, "identity", plain[1:]


def crowding(site, earlier, columns):
    """The most that `columns` take of any row's room for leverage, beside Z and the `earlier` features."""
    known = np.c_[np.ones(len(site.z)), site.z, site.features[:, earlier]]
    before, after = leverages(known), leverages(np.c_[known, site.features[:, columns]])
    ceiling = np.maximum(0.4, (before + np.where(before < 0.5, 0.5, 1)) / 2)
    return ((after - before) / (ceiling - before)).max()


def too_many(site, count, part=0.2):
    return count + 1 + site.z[:, site.z.std(axis=0) > 1e-9].shape[1] > part * len(site.z)


def usable(site):
    """The features that single out no row."""
    waiting, kept = list(range(site.features.shape[1])), []
    if too_many(site, 0, 0.1):
        return set(waiting)
    if too_many(site, len(waiting)):
        waiting = [j for j in waiting if crowding(site, [], [j]) <= 1]
    if too_many(site, len(waiting)):
        return set(waiting)
    while waiting:
        waiting.sort(key=lambda j: crowding(site, [], [*kept, j]))
        if crowding(site, [], [*kept, waiting[0]]) > 1:
            break
        kept.append(waiting.pop(0))
    return set(kept)


def under_min_count(setup, source, target):
    shown = usable(source) & usable(target)
    ratio, outcome, [basis] = (
        [[j for j in model if j in shown] for model in models]
        for models in (setup.ratio, setup.outcome, [setup.basis])
    )
    return replace(setup, ratio=ratio, outcome=outcome, basis=basis)


def releasable_model(source, columns, setup, earlier):
    """The outcome model whose selected features single out no row. It adds them to `earlier`."""
    while True:
        model = outcome_model(source, columns, setup)
        sizes = np.abs(model[3]) * source.features[:, columns].std(axis=0)
        active, kept = [columns[k] for k in np.argsort(-sizes) if sizes[k]], []
        for j in active:
            if crowding(source, earlier, [*kept, j]) <= 1:
                kept.append(j)
        if kept == active or too_many(source, 0, 0.1):
            earlier += active
            return model
        if too_many(source, len(earlier) + len(active)):
            setup = replace(setup, outcome_penalty=1.3 * setup.outcome_penalty)
        else:
            columns = [j for j in columns if j in kept or j not in active]


def tilt(own, base, goal, sd, penalty):
    """The log of the ℓ₁-penalised exponential tilt of rows towards the means `goal`, as a function.

    Times `base`, the tilt has a mean of one on those rows.
    """
    level, gamma = cp.Variable(), cp.Variable(own.shape[1])
    loss = base @ cp.exp(level + own / sd @ gamma) / len(own) - level - goal / sd @ gamma
    assert solve(cp.Problem(cp.Minimize(loss + penalty * cp.norm1(gamma))))
    return lambda x: level.value + x / sd @ gamma.value


def whole(site):
    """The share of a source that answers for all of the target."""
    return np.ones(len(site.z))


def shares(sources, target, setup):
    """Each source's π_u(x) ∝ n_u r_u(x) as a function, for sources without gaps."""
    sizes, tilts = [len(source.z) for source in sources], []
    for source in sources:
        columns = sorted(set().union(*under_min_count(setup, source, target).ratio))
        x, means = target.features[:, columns], source.features[:, columns].mean(axis=0)
        penalty = omega(len(columns), len(source.z), len(x), setup.deff) / 2
        tilts.append((tilt(x, whole(target), means, x.std(axis=0), penalty), columns))

    def split(site):
        return softmax(np.log(sizes) + np.transpose([r(site.features[:, c]) for r, c in tilts]), axis=1)

    return [lambda site, u=u: split(site)[:, u] for u in range(len(sources))]


def ratio_model(source, target, columns, setup, share):
    """Step 2: w(x) as a function, kept within 1/n₁ and n₁."""
    own, goal, part = source.features[:, columns], target.features[:, columns], share(target)
    n1, sd, penalty = len(own), pooled_sd(own, goal.var(axis=0), kish(part)), setup.ratio_penalty
    if penalty is None:
        count = model_free_columns(target, setup).shape[1] + sum(len(model) + 1 for model in setup.ratio)
        penalty = omega(count, n1, kish(part), setup.deff) / 2
    log_tilt = tilt(own, share(source), np.average(goal, axis=0, weights=part), sd, penalty)
    assert np.std(np.log(share(source)) + log_tilt(own)) > 1e-3, "a flat tilt gives no constraint"
    return lambda site: np.clip(share(site) * np.exp(log_tilt(site.features[:, columns])), 1 / n1, n1)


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


def leverages(columns):
    return (linalg.orth(columns) ** 2).sum(axis=1)


def calibrate(sources, target, setup, least_size, share=whole):
    """Steps 1 to 6 on the sources' stacked rows, towards their share of the target."""
    if least_size > 1:
        setup = under_min_count(setup, sources[0], target)
    rows = Site(*(np.concatenate([getattr(s, part) for s in sources]) for part in ("features", "z", "y")))
    member = np.repeat(np.arange(len(sources)), [len(source.y) for source in sources])
    (n1, q), centre, part = rows.z.shape, rows.y.mean(), share(target)
    n0, towards = kish(part), part / part.sum()

    proxies, target_proxies, links = [], [], []
    for u, source in enumerate(sources):
        earlier = []
        for columns in setup.outcome:
            predict, held_out, link, _ = (
                releasable_model(source, columns, setup, earlier)
                if least_size > 1
                else outcome_model(source, columns, setup)
            )
            links.append(link)
            predictions = predict(rows)
            predictions[member == u] = held_out
            proxies.append((predictions - centre)[:, None] * rows.z)
            target_proxies.append((predict(target) - centre)[:, None] * target.z)
    proxies, target_proxies = np.array(proxies), np.array(target_proxies)

    ratios = [ratio_model(s, target, columns, setup, share) for s in sources for columns in setup.ratio]
    inverse, target_inverse = (np.column_stack([1 / w(site) for w in ratios]) for site in (rows, target))
    inverse, target_inverse = (each / (towards @ target_inverse) for each in (inverse, target_inverse))

    soft = soft_columns(rows, setup.ratio * len(sources), inverse, setup)
    target_soft = soft_columns(target, setup.ratio * len(sources), target_inverse, setup)
    # The columns that need no model are scaled by the whole target, whatever the share.
    spread = model_free_columns(target, setup).var(axis=0)
    spread = np.r_[spread, variance_of(target_soft[:, len(spread) :], part)]
    mean, sd, m = towards @ target_soft, pooled_sd(soft, spread, n0), soft.shape[1]
    soft, target_soft = (soft - mean) / sd, (target_soft - mean) / sd
    tolerance = setup.tolerance or omega(m, n1, n0, setup.deff)
    plug_in = 1.1 * stats.norm.ppf(1 - 0.1 / (2 * m * np.log(n1))) * np.sqrt(setup.deff / n1)

    # The cap is this project's addition to the paper.
    initial = np.minimum(empirical_likelihood(inverse - 1), max(4, (n1 / setup.deff) ** 0.25) / n1)
    responses = (rows.y - centre)[:, None] * rows.z
    fitted, target_fitted, leverage, selected = np.empty((n1, q)), np.empty(target.z.shape), [], 0
    for j in range(q):
        free, target_free = (np.c_[np.ones(a.shape[1]), a[:, :, j].T] for a in (proxies, target_proxies))
        alpha, theta = projection(responses[:, j], free, soft, initial, setup.projection_penalty or plug_in)
        fitted[:, j] = free @ alpha + soft @ theta
        target_fitted[:, j] = target_free @ alpha + target_soft @ theta
        leverage.append(leverages(np.c_[free, soft[:, theta != 0]] * initial[:, None]))
        selected += np.count_nonzero(theta)

    exact = {
        "IBC": inverse - 1,
        "PMC": np.hstack(list(proxies - (towards @ target_proxies)[:, None])),
        "PC": fitted - towards @ target_fitted,
    }
    for rung in LADDER:
        columns = np.hstack([np.empty((n1, 0)), *(exact[kind] for kind in rung[0])])
        p = empirical_likelihood(columns, soft, tolerance * rung[1])
        if p is not None and 1 / (p @ p) >= max(0.05 * n1, least_size):
            break
    else:
        raise AssertionError("no rung has a solution")

    return Calibration(
        rows,
        member,
        part,
        p,
        residuals=responses - fitted,
        leverage=np.transpose(leverage),
        imputed=target_fitted + centre * target.z,
        rung=rung,
        tolerance=tolerance,
        binding=int((np.abs(p @ soft) > tolerance * rung[1] * (1 - 1e-6)).sum()),
        selected=selected,
        models=(len(ratios), len(proxies)),
        links=tuple(links),
    )


def estimate(calibrations, target, setup):
    """Step 7: the root of the calibrations' added scores, and the rows' terms in its error."""
    z, logistic = target.z, setup.family == "logistic"
    imputed = sum(c.share[:, None] * c.imputed for c in calibrations)
    from_sources = sum(c.share.mean() * c.weights @ c.residuals for c in calibrations)

    def mean(beta):
        return expit(z @ beta) if logistic else z @ beta

    beta = root_of(lambda beta: from_sources + imputed.mean(axis=0) - mean(beta) @ z / len(z), z.shape[1])
    slopes = mean(beta) * (1 - mean(beta)) if logistic else np.ones(len(z))
    bread = np.linalg.inv((z.T * slopes) @ z / len(z))

    plain, robust = [], []
    for c in calibrations:
        # The weights are normalised, so a residual is centred at its weighted mean before it is weighted.
        terms = c.share.mean() * c.weights[:, None] * (c.residuals - c.weights @ c.residuals)
        for u in np.unique(c.member):
            terms[c.member == u] -= terms[c.member == u].mean(axis=0)
        gram = (c.rows.z.T * c.weights) @ c.rows.z if len(calibrations) == 1 else np.eye(len(beta))
        plain.append(terms)
        robust.append(terms / np.sqrt(np.maximum(1 - c.leverage, 0.05)) @ np.linalg.inv(linalg.sqrtm(gram)))
    terms = (imputed - mean(beta)[:, None] * z) / len(z)
    plain.append(terms - terms.mean(axis=0))
    robust.append(plain[-1] / np.sqrt(1 - leverages(z))[:, None])
    return Fit(
        beta, {"paper": [t @ bread for t in plain], "robust": [t @ bread for t in robust]}, calibrations
    )


def calibration_fit(sources, target, setup, least_size):
    """hdc for one source, and mhdc for several."""
    return estimate([calibrate(sources, target, setup, least_size)], target, setup)


def share_fit(sources, target, setup, least_size):
    """share-hdc."""
    split = zip(sources, shares(sources, target, setup), strict=True)
    return estimate([calibrate([s], target, setup, least_size, share) for s, share in split], target, setup)


def site_terms(fits, variance):
    """For each source and then the target, its rows by the fits' stacked estimates."""
    places = np.eye(len(fits))
    own = [np.kron(places[k], terms) for k, fit in enumerate(fits) for terms in fit.terms[variance][:-1]]
    return [*own, np.hstack([fit.terms[variance][-1] for fit in fits])]


def row_terms(fits, variance="paper"):
    """Every site's rows. The cross-product of the paper's is eq:cov-1 and eq:cov-2."""
    return np.vstack(site_terms(fits, variance))


def robust_variance(fits, linear):
    """The covariance of `linear` times the stacked estimates, and its degrees of freedom 3(Σs)²/Σs².

    No site's part has more degrees of freedom than its rows less one.
    """
    sites = [terms @ linear.T for terms in site_terms(fits, "robust")]
    covariance = sum(terms.T @ terms for terms in sites)
    noise = sum(np.maximum((t**4).sum(axis=0) / 3, (t**2).sum(axis=0) ** 2 / (len(t) - 1)) for t in sites)
    return covariance, np.diag(covariance) ** 2 / noise


def stacked(fits):
    return np.concatenate([fit.beta for fit in fits])


def least_squares_weights(covariance, g):
    """The matrix that takes g stacked estimates to their generalised least-squares mean."""
    ones, precision = np.tile(np.eye(len(covariance) // g), (g, 1)), np.linalg.inv(covariance)
    return np.linalg.solve(ones.T @ precision @ ones, ones.T @ precision)


def linear_combination(fits):
    """eq:combined-est: the generalised least-squares mean of the estimates, and its covariance."""
    covariance = row_terms(fits).T @ row_terms(fits)
    weights = least_squares_weights(covariance, len(fits))
    return weights @ stacked(fits), weights @ covariance @ weights.T


def kept_fraction(fits):
    """Of a source's own variance in lc-hdc's weights."""
    g, n = len(fits), np.median([kish(fit.calibrations[0].weights) for fit in fits])
    return np.clip(np.sqrt(n / g) / 20, 1 / (g - 1), 1)


def shrunk_weights(fits):
    """lc-hdc's weights, with each source's own variance drawn towards the pooled variance per row."""
    sizes, kept = [kish(fit.calibrations[0].weights) for fit in fits], kept_fraction(fits)
    own = [fit.terms["paper"][0].T @ fit.terms["paper"][0] for fit in fits]
    per_row = sum(n**2 * variance for n, variance in zip(sizes, own, strict=True)) / sum(sizes)
    shrunk = [kept * variance + (1 - kept) * per_row / n for n, variance in zip(sizes, own, strict=True)]
    target = site_terms(fits, "paper")[-1]
    return least_squares_weights(linalg.block_diag(*shrunk) + target.T @ target, len(fits))


def contrasts(fits, variance):
    """T under a variance, the count k of contrasts, and ν = max(k(k + 2)/Σh², k + 1)."""
    g, q = len(fits), len(fits[0].beta)
    contrast = np.kron(np.c_[np.ones(g - 1), -np.eye(g - 1)], np.eye(q))
    difference, terms, k = contrast @ stacked(fits), row_terms(fits, variance) @ contrast.T, len(contrast)
    statistic = difference @ np.linalg.solve(terms.T @ terms, difference)
    return statistic, k, max(k * (k + 2) / (leverages(terms) ** 2).sum(), k + 1)


def variance_inflation(fits):
    statistic, k, nu = contrasts(fits, "paper")
    return (nu + statistic) / (nu - k)


def specification_test(fits):
    """The paper's F, its degrees of freedom and its χ² p-value."""
    statistic, k, _ = contrasts(fits, "paper")
    return statistic, k, stats.chi2.sf(statistic, k)


def f_test(fits):
    """F under the robust variance, its second degrees of freedom, and its p-value."""
    statistic, k, nu = contrasts(fits, "robust")
    ratio = statistic * (nu - k + 1) / (nu * k)
    return ratio, nu - k + 1, stats.f.sf(ratio, k, nu - k + 1)
