"""The truth of a turn: the site's own fit of the study's equation, with its sampling error."""

from dataclasses import dataclass, replace

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.data.tables import Table
from mhdc_core.errors import EstimationError
from mhdc_core.methods.context import FEWEST_UNITS
from mhdc_core.protocol import messages as m
from mhdc_core.protocol.rounds import TARGET, ask, drive
from mhdc_core.run.effects import EffectTerms
from mhdc_core.sites import Source, Target
from mhdc_core.sites.local import LocalNetwork
from mhdc_core.stats.inference.estimates import Estimate
from mhdc_core.stats.own_fit import own_score
from mhdc_core.stats.score import Point
from mhdc_core.stats.site_rows import SiteRows
from mhdc_core.study.plan import Plan, for_site, without_min_count

_COLLINEAR = 1e-7


@dataclass(frozen=True)
class Truth:
    """`fit` has the study's variance, and `by_rows` treats the rows as independent.

    An error e in the coefficients has the unit-free size |`error_scale` e|.
    """

    fit: Estimate
    by_rows: Estimate
    error_scale: Floats
    rows: int

    def distance(self, coef: Floats) -> float:
        return float(np.linalg.norm(self.error_scale @ (coef - self.fit.coef)))

    def without_noise(self) -> "Truth":
        """For a finite population, whose own fit is the very thing that is estimated."""
        exact = replace(self.fit, vcov=np.zeros_like(self.fit.vcov))
        return replace(self, fit=exact, by_rows=exact)

    @property
    def noise(self) -> float:
        """The root mean square size of the own fit's sampling error."""
        return float(np.sqrt(max(np.trace(self.error_scale @ self.fit.vcov @ self.error_scale.T), 0.0)))


def find_truth(table: Table, plan: Plan, variance: str, terms: tuple[str, ...] | None = None) -> Truth:
    """The site is read as a source of itself, which gives it the target's scale(), levels and terms.

    With a treatment, `terms` says which of its ratios are wanted.
    """
    plan, source = without_min_count(replace(for_site(plan, table.site), labelled=False)), Source(table)
    target = drive(LocalNetwork(Target(table), []), ask(TARGET, m.DescribeTarget(plan)), lambda _: None)
    profile = source.answer(m.DescribeSource(plan, target.coordinates))
    if isinstance(profile, m.Refusal):
        raise EstimationError(profile.as_reason().text)
    assert isinstance(profile, m.SourceProfile)
    rows, equation = source.rows, source.rows.equation
    _check_determined(rows)
    if profile.failure:
        raise EstimationError(profile.failure)
    point = Point(profile.own_fit, plan.tuning.bandwidth or equation.bandwidth(profile.spread, rows.size))
    value, derivative = equation.report(point.beta)
    score = own_score(rows, point)
    try:
        inverse = np.linalg.inv(score.jacobian_for_variance)
    except np.linalg.LinAlgError:
        raise EstimationError("its rows do not determine every coefficient") from None
    bread = equation.to_formula_scale @ derivative @ inverse

    def under(kind: str) -> Estimate:
        middle, units = _score_variance(source, point, kind)
        coef = equation.to_formula_scale @ value
        return Estimate(coef, bread @ middle @ bread.T, np.full(len(coef), units - 1.0))

    fit, by_rows = under(variance), under("robust")
    if not (np.isfinite(fit.coef).all() and np.isfinite(fit.vcov).all()):
        raise EstimationError("it is not finite")
    if plan.arms:
        return _effect_truth(plan, rows, fit, by_rows, terms)
    return Truth(fit, by_rows, _error_scale(plan, rows, by_rows), rows.sample.rows)


def _effect_truth(
    plan: Plan, rows: SiteRows, fit: Estimate, by_rows: Estimate, terms: tuple[str, ...] | None
) -> Truth:
    """The error is that of the differences alone, in SDs of the response."""
    every = EffectTerms.of(plan.arms, plan.family, [] if terms else [fit])
    wanted = (term for term, name in zip(every.terms, every.names, strict=True) if not terms or name in terms)
    effects = replace(every, terms=tuple(wanted))
    if not effects.exist_for(fit):
        raise EstimationError("an arm's mean is outside the range in which a ratio exists")
    sd = np.sqrt(rows.weights @ (rows.y - rows.weights @ rows.y) ** 2)
    scale = np.diag([kind == "difference" for kind, _ in effects.terms]) / sd / np.sqrt(len(plan.arms) - 1)
    return Truth(effects.expand(fit), effects.expand(by_rows), scale, rows.sample.rows)


def _check_determined(rows: SiteRows) -> None:
    """The target's rows determine every term, but those of them that have the response may not."""
    z = rows.multipliers[:, 1 - int(rows.design.intercept) :] * np.sqrt(rows.weights)[:, None]
    for term in np.flatnonzero(np.abs(np.diag(np.linalg.qr(z, mode="r"))) < _COLLINEAR)[:1]:
        raise EstimationError(f"its rows that have the response do not determine {rows.design.terms[term]}")


def _score_variance(source: Source, point: Point, variance: str) -> tuple[Floats, int]:
    """The variance of the summed scores, and the number of independent units behind it."""
    sums = source.answer(m.SumInfluence((m.Evaluate((), point),), variance))
    assert isinstance(sums, m.InfluenceSums)
    if sums.units < FEWEST_UNITS:
        raise EstimationError(f"its rows that have the response fill fewer than {FEWEST_UNITS} {variance}s")
    if sums.block_sums is not None:
        return sums.block_sums.T @ sums.block_sums * sums.units / (sums.units - 1), sums.units
    return sums.rows if sums.adjusted is None else sums.adjusted, sums.units


def _error_scale(plan: Plan, rows: SiteRows, by_rows: Estimate) -> Floats:
    """For a family, |error_scale e| is the root mean square of Z'e over the target's rows.

    That is in SDs of the response, unless a link has removed its unit. A custom equation has no fitted
    values, so each of its results is measured in the standard error that one row would give it.
    """
    if plan.equation is not None:
        per_row = by_rows.se * np.sqrt(rows.size * len(by_rows.coef))
        return np.diag(np.divide(1.0, per_row, out=np.zeros(len(per_row)), where=per_row > 0))
    unit = 1.0
    if rows.equation.link == "identity":
        unit = float(np.sqrt(rows.weights @ (rows.y - rows.weights @ rows.y) ** 2))
    return np.asarray(np.linalg.inv(rows.equation.to_formula_scale) / unit)
