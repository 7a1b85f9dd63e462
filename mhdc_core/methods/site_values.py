"""For each source, the target's value if it behaved like that source, and that value's sampling error.

It is the shared model's fit on the target, plus the source's own fit less the model's fit there. Every
source has one, even if it could not stand in for the target alone. All values here are whitened.
"""

from dataclasses import dataclass

import numpy as np

from mhdc_core.arrays import Flags, Floats
from mhdc_core.errors import EstimationError
from mhdc_core.methods.context import StudyContext
from mhdc_core.methods.method import MethodResult, SourceChoice
from mhdc_core.protocol import messages as m
from mhdc_core.protocol.rounds import TARGET, RefusedError, Steps, ask, attempt, together
from mhdc_core.reasons import Cause, NoEstimateError, Reason, reason_of
from mhdc_core.stats.calibration.models import OutcomeModel
from mhdc_core.stats.calibration.shared_model import SharedModel
from mhdc_core.stats.inference.estimates import Estimate
from mhdc_core.stats.inference.finite import correlation_between_sites, error_over_blocks

_NOT_UPGRADED = Reason(Cause.OTHER, "it has no hdc estimate, and its agent or the target's has not upgraded")
# A coefficient whose design variance is this many times the usual is one that the rows do not determine.
_UNDETERMINED = 1e4
_FEWEST_LABELLED_UNITS = 3


@dataclass(frozen=True)
class SiteValue:
    """`adjustment` is the part of `value` that the model adds for the difference in covariates."""

    value: Floats
    covariance: Floats
    adjustment: Floats
    from_hdc: bool = False


@dataclass(frozen=True)
class SiteValues:
    """per_row: the covariance of the value that one labelled row would give.
    target_variance: that of the fit to the target's own responses, given its covariates.
    correlation: between two sources' errors, where they share their time blocks.
    labelled_part: the labelled rows' part in the information of all the target's.
    """

    sources: dict[str, SiteValue]
    per_row: Floats
    target_variance: Floats
    correlation: Floats | None = None
    labelled: SiteValue | None = None
    labelled_part: Floats | None = None


@dataclass(frozen=True)
class _Compared:
    """One site's answer, beside the target's for the same model."""

    site: m.ModelComparison
    target: m.ModelComparison
    size: float

    @property
    def design(self) -> Floats:
        return np.diag(self.site.design)

    @property
    def rows_per_unit(self) -> float:
        return max(self.size / self.site.unit_size, 1.0)


def find_site_values(
    context: StudyContext,
    sources: SourceChoice,
    anchor: MethodResult,
    single: dict[str, Estimate],
    ask_sites: bool,
) -> Steps[SiteValues]:
    """A source that is not asked, or gives no answer, enters by its estimate in `single` if it has one."""
    model, can = _shared_model(context, anchor), m.CompareWithModel.__name__
    asked = [
        s
        for s in sources.used
        if ask_sites and can in context.target.abilities and can in context.sources[s].abilities
    ]
    usable = {name: context.sources[name].summary.usable for name in asked}
    labelled = context.target.labelled
    answers = yield from _compare(context, model, usable | ({TARGET: labelled.usable} if labelled else {}))
    compared = {name: each for name in asked if isinstance(each := answers[name], _Compared)}
    for name in sources.used:
        if name not in compared and name not in single:
            sources.left_out[name] = _why(answers[name], name) if name in answers else _NOT_UPGRADED
    sources.require_some()
    noise = _Noise(list(compared.values())) if compared else None
    values = {
        name: noise.value(compared[name])
        if noise and name in compared
        else _from_hdc(context, name, single[name])
        for name in sources.used
    }
    size, correlation, timed = context.target.summary.size, None, []
    if noise is None:
        residuals = filter(None, (single[name].residual for name in values))
        per_row = _whitened(context, np.mean([each.per_row for each in residuals], axis=0))
        target_variance = np.diag(per_row) / size * context.deff(list(values))
    else:
        whole = next(iter(compared.values())).target
        per_row = _rescaled(whole.design * size, noise.dispersion)
        target_variance = noise.predicted(_Compared(whole, whole, size))
        owns = [each.site.own for each in compared.values() if each.site.own]
        timed = [
            (own.blocks, own.block_sums)
            for own in owns
            if own.blocks is not None and own.block_sums is not None
        ]
        correlation = correlation_between_sites(timed) if len(timed) > 1 else None
    if labelled is None:
        return SiteValues(values, per_row, target_variance, correlation)
    own = answers[TARGET]
    if isinstance(own, EstimationError):
        raise NoEstimateError(
            f"the target's labelled rows cannot be used: {_why(own, TARGET)}", reason_of(own).cause
        )
    noise = noise or _Noise([own])
    found, part = noise.value(own), np.ones(len(per_row))
    if labelled.rows < context.target.summary.rows:
        part = np.minimum(np.diag(own.target.design) / own.design, labelled.size / size)
        if timed and own.site.own and (blocks := own.site.own.blocks) is not None:
            error, inflation = error_over_blocks(
                timed, blocks, min(own.rows_per_unit / _rows_per_unit(compared), 1.0)
            )
            found = SiteValue(found.value - error, _rescaled(found.covariance, inflation), found.adjustment)
    return SiteValues(values, per_row, target_variance, correlation, found, part)


def _rows_per_unit(compared: dict[str, _Compared]) -> float:
    return float(np.median([each.rows_per_unit for each in compared.values()]))


def require_labelled_units(context: StudyContext) -> None:
    """Raise if the study has labelled rows that cannot be used."""
    target, name = context.target, context.target_name
    if not context.plan.labelled:
        return
    if target.labelled is None:
        why = target.labelled_refusal.as_reason() if target.labelled_refusal else None
        raise NoEstimateError(
            f"{name}'s labelled rows cannot be used: {why or 'its agent has not upgraded'}. "
            "Take labelled = true out of [target], or run the study where the target's file is.",
            why.cause if why else Cause.OTHER,
        )
    if context.variance in ("cluster", "block") and target.labelled.units < _FEWEST_LABELLED_UNITS:
        way_out = (
            "a longer run of time, or shorten [time] block"
            if context.variance == "block"
            else "more clusters"
        )
        raise NoEstimateError(
            f"{name} has too few labelled {context.units}: {target.labelled.units}, where "
            f"{_FEWEST_LABELLED_UNITS} are needed to tell the site from its units. Label {way_out}.",
            Cause.FEW_UNITS,
        )


def _shared_model(context: StudyContext, anchor: MethodResult) -> SharedModel:
    """The average of each source's best outcome model, for each arm, weighted by its size."""
    fitted = {
        name: each
        for fit in anchor.fits.values()
        for name, each in (fit.borrowed or {fit.source: fit.models}).items()
    }
    sizes = {name: context.sources[name].summary.size for name in fitted if name in context.sources}
    arms, best = len(context.design.arms) or 1, dict[tuple[str, int], OutcomeModel]()
    for name in sizes:
        for model in sorted(fitted[name].outcome, key=lambda model: model.spread):
            best.setdefault((name, model.model % arms), model)
    if best:
        return SharedModel.of(list(best.values()), [sizes[name] for name, _ in best], context.design)
    spread = np.mean([profile.spread for profile in context.sources.values()])
    return SharedModel.constant(float(np.mean([each.centre for each in fitted.values()])), float(spread))


def _compare(
    context: StudyContext, model: SharedModel, usable: dict[str | None, Flags]
) -> Steps[dict[str | None, _Compared | EstimationError]]:
    """Each site is sent the model without the features that it withholds, and so is the target."""
    target = context.target.summary
    masks = {site: (flags & target.usable).tobytes() for site, flags in usable.items()}
    models = {
        mask: model.restricted(np.frombuffer(mask, dtype=bool), target.means) for mask in masks.values()
    }

    def request(mask: bytes, labelled: bool = False) -> m.CompareWithModel:
        return m.CompareWithModel(models[mask], context.start, context.variance, labelled)

    answered = yield from together([attempt(ask(TARGET, request(mask))) for mask in models])
    at_target = dict(zip(models, answered, strict=True))

    def compare(site: str | None) -> Steps[_Compared]:
        whole = at_target[masks[site]]
        if isinstance(whole, EstimationError):
            raise NoEstimateError(f"the target could not fit the shared model: {whole}")
        summary = context.target.labelled if site is None else context.sources[site].summary
        assert summary is not None
        return _Compared((yield from ask(site, request(masks[site], site is TARGET))), whole, summary.size)

    return dict(zip(usable, (yield from together([attempt(compare(site)) for site in usable])), strict=True))


def _why(error: object, site: str | None) -> Reason:
    assert isinstance(error, EstimationError)
    return error.refusals[site].as_reason() if isinstance(error, RefusedError) else reason_of(error)


class _Noise:
    """The dispersion of a row, and the correlation within a cluster or block, pooled over sites.

    A small site's own variance is unsteady, and with rare events it rises and falls with the site's
    value. So each is drawn towards what the pooled figures predict for that site's rows.
    """

    def __init__(self, sites: list[_Compared]) -> None:
        designs, sizes = np.array([site.design for site in sites]), np.array([[site.size] for site in sites])
        self._usual = np.quantile(designs * sizes, 0.5, axis=0, method="lower")
        weights = sizes * (designs * sizes < _UNDETERMINED * self._usual)
        rows = np.array([site.site.own.row_variance for site in sites if site.site.own])
        units = np.array([site.site.own.unit_variance for site in sites if site.site.own])
        # An exact fit has no residuals, and the floor keeps 0/0 from being noise.
        floor = (1e-10 * max(np.abs(site.site.modelled).max() for site in sites)) ** 2 + 1e-150
        # One site that the equation fits very badly must not set the noise of all.
        each = np.minimum(rows / designs, 9 * np.median(rows / designs, axis=0))
        self.dispersion = np.maximum(np.average(each, axis=0, weights=weights), floor)
        spare = np.array([[site.site.unit_size - 1] for site in sites]) * (weights > 0)
        excess = (spare * (units - rows) / designs).sum(axis=0) / self.dispersion
        possible = (spare * [[site.rows_per_unit - 1] for site in sites]).sum(axis=0)
        self._within_unit = np.clip(excess / np.maximum(possible, 1e-9), 0.0, 1.0)

    def _design_effect(self, site: _Compared) -> Floats:
        return np.asarray(1 + self._within_unit * (site.rows_per_unit - 1))

    def predicted(self, site: _Compared) -> Floats:
        return np.asarray(self.dispersion * site.design * self._design_effect(site))

    def value(self, site: _Compared) -> SiteValue:
        own = site.site.own
        assert own is not None
        dispersion = _blend(own.row_variance / site.design, site.size - len(own.value), self.dispersion, 100)
        effect = own.unit_variance / np.where(own.row_variance > 0, own.row_variance, 1.0)
        if site.rows_per_unit > 1:
            dispersion *= _blend(effect, site.site.unit_size - 1, self._design_effect(site), 30)
        determined = site.design * site.size < _UNDETERMINED * self._usual
        adjustment = site.target.modelled - site.site.modelled
        value = np.where(determined, own.value + adjustment, site.target.modelled)
        return SiteValue(value, _rescaled(site.site.design, dispersion), adjustment * determined)


def _blend(own: Floats, dof: float, pooled: Floats, pooled_dof: float) -> Floats:
    """A site's own figure is believed far more readily when it is the larger."""
    prior, dof = np.where(own > pooled, pooled_dof / 5, pooled_dof), max(dof, 0.0)
    return np.asarray((dof * own + prior * pooled) / (dof + prior))


def _rescaled(covariance: Floats, factors: Floats) -> Floats:
    return np.asarray(covariance * np.outer(np.sqrt(factors), np.sqrt(factors)))


def _whitened(context: StudyContext, covariance: Floats) -> Floats:
    inverse = np.linalg.inv(context.equation.to_formula_scale)
    return np.asarray(inverse @ covariance @ inverse.T)


def _from_hdc(context: StudyContext, name: str, estimate: Estimate) -> SiteValue:
    assert estimate.residual is not None
    value: Floats = np.linalg.inv(context.equation.to_formula_scale) @ estimate.coef
    profile, covariance = context.sources[name], _whitened(context, estimate.residual.vcov)
    adjustment = 0 * value if profile.failure else value - context.equation.report(profile.own_fit)[0]
    floor = (1e-10 * np.abs(value).max()) ** 2 + 1e-150
    return SiteValue(
        value,
        covariance + floor * np.eye(len(value)),
        adjustment,
        from_hdc=context.analysis.published is None,
    )
