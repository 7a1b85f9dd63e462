"""Each fit's tuning, working models and balance, in the user's own names and units."""

from collections import defaultdict

import numpy as np

from mhdc_core.arrays import Flags, Floats
from mhdc_core.methods.context import StudyContext
from mhdc_core.methods.solutions import Fit
from mhdc_core.run.findings import Balance, FitRecord, ModelRecord
from mhdc_core.stats.calibration.models import OutcomeModel, RatioModel


def record_fit(context: StudyContext, fit: Fit) -> FitRecord:
    calibration, models = fit.calibration, fit.models
    return FitRecord(
        rung=calibration.relaxation,
        effective_size=calibration.effective_size,
        deff=fit.setting.deff,
        tolerance=calibration.tolerance,
        projection_penalty=calibration.projection_penalty,
        ratio_penalty=tuple(model.penalty for model in models.ratio),
        outcome_penalty=tuple(model.penalty for model in models.outcome),
        relax=tuple(model.relax for model in models.outcome),
        weight_shares=tuple(calibration.weight_shares.tolist()),
        models=tuple(
            _record_model(context, source, model)
            for source, own in (fit.borrowed or {fit.source: models}).items()
            for model in own.ratio + own.outcome
        ),
    )


def record_balance(first: StudyContext, fits: dict[str, tuple[StudyContext, list[Fit]]]) -> Balance:
    """Each entry of `fits` is one weighting: a single fit, or the shares that add up to one."""
    layout = first.target.coordinates.layout
    stored = len(layout.centre)

    def in_units(means: Floats, shown: Flags) -> Floats:
        return np.where(shown[:stored], layout.centre + layout.scale * means[:stored], np.nan)

    before, after = {}, {}
    for name, (context, parts) in fits.items():
        sources = [part.source for part in parts if part.source in context.sources]
        sources = sources or list(parts[0].borrowed or context.sources)
        summaries = [context.sources[source].summary for source in sources]
        shown = np.logical_and.reduce([part.setting.usable for part in parts])
        plain = np.average([c.means for c in summaries], axis=0, weights=[c.size for c in summaries])
        weighted = np.sum(
            [part.setting.target_moments.mass * part.calibration.means for part in parts], axis=0
        )
        before[name], after[name] = in_units(plain, shown), in_units(weighted, shown)
    assert first.target_moments.variances is not None
    sd = layout.scale * np.sqrt(first.target_moments.variances[:stored, 0])
    mean = in_units(first.target_moments.means[:, 0], first.target.summary.usable)
    return Balance(
        first.design.features[:stored], mean, np.where(sd > 1e-6 * layout.scale, sd, np.nan), before, after
    )


def _record_model(context: StudyContext, source: str, model: RatioModel | OutcomeModel) -> ModelRecord:
    """In the covariates' own units, so a standardised square also adds to its variable and the intercept."""
    kind, link = ("outcome", model.link) if isinstance(model, OutcomeModel) else ("ratio", "log")
    arms = context.design.arms if isinstance(model, OutcomeModel) else ()
    kind += f"[{arms[model.model % len(arms)]}]" if arms else ""
    layout, names = context.target.coordinates.layout, context.design.features
    intercept, found = model.score.intercept, defaultdict[int, float](float)
    for j, value in zip(model.score.index.tolist(), model.score.values.tolist(), strict=True):
        base = j if j < len(layout.centre) else context.design.squared[j - len(layout.centre)]
        scale, offset = float(layout.scale[base]), float(layout.centre[base] / layout.scale[base])
        if base == j:
            found[j] += value / scale
            intercept -= value * offset
        else:
            found[j] += value / scale**2
            found[base] -= 2 * value * offset / scale
            intercept += value * (offset**2 - 1)
    coefficients = {names[j]: value for j, value in sorted(found.items()) if value}
    return ModelRecord(
        source,
        kind,
        model.model // (len(arms) or 1) + 1,
        link,
        {"Intercept": intercept} | coefficients if coefficients else {},
    )
