"""Evidence, from the sources' outcome models, that a covariate marks the site and not the response.

That a covariate differs between sites is no such evidence: those that matter most to balance on do too.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mhdc_core.arrays import Flags, Floats
from mhdc_core.methods.context import StudyContext
from mhdc_core.methods.solutions import Fit
from mhdc_core.stats.calibration.models import Models

_STANDARD_ERRORS = 3.0
# In fewer rows than this, a lasso also drops covariates that matter.
_FEWEST_ROWS = 400
_FEWEST_SOURCES = 3
# The part of the sources' spread that may be left without a covariate, for it to be named as the cause.
_LEFT = 0.5


@dataclass(frozen=True)
class _Slopes:
    """Each source's best outcome model, as sources × features.

    `to_sds` turns a source's slope into residual SDs of the response, near its mean.
    """

    sizes: Floats
    means: Floats
    offered: Flags
    intercepts: Floats
    values: Floats
    to_sds: Floats


class SiteMarkers:
    def __init__(self, context: StudyContext, fits: Iterable[Fit]) -> None:
        self._context, models = context, dict[str, Models]()
        for fit in fits:
            models |= fit.borrowed or {fit.source: fit.models}
        usable = {name: models[name] for name in context.sources if name in models and models[name].outcome}
        self._slopes = _slopes(context, usable) if usable else None

    def advice_on(self, feature: str) -> str:
        """A sentence if the feature's covariate is optional, and the sources show that it does not matter."""
        context, slopes, column = self._context, self._slopes, _column_of(feature)
        features = self._features(column)
        if slopes is None or not (able := slopes.offered[:, features].any(axis=1)).any():
            return ""
        assert context.target_moments.variances is not None
        sizes, sds = slopes.sizes[able], np.sqrt(context.target_moments.variances[:-1, 0])
        effects = (slopes.values * sds * slopes.to_sds[:, None])[able][:, features]
        scores = [*(effects * np.sqrt(sizes)[:, None]), sizes @ effects / np.sqrt(sizes.sum())]
        if np.median(sizes) < _FEWEST_ROWS or np.abs(scores).max() >= _STANDARD_ERRORS:
            return ""
        return (
            f"Given the other covariates, no source finds that {column} predicts {context.design.response}. "
            "If it only marks the site, drop it from [covariates]."
        )

    def cause_of_disagreement(self) -> list[str]:
        """A warning if the sources' models would agree far better on the target's mean without one column."""
        context, slopes = self._context, self._slopes
        if slopes is None or len(slopes.sizes) < _FEWEST_SOURCES:
            return []
        target = context.target.summary
        predicted = slopes.intercepts + slopes.values @ target.means
        moves = slopes.values * (target.means - slopes.means) * slopes.offered * target.usable
        columns = dict.fromkeys(map(_column_of, context.design.features))
        left = {name: np.std(predicted - moves[:, self._features(name)].sum(axis=1)) for name in columns}
        column = min(left, key=left.__getitem__, default="")
        noise = np.sqrt(np.mean(1 / (slopes.sizes * slopes.to_sds**2)))
        if not column or max(left[column], noise) >= _LEFT * np.std(predicted):
            return []
        return [
            f"Allowing for {column} drives the sources apart: without it, their predictions of "
            f"{context.target_name}'s mean would differ {1 - left[column] / np.std(predicted):.0%} less. "
            "If it only marks the site, as pressure marks altitude, drop it from [covariates]. "
            "`mhdc backtest` with and without it will tell."
        ]

    def _features(self, column: str) -> Flags:
        """Those of a listed covariate, with its lags and squares. It has none if the formula needs it."""
        design = self._context.design
        named = re.compile(rf"(?<!\w){re.escape(column)}(?!\w)")
        optional = column in self._context.plan.covariates and not any(map(named.search, design.terms))
        stored = design.features[: len(design.features) - len(design.squared)]
        own = np.array([optional and _column_of(feature) == column for feature in stored], bool)
        return np.concatenate([own, own[np.asarray(design.squared, int)]])


def _column_of(feature: str) -> str:
    return re.sub(r"^lag\((.*), \d+\)$|^(.*)\[.*\]$", r"\1\2", feature)


def _slopes(context: StudyContext, models: dict[str, Models]) -> _Slopes:
    summaries = [context.sources[name].summary for name in models]
    means = np.array([summary.means for summary in summaries])
    values, offered = np.zeros(means.shape), np.zeros(means.shape, bool)
    intercepts, to_sds = np.zeros(len(models)), np.zeros(len(models))
    for row, (own, summary) in enumerate(zip(models.values(), summaries, strict=True)):
        # With a treatment, the models of the reference arm.
        best = min(own.outcome[:: len(context.design.arms) or 1], key=lambda model: model.spread)
        values[row, best.score.index], intercepts[row] = best.score.values, best.score.intercept
        offered[row, context.design.outcome[best.model]] = True
        offered[row] &= summary.usable if summary.lacking is None else summary.usable & ~summary.lacking
        slope = {"logit": own.centre * (1 - own.centre), "log": own.centre}.get(best.link, 1.0)
        to_sds[row] = max(slope, 1e-12) / max(best.spread, 1e-12)
    return _Slopes(np.array([each.size for each in summaries]), means, offered, intercepts, values, to_sds)
