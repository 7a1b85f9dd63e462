"""LC-HDC: the best linear combination of the sources' HDC estimates, and the test that they agree."""

from dataclasses import replace

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.methods.context import StudyContext
from mhdc_core.methods.covariance import Joint, joint_covariance
from mhdc_core.methods.method import Comparison, Label, Method, MethodResult
from mhdc_core.methods.solutions import Solution
from mhdc_core.protocol.rounds import Steps, together
from mhdc_core.stats.inference.agreement import Contrasts, find_drivers
from mhdc_core.stats.inference.distributions import chi2_tail, f_tail
from mhdc_core.stats.inference.estimates import Agreement, Estimate

_SKEW = 20


LC_HDC = Method(
    name="lc-hdc",
    description="the best linear combination of the sources' own calibrated estimates",
    computed_by="hdc",
)


def combine(context: StudyContext, solutions: dict[str, Solution]) -> Steps[MethodResult]:
    variance, label = context.variance, Label(LC_HDC.name)
    joint = yield from joint_covariance(list(solutions.values()), variance)
    values = np.array([solution.value for solution in solutions.values()])
    sources, width = values.shape
    scale = context.equation.to_formula_scale
    singles = np.kron(np.eye(sources), scale).astype(np.float64)
    effective = {name: each.fits[0].calibration.effective_size for name, each in solutions.items()}
    total = sum(effective.values())
    shares = {name: size / total for name, size in effective.items()}
    if sources == 1:
        dof = yield from joint.degrees_of_freedom(singles)
        only = Estimate(scale @ values[0], scale @ joint.chosen @ scale.T, dof, joint.residual(scale, total))
        comparison = Comparison(dict.fromkeys(solutions, only), None)
        return MethodResult({label: only}, folded=joint.folded, comparison=comparison, shares=shares)

    by_rows = Contrasts.of(values, joint.rows)
    shrunk = (
        joint.rows if variance == "paper" else _shrunk_covariance(joint, solutions, context.equation.smoothed)
    )
    # The first source, less its regression on the contrasts, is the generalised least-squares mean.
    weights = np.eye(width, sources * width) - shrunk[:width] @ Contrasts.of(values, shrunk).form
    if context.design.arms:
        # One weight for each source, or its baseline would enter the differences.
        precision = 1 / (np.diag(shrunk).reshape(sources, width)[:, 1:].sum(axis=1) + 1e-150)
        weights = np.kron(precision / precision.sum(), np.eye(width)).astype(np.float64)
    testable = joint.spare_units > by_rows.count
    tested = Contrasts.of(values, joint.chosen) if testable and variance != "paper" else by_rows
    linear = np.vstack([singles, scale @ weights])
    asks: list[Steps[Floats | float]] = [joint.degrees_of_freedom(linear)]
    if variance != "paper":
        asks.append(_sample_size(by_rows, joint, by_rows=True))
    if tested is not by_rows:
        asks.append(_sample_size(tested, joint, by_rows=False))
    answers = yield from together(asks)
    dof, sizes = np.asarray(answers[0]).reshape(sources + 1, width), [float(size) for size in answers[1:]]

    covariance = linear @ joint.chosen @ linear.T
    blocks = [
        covariance[k * width : (k + 1) * width, k * width : (k + 1) * width] for k in range(sources + 1)
    ]
    single = {
        name: Estimate(
            scale @ values[k], blocks[k], dof[k], joint.residual(singles[k * width : (k + 1) * width], size)
        )
        for k, (name, size) in enumerate(effective.items())
    }
    inflation = _variance_inflation(joint, by_rows, sizes[0]) if sizes and not context.design.arms else 1.0
    combined = values[0] + weights @ (values - values[0]).ravel()
    drivers = find_drivers(context.equation.names, single, covariance[:-width, :-width])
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
    estimate = Estimate(
        scale @ combined, inflation * blocks[-1], dof[-1], joint.residual(scale @ weights, total, inflation)
    )
    comparison = Comparison(single, test, *joint.shared_in_time(width))
    return MethodResult({label: estimate}, {}, notes, joint.folded, comparison, shares)


def _sample_size(contrasts: Contrasts, joint: Joint, by_rows: bool) -> Steps[float]:
    """ν = max(k(k + 2)/Σh², k + 1): the sample size that the contrasts' covariance is worth."""
    squared, count = (yield from joint.squared_leverages(contrasts.form, by_rows)), contrasts.count
    return max(count * (count + 2) / max(squared, 1e-12), count + 1)


def _shrunk_covariance(joint: Joint, solutions: dict[str, Solution], smoothed: bool) -> Floats:
    """The row-level covariance, with each source's own part drawn towards what its effective size predicts.

    With a skewed response, a source's variance rises and falls with its estimate, so weighting by it biases
    the mean of g sources of n rows by some skew·√(g/n) standard errors. A source keeps the part
    √(n/g)/20 of its own variance, which holds that down, but never under 1/(g − 1): two keep all of theirs.

    `smoothed` Jacobians are noisy estimates of one matrix, so their mean stands in for each. The weights
    would otherwise favour whichever source overstates the density most, and so understates its variance.
    """
    sizes = np.array([solution.fits[0].calibration.effective_size for solution in solutions.values()])
    kept = np.clip(np.sqrt(np.median(sizes) / len(sizes)) / _SKEW, 1 / (len(sizes) - 1), 1.0)
    breads, shrunk = np.array([solution.bread for solution in solutions.values()]), joint.rows.copy()
    width = breads.shape[1]
    if smoothed:
        jacobians = np.linalg.inv(breads)
        breads[:] = np.linalg.inv(np.average(jacobians, axis=0, weights=sizes))
        swap = np.einsum("uv,uij->uivj", np.eye(len(sizes)), breads @ jacobians).reshape(shrunk.shape)
        shrunk = swap @ shrunk @ swap.T
    own = breads @ np.array([joint.parts[name].sums.rows for name in solutions]) @ breads.transpose(0, 2, 1)
    per_row = np.average(own * sizes[:, None, None], axis=0, weights=sizes)
    for k, size in enumerate(sizes):
        place = slice(k * width, (k + 1) * width)
        shrunk[place, place] += (1 - kept) * (per_row / size - own[k])
    return shrunk


def _variance_inflation(joint: Joint, by_rows: Contrasts, size: float) -> float:
    """(ν + T)/(ν − k), for having estimated the weights. They come from the rows, and so do ν and T.

    Over dependent rows, real differences between sites make T enormous. They are the transport interval's
    business, so T is held to twice what sampling alone would give.
    """
    statistic = by_rows.statistic
    if joint.variance in ("block", "cluster"):
        statistic = min(statistic, 2 * float((by_rows.form * joint.chosen).sum()))
    return (size + statistic) / (size - by_rows.count)
