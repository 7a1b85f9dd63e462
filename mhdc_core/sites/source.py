"""A source: rows with a response."""

from dataclasses import replace
from functools import partial

import numpy as np

from mhdc_core.arrays import Flags, Floats, Ints
from mhdc_core.data.rows import build_source, design_of
from mhdc_core.data.transforms.missing import fewest_values
from mhdc_core.errors import InfeasibleError, InputError
from mhdc_core.protocol import messages as m
from mhdc_core.protocol.request import Role
from mhdc_core.protocol.tilting import TILTED_FIT
from mhdc_core.reasons import Cause
from mhdc_core.sites.base import BaseSite
from mhdc_core.sites.lacking import with_predictions
from mhdc_core.sites.single_rows import Fitted, all_fit_together, sparse_enough
from mhdc_core.sites.small_cells import fewest_events
from mhdc_core.stats.calibration.density_ratio import fit_ratio_models
from mhdc_core.stats.calibration.entropy import TiltedWeighting, sum_tilted
from mhdc_core.stats.calibration.fit import WorkingModels, calibrate_source
from mhdc_core.stats.calibration.models import RatioModel
from mhdc_core.stats.calibration.outcome_model import fit_outcome_model
from mhdc_core.stats.calibration.weighting import Weighting
from mhdc_core.stats.calibration.within_source import responses_under_arms
from mhdc_core.stats.inference.influence import RowTerms
from mhdc_core.stats.own_fit import constant_response, fit_own, own_score, own_values
from mhdc_core.stats.sample import Design, Sample, TargetCoordinates, base_pairs
from mhdc_core.stats.site_rows import SiteRows
from mhdc_core.study.equation import is_family
from mhdc_core.study.plan import Plan
from mhdc_core.wording import listed

_FEWEST_ROWS = 20
_ROWS_PER_TERM = 4
_FEWEST_IN_ARM = 5


class Source(BaseSite):
    role = Role.SOURCE
    # Features that its agent keeps out of the outcome models, because of what earlier studies have taken.
    withheld: Ints = np.zeros(0, dtype=np.int64)
    # The input's rows that its agent keeps out of the study, for the same reason.
    left_out: tuple[int, ...] = ()

    def _forget_fits(self) -> None:
        self.working: dict[str, WorkingModels] = {}
        self.weightings: dict[str, Weighting] = {}

    def leave_out(self, rows: tuple[int, ...]) -> None:
        """It must then describe itself anew."""
        self.left_out, self._memo = rows, {}

    def _answer(self, request: m.Request) -> m.Answer:
        match request:
            case m.DescribeSource():
                return self._describe(request)
            case m.FitModels():
                return self._fit_models(request)
            case m.Calibrate():
                try:
                    calibration, self.weightings[request.fit] = self._calibrate(request)
                except InfeasibleError as error:
                    return m.Refusal("overlap", str(error), Cause.NO_OVERLAP)
                return calibration
            case m.SumTilted():
                return sum_tilted(self.rows, request.tilt, request.point)
            case m.SetTilt(tilt=tilt, regression=regression):
                weights, fitted = tilt.weights(self.rows)[0], regression.fitted(self.rows, tilt.index)
                leverage = regression.leverage(self.rows, tilt.index, request.mass * weights)
                self.weightings[TILTED_FIT] = TiltedWeighting(weights, request.mass, fitted, leverage, None)
                return m.Done()
            case m.Evaluate() if request.fits:
                return self.weightings[request.fits[0]].score(self.rows, request.point)
            case m.Evaluate():
                return own_score(self.rows, request.point)
        raise self._misdirected(request)

    def _describe(self, request: m.DescribeSource) -> m.SourceProfile | m.Refusal:
        plan, coordinates = request.plan, request.coordinates
        design = design_of(plan, coordinates.layout)
        sample = self._sample(plan, design, coordinates)
        needed = max(_FEWEST_ROWS, _ROWS_PER_TERM * len(design.terms))
        if len(sample.weights) < needed:
            lost = f" (dropped: {'; '.join(sample.dropped)})" if sample.dropped else ""
            return m.Refusal(
                "rows",
                f"it has fewer than the {needed} usable rows that this model needs{lost}",
                Cause.FEW_ROWS,
            )
        self._take_rows(plan, design, coordinates, sample)
        rows = self.rows
        rows.equation.check_response(self.name, rows.y)
        # No event at all is a finding. A measurement that never moves is a stuck instrument.
        if rows.constant_response and rows.equation.link == "identity":
            return m.Refusal("constant", constant_response(design).text, Cause.CONSTANT_RESPONSE)
        if refusal := self._lacking_arm() or self._small_cell_or_count() or self._few_effective_rows():
            return refusal
        self.summary = self._summarise_rows()
        if refusal := self._contrast_arms():
            return refusal
        own = self._once(("own fit", design.arms and self.summary.crossable.tobytes()), lambda: fit_own(rows))
        rows.cells = self._once(("cells", coordinates.cuts.shape), lambda: rows.cells)
        empty = self._once(("empty", coordinates.cuts.shape), lambda: rows.cells.empty(rows.features))
        if self.summary.lacking is not None:
            empty = empty[~self.summary.lacking[rows.cells.features[empty]]]
        scarce = rows.cells.scarce(rows.features, self.summary.usable, self.min_count)
        return m.SourceProfile(
            self.summary,
            empty,
            scarce,
            own.deff,
            own.beta,
            own.jacobian,
            own.spread,
            own.failure.text if own.failure else "",
            sample.units,
            own.failure.cause if own.failure else None,
            m.ABILITIES,
            binary=is_family(plan) and plan.family == "linear" and bool(np.isin(rows.y, (0, 1)).all()),
            event_rate=float(rows.weights @ rows.y) if self._counts_events() else None,
        )

    def _counts_events(self) -> bool:
        """Whether its expected events choose it. Under design weights, a rate implies no count of rows."""
        plan = self.plan
        if (
            self.min_count <= 1
            or plan.weights is not None
            or not is_family(plan)
            or plan.family == "quantile"
        ):
            return False
        return plan.family == "poisson" or bool(np.isin(self.rows.y, (0, 1)).all())

    def _small_cell_or_count(self) -> m.Refusal | None:
        """Events are held to a lower count than other cells, since refusing by them biases their rate."""
        sample, design = self.rows.sample, self.rows.design
        if not self._counts_events():
            return self._small_cell(sample, design, self.min_count)
        if refusal := self._small_cell(replace(sample, response=None), design, self.min_count):
            return refusal
        refusal = self._small_cell(sample, design, fewest_events(self.min_count))
        return refusal and replace(refusal, rows=sample.rows)

    def _sample(self, plan: Plan, design: Design, coordinates: TargetCoordinates) -> Sample:
        def build() -> Sample:
            sample = build_source(self._table, plan, coordinates.layout, self.left_out)
            if coordinates.moments is None or not len(sample.weights):
                return sample
            return with_predictions(sample, design, coordinates.moments, fewest_values(plan.tuning.min_count))

        self._part_from_twin(plan)
        return self._once("sample", build)

    def _fit_models(self, request: m.FitModels, models: int | None = None) -> m.Models:
        """Of each kind, the first `models`, or all."""
        rows = self.rows
        if (request.usable & ~self.summary.usable).any() or (
            request.crossable & ~self.summary.crossable
        ).any():
            raise InputError(f"{self.name} was asked to use a column that it withholds under min_count.")
        columns = len(base_pairs(rows.design, request.usable, request.crossable)[0])
        columns += sum(int(request.crossable[features].sum()) + 1 for features in rows.design.ratio)
        ratio, failed = self._ratio_models(request, columns, models)
        arms = len(rows.design.arms)
        # A model of one arm is a product of its features with that arm.
        usable = (request.crossable if arms else request.usable).copy()
        usable[self.withheld] = False
        numbers = range(len(rows.design.outcome))[: models and models * (arms or 1)]
        outcome = [fitted for model in numbers if (fitted := self._outcome_model(model, usable))]
        notes = tuple(
            f"{self.name}: density-ratio model {model + 1} was dropped, since no weights of its form bring "
            "the rows near the target's means. The fit leans on the other models."
            for model in failed
        )
        notes += self._given_up(numbers, usable)
        answer = m.Models(
            tuple(ratio), tuple(pair[0] for pair in outcome), float(rows.weights @ rows.y), notes
        )
        self.working[request.fit] = WorkingModels(request, answer, [pair[1] for pair in outcome])
        return answer

    def _ratio_models(
        self, request: m.FitModels, columns: int, models: int | None
    ) -> tuple[list[RatioModel], list[int]]:
        """Towards the whole target, they are fitted once for all methods and twins that ask the same."""
        fit, target = partial(fit_ratio_models, self.rows, request, columns, models), request.target_moments
        if request.share is not None or target.variances is None:
            return fit()
        index = np.flatnonzero(request.crossable)
        arrays = (index, target.means[index, 0], target.variances[index, 0])
        key = ("ratio", models, columns, request.deff, target.size, *(each.tobytes() for each in arrays))
        return self._once(key, fit)

    def _given_up(self, models: range, usable: Flags) -> tuple[str, ...]:
        """A note if a model was refitted. It names no column, since the response chose them."""
        if all(self._outcome_model(each, usable) is self._first_fit(each, usable)[1] for each in models):
            return ()
        return (f"{self.name}: an outcome model has fewer columns, since more would single out a row.",)

    def _first_fit(self, model: int, usable: Flags) -> tuple[Ints, Fitted]:
        features = self.rows.design.outcome[model]
        index = features[usable[features]]
        key = ("outcome", model, index.tobytes())
        return index, self._once(key, lambda: fit_outcome_model(self.rows, model, index))

    def _outcome_model(self, model: int, usable: Flags) -> Fitted:
        index, fitted = self._first_fit(model, usable)
        if self.min_count <= 1 or all_fit_together(self.rows, self.summary.usable):
            return fitted

        def releasable() -> Fitted:
            arms = len(self.rows.design.arms) or 1
            others = [self._outcome_model(other, usable) for other in range(model % arms, model, arms)]
            earlier = np.concatenate([index[:0], *(each[0].score.index for each in others if each)])
            return sparse_enough(
                self.rows, fitted, index, earlier, lambda rows, kept: fit_outcome_model(rows, model, kept)
            )

        return self._once(("releasable outcome", model, usable.tobytes()), releasable)

    def _lacking_arm(self) -> m.Refusal | None:
        rows, least = self.rows, max(self.min_count, _FEWEST_IN_ARM)
        counts = {name: rows.in_arm(arm).sum() for arm, name in enumerate(rows.design.arms)}
        if not (few := [name for name, count in counts.items() if count < least]):
            return None
        reason = f"it has under {least} rows with {self.plan.treatment} = {listed(few)}, and needs every arm"
        return m.Refusal("rows", reason, Cause.MISSING_ARM)

    def _contrast_arms(self) -> m.Refusal | None:
        """Give each row its stand-ins for the response under every arm."""
        rows, usable = self.rows, self.summary.crossable
        if not rows.design.arms:
            return None
        models = [self._outcome_model(arm, usable) for arm in range(len(rows.design.arms))]
        predictions = [fitted[1] if fitted else None for fitted in models]
        try:
            values = self._once(
                ("arms", usable.tobytes()), lambda: responses_under_arms(rows, predictions, usable)
            )
        except InfeasibleError:
            reason = "its arms' covariates do not overlap, so no weights make them alike"
            return m.Refusal("overlap", reason, Cause.NO_OVERLAP)
        rows.sample = replace(rows.sample, under_arms=values)
        return None

    def _calibrate(self, request: m.Calibrate) -> tuple[m.Calibration, Weighting]:
        return calibrate_source(self.rows, self.working[request.fit], request.moments, request.point)

    def input_weights(self, fit: str) -> dict[str, Floats]:
        """A fit's weight for each row of the input, by site. No request gives them."""
        weighting = self.weightings[fit]
        return {self.name: self.rows.by_input_row(weighting.mass * weighting.weights)}

    def row_terms(self, equation: m.Evaluate) -> RowTerms:
        rows = self.rows
        if not equation.fits:
            return RowTerms(rows.weights * rows.size, own_values(rows, equation.point), np.zeros(1))
        weighting = self.weightings[equation.fits[0]]
        residuals = weighting.residuals(rows, equation.point)
        weights = weighting.mass * weighting.weights
        for own, span in self._own_rows():
            if own.sample.filled is not None:
                residuals[span] -= own.fill_terms(weights[span], weighting.fitted[span])
        return RowTerms(weights, residuals, weighting.leverage, weighting.gram_correction)

    def _own_rows(self) -> list[tuple[SiteRows, slice]]:
        """Each site's rows, and where they lie among these."""
        return [(self.rows, slice(None))]
