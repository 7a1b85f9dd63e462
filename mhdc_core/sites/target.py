"""The target: rows without a response."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.data.rows import build_target, design_of
from mhdc_core.data.rows.labelled import partly_labelled
from mhdc_core.data.rows.ranges import find_ranges
from mhdc_core.data.transforms.missing import fewest_values
from mhdc_core.errors import InputError
from mhdc_core.protocol import messages as m
from mhdc_core.protocol.request import Role
from mhdc_core.protocol.tilting import TILTED_FIT
from mhdc_core.reasons import Cause
from mhdc_core.sites.base import BaseSite
from mhdc_core.sites.labelled import LabelledRows
from mhdc_core.sites.lacking import target_moments
from mhdc_core.sites.small_cells import blur_small_levels
from mhdc_core.stats.calibration.constraints import Constraints, build_constraints
from mhdc_core.stats.calibration.density_ratio import inverse_ratios
from mhdc_core.stats.calibration.models import Share
from mhdc_core.stats.calibration.predictions import predict
from mhdc_core.stats.calibration.product_columns import ProductColumns
from mhdc_core.stats.calibration.shares import log_share, mixture_component
from mhdc_core.stats.inference.influence import RowTerms
from mhdc_core.stats.inference.time_blocks import block_width
from mhdc_core.stats.sample import Sample, TargetCoordinates, base_pairs
from mhdc_core.stats.support import target_cuts
from mhdc_core.stats.whitening import find_whitening
from mhdc_core.study.plan import Plan, without_min_count

_SPARE_ROWS = 3
_MANY_LOST = 0.05


@dataclass(frozen=True)
class _Described:
    """A fit whose constraints the target has summarised, and whose projection is yet to come."""

    constraints: Constraints
    share: Floats
    weights: Floats


class Target(BaseSite):
    role = Role.TARGET
    labelled: LabelledRows

    def _forget_fits(self) -> None:
        self._described: dict[str, _Described] = {}
        # π(x) (offset + θ'U)(x) for each fit, n × k.
        self._parts: dict[str, Floats] = {}

    def _answer(self, request: m.Request) -> m.Answer:
        match request:
            case m.DescribeTarget():
                return self._describe(request.plan)
            case m.SplitTarget():
                return m.Split(
                    tuple(mixture_component(self.rows, self.summary.crossable, s) for s in request.sources)
                )
            case m.DescribeMoments():
                return self._describe_moments(request.share)
            case m.DescribeModels():
                return self._describe_models(request)
            case m.SetProjection():
                return self._set_projection(request)
            case m.SetTilt():
                # The sources sum the whole of S, so the target's own part of it is taken away.
                own = self.rows.equation.target(self.rows.z, request.point)
                self._parts[TILTED_FIT] = request.regression.fitted(self.rows, request.tilt.index) - own
                return m.Done()
            case m.Evaluate():
                rows = self.rows
                jacobian = rows.equation.target_jacobian(rows.z, request.point, rows.weights)
                return m.Score(rows.weights @ self._values(request), jacobian, None)
        raise self._misdirected(request)

    def _describe(self, plan: Plan) -> m.TargetProfile | m.Refusal:
        self._part_from_twin(plan)
        layout, sample = self._once("sample", lambda: build_target(self._table, plan))
        design = design_of(plan, layout)
        if len(sample.weights) < len(design.terms) + _SPARE_ROWS:
            raise InputError(
                f"{self.name} has too few usable rows for {len(design.terms)} terms: it needs "
                f"{len(design.terms) + _SPARE_ROWS}. Widen the period, or shorten the formula."
            )
        centre, whitening = self._once("whitening", lambda: find_whitening(self.name, sample, design))
        refusal = self._small_cell(sample, design, plan.tuning.min_count)
        if refusal is not None:
            return refusal
        width = 0
        if sample.time is not None and plan.clock is not None:
            width = plan.clock.block or block_width(sample.time, layout.step)
        outside = max(plan.tuning.min_count, 10)
        cuts = self._once(("cuts", outside), lambda: target_cuts(sample, design, layout, outside))
        coordinates = TargetCoordinates(layout, centre, whitening, 0, width, *cuts)
        if plan.keep_missing:
            least = fewest_values(plan.tuning.min_count)
            moments = self._once("moments", lambda: target_moments(sample, design, layout, least))
            coordinates = replace(coordinates, moments=moments)
        ranges = self._once("ranges", lambda: find_ranges(plan, design, layout, sample))
        true_means = self._once("means", lambda: sample.features.cross(sample.weights))
        sample, blurred = blur_small_levels(sample, design, layout, plan.tuning.min_count)
        self._take_rows(plan, design, coordinates, sample)
        if refusal := self._few_effective_rows():
            return refusal
        summary = replace(self._summarise_rows(), incomplete=_many_incomplete(sample))
        # An agent does not read the response of a target that is not labelled.
        unused = not (self.is_remote or plan.labelled)
        if unused and (note := self._once("responses", lambda: partly_labelled(self._table, plan, sample))):
            summary = replace(summary, notes=(*summary.notes, note))
        # A blurred column is right on average only, so it may enter nothing but linear functions.
        self.summary = replace(summary, crossable=summary.crossable & ~blurred)
        shares = self.rows.cells.level_shares(true_means, self.summary.usable & ~blurred)
        profile = m.TargetProfile(
            coordinates, self.summary, shares, m.ABILITIES, weight_total=sample.weight_total, ranges=ranges
        )
        if not plan.labelled:
            return profile
        # The analyst who holds the target's file may see its responses.
        own = plan if self.is_remote else without_min_count(plan)
        self.labelled = self._once("labelled", lambda: LabelledRows(self._table)).twin()
        refusal = self.labelled.describe(own, coordinates, sample.rows)
        return replace(profile, labelled=None if refusal else self.labelled.summary, labelled_refusal=refusal)

    def _compare(self, request: m.CompareWithModel) -> m.ModelComparison | m.Refusal:
        return self.labelled._compare(request) if request.labelled else super()._compare(request)

    def _under(self, share: Share | None) -> tuple[Floats, Floats]:
        """π at each row, and the rows' weights under it."""
        part = np.exp(log_share(self.rows, share))
        weights = self.rows.weights * part
        return part, weights / weights.sum()

    def _too_narrow(self, weights: Floats) -> m.Refusal | None:
        if self.rows.size_under(weights) >= self.min_count - 1e-9:
            return None
        return m.Refusal(
            "effective_size",
            f"its part of the target rests on fewer than {self.min_count} rows",
            Cause.FEW_ROWS,
        )

    def _describe_moments(self, share: Share | None) -> m.TargetMoments | m.Refusal:
        rows, summary = self.rows, self.summary
        part, weights = self._under(share)
        if refusal := self._too_narrow(weights):
            return refusal
        shape = (rows.features.shape[1] + 1, rows.multipliers.shape[1])
        needed = np.zeros(shape, dtype=bool)
        needed[:-1, 0] = summary.usable
        needed[base_pairs(rows.design, summary.usable, summary.crossable)] = True
        moments = ProductColumns.of(rows.features, rows.multipliers, *np.nonzero(needed)).moments(weights)
        means, variances = np.zeros(shape), np.zeros(shape)
        means[needed], variances[needed] = moments.means, moments.variances
        mass = 1.0 if share is None else float(rows.weights @ part)
        return m.TargetMoments(mass, rows.size_under(weights), means, variances if share is None else None)

    def _describe_models(self, request: m.DescribeModels) -> m.ModelMoments | m.Refusal:
        rows, models = self.rows, request.models
        part, weights = self._under(request.share)
        if refusal := self._too_narrow(weights):
            return refusal
        inverse = inverse_ratios(rows, models.ratio, request.share)
        ratio_means = weights @ inverse
        predictions = [predict(rows, model) for model in models.outcome]
        usable, crossable = request.usable & self.summary.usable, request.crossable & self.summary.crossable
        built = build_constraints(
            rows, models, inverse / ratio_means, predictions, usable, crossable, request.point
        )
        self._described[request.fit] = _Described(built, part, weights)
        first, soft = built.base_multipliers, built.soft
        ratio_part = ProductColumns.of(
            rows.features,
            soft.multipliers[:, first:],
            soft.feature[built.base :],
            soft.multiplier[built.base :] - first,
        )
        return m.ModelMoments(ratio_means, ratio_part.moments(weights), weights @ built.proxies)

    def _set_projection(self, request: m.SetProjection) -> m.Done:
        described, projection = self._described.pop(request.fit), request.projection
        built = described.constraints
        soft_part = built.soft.take(projection.index) @ projection.values
        free_part, soft_part = built.from_axes(built.free_part(projection.free)), built.from_axes(soft_part)
        fitted = built.offset + free_part + soft_part - described.weights @ soft_part
        self._parts[request.fit] = described.share[:, None] * fitted
        return m.Done()

    def _values(self, equation: m.Evaluate) -> Floats:
        values = self.rows.equation.target(self.rows.z, equation.point)
        for fit in equation.fits:
            values = values + self._parts[fit]
        return values

    def row_terms(self, equation: m.Evaluate) -> RowTerms:
        rows = self.rows
        leverage = self._once("leverage", lambda: rows.weights * (rows.whitened**2).sum(axis=1))
        values = self._values(equation)
        if rows.sample.filled is not None:
            values = values + rows.fill_terms(rows.weights, values)
        return RowTerms(rows.weights, values, leverage[:, None])


def _many_incomplete(sample: Sample) -> dict[str, int]:
    """The rows that were dropped for lacking each column, if in all they are enough for a caution."""
    lost = Counter[str]()
    for reason, count in sample.drops.items():
        if reason.lacks:
            lost[reason.lacks] += count
    return dict(lost) if lost.total() > _MANY_LOST * (lost.total() + sample.rows) else {}
