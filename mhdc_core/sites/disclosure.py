"""Requests that are well formed, but whose sums would rest on a few rows."""

from contextlib import suppress

import numpy as np

from mhdc_core.arrays import Flags, Floats, Ints
from mhdc_core.data.formula import nodes
from mhdc_core.data.rows.parsed_plan import parse_plan
from mhdc_core.protocol import messages as m
from mhdc_core.reasons import Cause
from mhdc_core.sites.base import BaseSite
from mhdc_core.sites.small_cells import small_pair
from mhdc_core.sites.target import Target
from mhdc_core.stats.calibration.density_ratio import inverse_ratios
from mhdc_core.stats.calibration.models import Share
from mhdc_core.stats.calibration.predictions import predict
from mhdc_core.stats.calibration.shares import log_share
from mhdc_core.stats.inference.model_comparison import own_point
from mhdc_core.stats.newton import DivergenceError, NotFiniteError
from mhdc_core.stats.own_fit import own_values
from mhdc_core.stats.sample import Layout
from mhdc_core.stats.score import Point
from mhdc_core.stats.summaries import effective_size

# With fewer, the sum of their outer products can be taken apart again.
_FEWEST_CLUSTERS = 5
# Residuals are no weights, and honest ones have long tails. So they get the looser test of one row's part.
_LARGEST_PART = 0.9
# Sources must know a rare level's name to be weighted away from it. Many such names are a list of people.
_RARE_NAMES = 5
_FEW_CLUSTERS = m.Refusal("min_count", f"it has fewer than {_FEWEST_CLUSTERS} clusters", Cause.FEW_UNITS)


def disclosure_refusal(site: BaseSite, request: m.Request) -> m.Refusal | None:
    """A refusal, if a share, a model or a point that the request names would single out rows."""
    least = site.min_count
    if least <= 1:
        return None
    narrow = _refusal(least)
    rows = site.rows
    # Where the equation has no value, the site gives no sum.
    with np.errstate(all="ignore"), suppress(NotFiniteError):
        match request:
            case m.FitModels(share=Share() as share):
                if _narrow(rows.weights * np.exp(log_share(rows, share)), least):
                    return narrow
            case m.DescribeModels():
                weights = rows.weights * np.exp(log_share(rows, request.share))
                inverse = inverse_ratios(rows, request.models.ratio, request.share)
                if any(_narrow(weights * column, least) for column in inverse.T):
                    return narrow
                if any(
                    _dominated(weights, predict(rows, model)[:, None]) for model in request.models.outcome
                ):
                    return narrow
            case m.SumTilted() | m.SetTilt() if not isinstance(site, Target):
                return _tilt_refusal(site, request)
            case m.Evaluate() | m.Calibrate() if _thin_kernel(site, request.point):
                return narrow
            case m.Evaluate():
                terms = site.row_terms(request)
                if _dominated(terms.weights, terms.values):
                    return narrow
            case m.CompareWithModel() if request.labelled and isinstance(site, Target):
                return site.labelled.refusal or _comparison_refusal(site.labelled, request)
            case m.CompareWithModel():
                return _comparison_refusal(site, request)
            case m.SumPowers():
                return disclosure_refusal(site, request.influence)
            case m.SumInfluence():
                if request.variance == "cluster" and site.summary.units < _FEWEST_CLUSTERS:
                    return _FEW_CLUSTERS
                return next(
                    filter(None, (disclosure_refusal(site, each) for each in request.equations)), None
                )
    return None


def _tilt_refusal(site: BaseSite, request: m.SumTilted | m.SetTilt) -> m.Refusal | None:
    rows, least, index = site.rows, site.min_count, request.tilt.index
    if pair := small_pair(rows.sample, rows.design, index, least):
        return m.Refusal("min_count", f"{pair} has a cell with fewer than {least} rows", Cause.SMALL_CELL)
    weights = request.tilt.weights(rows)[0]
    if _narrow(weights, least):
        return _refusal(least)
    if isinstance(request, m.SetTilt) or request.point is None:
        return None
    if not site.summary.crossable[index].all():
        name = rows.design.features[index[~site.summary.crossable[index]][0]]
        reason = f"{name} by a term has a cell with fewer than {least} rows"
        return m.Refusal("min_count", reason, Cause.SMALL_CELL)
    if _thin_kernel(site, request.point) or _dominated(weights, own_values(rows, request.point)):
        return _refusal(least)
    return None


def _comparison_refusal(site: BaseSite, request: m.CompareWithModel) -> m.Refusal | None:
    rows, model = site.rows, request.model
    if not all(site.summary.usable[each.score.index].all() for each in model.models):
        return m.Refusal("min_count", "the model uses a column that it withholds", Cause.SMALL_CELL)
    mean = model.predict(rows)
    columns = (mean - np.median(mean, axis=0)).reshape(len(mean), -1).T
    if any(each.any() and _dominated(rows.weights, each[:, None]) for each in columns):
        return _refusal(site.min_count)
    if rows.sample.response is None:
        return None
    if request.variance == "cluster" and site.summary.units < _FEWEST_CLUSTERS:
        return _FEW_CLUSTERS
    with suppress(DivergenceError):
        if site.plan.quantile and _thin_kernel(site, own_point(rows, request.start.beta, model.spread)[0]):
            return _refusal(site.min_count)
    return None


def profile_refusal(site: BaseSite, profile: m.Answer) -> m.Refusal | None:
    """A refusal, if a site's first answer would itself show a few rows."""
    if isinstance(profile, m.TargetProfile) and (name := _revealing_column(site, profile.coordinates.layout)):
        return m.Refusal(
            "min_count",
            f"describing {name} would show values of fewer than {site.min_count} rows",
            Cause.SMALL_CELL,
        )
    if isinstance(profile, m.SourceProfile):
        # The Jacobian of its own fit is a sum at the plan's bandwidth, like any other.
        rows = site.rows
        bandwidth = site.plan.tuning.bandwidth or rows.equation.bandwidth(profile.spread, rows.size)
        if _thin_kernel(site, Point(profile.own_fit, bandwidth)):
            return _refusal(site.min_count)
    return None


def _revealing_column(site: BaseSite, layout: Layout) -> str | None:
    """A layout names every level and scales every column, withheld or not."""
    rows, least = site.rows, site.min_count
    if least <= 1:
        return None
    for category in layout.categories:
        if len(category.levels) > max(_RARE_NAMES, rows.count / least):
            return category.name

    def blurred(index: Ints) -> Flags:
        columns = rows.features.take(index)
        return np.asarray((np.ptp(columns, axis=0) == 0) & (columns[0] > 0) & (columns[0] < 1))

    for covariate in rows.design.covariates:
        if len(covariate.levels) > _RARE_NAMES and blurred(covariate.features).sum() > _RARE_NAMES:
            return covariate.name
    # A column of the file may be nearly constant by nature. One that is computed may be built to be.
    plain = {node.label for node in parse_plan(site.plan).covariates if nodes.unlag(node)[0].kind == "column"}
    for j in np.flatnonzero((layout.centre != 0) | (layout.scale != 1)):
        name = rows.design.features[j]
        if name not in plain and (
            site.has_small_cell[j] or (layout.indicator[j] and blurred(np.array([j]))[0])
        ):
            return name
    return None


def _refusal(least: int) -> m.Refusal:
    return m.Refusal(
        "effective_size", f"a sum that was asked of it rests on fewer than {least} rows", Cause.FEW_ROWS
    )


def _narrow(weights: Floats, least: int) -> bool:
    return not effective_size(weights / weights.max()) >= least - 1e-9


def _dominated(weights: Floats, values: Floats) -> bool:
    """Whether one row makes up nearly all of the sum of the rows' sizes."""
    sizes = weights * np.abs(values).sum(axis=1)
    return not sizes.max() <= _LARGEST_PART * sizes.sum()


def _thin_kernel(site: BaseSite, point: Point) -> bool:
    """A quantile's Jacobian sums over the rows near the fitted line, which a small bandwidth makes few."""
    rows = site.rows
    if site.plan.quantile is None or rows.sample.response is None:
        return False
    distances = ((rows.y - rows.z @ point.beta) / point.bandwidth) ** 2
    return _narrow(rows.weights * np.exp((distances.min() - distances) / 2), site.min_count)
