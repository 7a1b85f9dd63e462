"""Single-source estimates side by side: `hdc`, their best linear combination, and the test."""

from dataclasses import dataclass, replace

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.distributions import chi2_tail, f_tail, t_two_sided
from mhdc_core.estimators.covariance import Joint, joint_covariance
from mhdc_core.estimators.opening import Opening
from mhdc_core.estimators.roots import Root
from mhdc_core.estimators.rounds import Steps, together
from mhdc_core.findings import Agreement, Driver, Estimate

_SKEW = 20


@dataclass(frozen=True)
class Comparison:
    """`noise` is the part of the variance between the sources' coefficients that sampling explains."""

    single: dict[str, Estimate]
    combined: Estimate
    test: Agreement | None
    noise: Floats
    notes: list[str]
    folded: list[str | None]


@dataclass(frozen=True)
class _Contrasts:
    """The k differences from the first source under one covariance Σ: `form` is C'(CΣC')⁻¹C."""

    form: Floats
    statistic: float
    count: int

    @staticmethod
    def of(values: Floats, covariance: Floats) -> "_Contrasts":
        sources, width = values.shape
        contrast = np.kron(np.hstack([np.ones((sources - 1, 1)), -np.eye(sources - 1)]), np.eye(width))
        # Sources that fit without error have no variance between them; the floor keeps 0/0 from being noise.
        variances = np.diag(covariance).reshape(sources, width).mean(axis=0)
        floor = 1e-12 * variances + (1e-10 * np.abs(values).max()) ** 2 + np.finfo(float).tiny ** 0.25
        inner = contrast @ covariance @ contrast.T + np.diag(np.tile(floor, sources - 1))
        scale = np.sqrt(np.diag(inner))
        root = np.linalg.solve(np.linalg.cholesky(inner / np.outer(scale, scale)), contrast / scale[:, None])
        return _Contrasts(
            root.T @ root, float(((root @ (values - values[0]).ravel()) ** 2).sum()), len(contrast)
        )

    def size(self, joint: Joint, by_rows: bool) -> Steps[float]:
        """ν = max(k(k + 2)/Σh², k + 1): the sample size that the contrasts' covariance is worth."""
        squared = yield from joint.squared_leverages(self.form, by_rows)
        return max(self.count * (self.count + 2) / max(squared, 1e-12), self.count + 1)

    def as_f(self, size: float) -> tuple[float, float]:
        """T(ν − k + 1)/(νk), and the second degrees of freedom of its reference F(k, ν − k + 1)."""
        spare = size - self.count + 1
        return self.statistic * spare / (size * self.count), spare


def compare(opening: Opening, roots: dict[str, Root], variance: str) -> Steps[Comparison]:
    joint = yield from joint_covariance(list(roots.values()), variance)
    values = np.array([root.value for root in roots.values()])
    sources, width = values.shape
    scale = opening.equation.to_formula_scale
    singles = np.kron(np.eye(sources), scale).astype(np.float64)
    if sources == 1:
        dof = yield from joint.degrees_of_freedom(singles)
        only = Estimate(scale @ values[0], scale @ joint.chosen @ scale.T, dof)
        return Comparison(dict.fromkeys(roots, only), only, None, np.zeros(width), [], joint.folded)

    by_rows = _Contrasts.of(values, joint.rows)
    steadied = joint.rows if variance == "paper" else _steadied(joint, roots, opening.equation.smoothed)
    # The first source, less its regression on the contrasts, is the generalised least-squares mean.
    weights = np.eye(width, sources * width) - steadied[:width] @ _Contrasts.of(values, steadied).form
    testable = joint.spare_units > by_rows.count
    tested = _Contrasts.of(values, joint.chosen) if testable and variance != "paper" else by_rows
    linear = np.vstack([singles, scale @ weights])
    asks: list[Steps[Floats | float]] = [joint.degrees_of_freedom(linear)]
    if variance != "paper":
        asks += [by_rows.size(joint, True)] + [tested.size(joint, False)] * (tested is not by_rows)
    answers = yield from together(asks)
    dof, sizes = np.asarray(answers[0]).reshape(sources + 1, width), [float(size) for size in answers[1:]]

    covariance = linear @ joint.chosen @ linear.T
    blocks = [
        covariance[k * width : (k + 1) * width, k * width : (k + 1) * width] for k in range(sources + 1)
    ]
    single = {name: Estimate(scale @ values[k], blocks[k], dof[k]) for k, name in enumerate(roots)}
    allowance = _allowance(joint, by_rows, sizes[0]) if sizes else 1.0
    cross = covariance[:-width, :-width].reshape(sources, width, sources, width)
    noise = np.maximum(np.einsum("ujuj->j", cross) - np.einsum("ujvj->j", cross) / sources, 0) / (sources - 1)
    combined = values[0] + weights @ (values - values[0]).ravel()
    drivers = _drivers(opening, single, covariance[:-width, :-width])
    # With independent rows, T stays the paper's, and only `p_value` has the small-sample corrections.
    statistic = by_rows.statistic if variance == "robust" else tested.statistic
    chi2 = chi2_tail(tested.count, statistic)
    test = Agreement(statistic, tested.count, chi2, chi2, drivers)
    if sizes:
        ratio, spare = tested.as_f(sizes[-1])
        test = replace(test, p_value=f_tail(test.df, spare, ratio), f_statistic=ratio, denominator_df=spare)
    notes = []
    if not testable:
        test = Agreement(None, tested.count, drivers[0].p_value, None, drivers)
        notes.append(
            f"There are too few {variance}s for one joint test of {tested.count} contrasts, so each source "
            "was tested against the rest, term by term, with Holm's correction."
        )
    return Comparison(
        single, Estimate(scale @ combined, allowance * blocks[-1], dof[-1]), test, noise, notes, joint.folded
    )


def _steadied(joint: Joint, roots: dict[str, Root], smoothed: bool) -> Floats:
    """The row-level covariance, with each source's own part drawn towards what its effective size predicts.

    With a skewed response, a source's variance rises and falls with its estimate, so weighting by it biases
    the mean of g sources of n rows by some skew·√(g/n) standard errors. A source keeps the part
    √(n/g)/20 of its own variance, which holds that down, but never under 1/(g − 1): two keep all of theirs.

    `smoothed` Jacobians are noisy estimates of one matrix, so their mean stands in for each. The weights
    would otherwise favour whichever source overstates the density most, and so understates its variance.
    """
    sizes = np.array([root.fits[0].calibration.effective_size for root in roots.values()])
    kept = np.clip(np.sqrt(np.median(sizes) / len(sizes)) / _SKEW, 1 / (len(sizes) - 1), 1.0)
    breads, steadied = np.array([root.bread for root in roots.values()]), joint.rows.copy()
    width = breads.shape[1]
    if smoothed:
        jacobians = np.linalg.inv(breads)
        breads[:] = np.linalg.inv(np.average(jacobians, axis=0, weights=sizes))
        swap = np.einsum("uv,uij->uivj", np.eye(len(sizes)), breads @ jacobians).reshape(steadied.shape)
        steadied = swap @ steadied @ swap.T
    own = breads @ np.array([joint.parts[name].sums.rows for name in roots]) @ breads.transpose(0, 2, 1)
    per_row = np.average(own * sizes[:, None, None], axis=0, weights=sizes)
    for k, size in enumerate(sizes):
        place = slice(k * width, (k + 1) * width)
        steadied[place, place] += (1 - kept) * (per_row / size - own[k])
    return steadied


def _allowance(joint: Joint, by_rows: _Contrasts, size: float) -> float:
    """(ν + T)/(ν − k), for having estimated the weights. They come from the rows, and so do ν and T.

    Over dependent rows, real differences between sites make T enormous. They are the transport interval's
    business, so T is held to twice what sampling alone would give.
    """
    statistic = by_rows.statistic
    if joint.variance in ("block", "cluster"):
        statistic = min(statistic, 2 * float((by_rows.form * joint.chosen).sum()))
    return (size + statistic) / (size - by_rows.count)


def _drivers(opening: Opening, single: dict[str, Estimate], covariance: Floats) -> tuple[Driver, ...]:
    """Each source against the mean of the rest, term by term, the clearest difference first."""
    sources, terms = list(single), opening.equation.names
    against_rest = (np.eye(len(sources)) * len(sources) - 1) / (len(sources) - 1)
    contrast = np.kron(against_rest, np.eye(len(terms)))
    coef = np.concatenate([estimate.coef for estimate in single.values()])
    variances = np.maximum(np.einsum("ij,ij->i", contrast @ covariance, contrast), 0.0)
    difference, se = contrast @ coef, np.sqrt(variances)
    floor = 1e-6 * np.sqrt(np.abs(np.diag(covariance))) + 1e-10 * np.abs(coef).max() + 1e-150
    strength = np.abs(difference) / np.maximum(se, floor)
    raw = t_two_sided(np.concatenate([estimate.dof for estimate in single.values()]), strength)
    order = np.lexsort((-np.round(strength, 6), raw))
    # Two sources give each contrast twice, with opposite signs.
    copies = 2 if len(sources) == 2 else 1
    remaining = (len(order) - np.arange(len(order)) + copies - 1) // copies
    holm = np.minimum(np.maximum.accumulate(raw[order] * remaining), 1.0)
    return tuple(
        Driver(sources[k // len(terms)], terms[k % len(terms)], float(difference[k]), float(se[k]), float(p))
        for k, p in zip(order, holm, strict=True)
    )
