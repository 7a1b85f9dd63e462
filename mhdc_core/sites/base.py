"""What a source and the target have in common: their rows, their summary and their influence sums."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from copy import copy
from dataclasses import replace
from typing import Any, Self, TypeVar

import numpy as np

from mhdc_core.arrays import Flags, Ints
from mhdc_core.data.rows import catalog
from mhdc_core.data.rows.arms import arms_at
from mhdc_core.data.tables import Table
from mhdc_core.data.transforms.missing import fewest_values
from mhdc_core.errors import FederationError
from mhdc_core.protocol import messages as m
from mhdc_core.protocol.profiles import SiteSummary
from mhdc_core.protocol.request import Role
from mhdc_core.reasons import Cause
from mhdc_core.sites.single_rows import joined_blocks, without_revealing
from mhdc_core.sites.small_cells import blur_dropped, releasable_features, small_term
from mhdc_core.stats.inference.influence import RowTerms, sum_influence, sum_powers
from mhdc_core.stats.inference.model_comparison import compare_with_model
from mhdc_core.stats.newton import DivergenceError, NotFiniteError
from mhdc_core.stats.sample import Design, Sample, TargetCoordinates
from mhdc_core.stats.site_rows import SiteRows
from mhdc_core.stats.tuning import ModelOptions
from mhdc_core.study.equation import equation_of
from mhdc_core.study.local_plan import LocalPlan
from mhdc_core.study.plan import Plan

_T = TypeVar("_T")


class BaseSite(ABC):
    """One site for the length of one run."""

    role: Role
    # Whether its answers go to someone else's machine.
    is_remote = False
    plan: Plan
    rows: SiteRows
    summary: SiteSummary
    # The features that are not usable because of a small cell, rather than a row's leverage.
    has_small_cell: Flags

    def __init__(self, table: Table) -> None:
        self.name = table.site
        self._table = table
        self._memo: dict[Hashable, Any] = {}
        self._forget_fits()

    def twin(self) -> Self:
        """The same site, for the same study under another minimum count. The two share their work."""
        twin = copy(self)
        twin._forget_fits()
        return twin

    @property
    def min_count(self) -> int:
        return self.plan.tuning.min_count

    def answer(self, request: m.Request) -> m.Answer:
        match request:
            case m.ListColumns():
                plan = request.plan
                columns = (
                    catalog(self._table, plan).columns if plan.all_covariates or not plan.treatment else ()
                )
                return m.Catalog(columns, arms_at(self._table, plan) if self.role is Role.SOURCE else ())
            case m.SumInfluence():
                if request.variance == "block":
                    self.released_blocks()
                terms = [self.row_terms(equation) for equation in request.equations]
                return sum_influence(self.rows, terms, request.variance, self.min_count)
            case m.SumPowers():
                terms = [self.row_terms(equation) for equation in request.influence.equations]
                variance = request.influence.variance
                return sum_powers(self.rows, terms, variance, request.linear, request.quadratic)
            case m.CompareWithModel():
                return self._compare(request)
            case m.Evaluate():
                try:
                    return self._answer(request)
                except NotFiniteError as error:
                    return m.Refusal("finite", error.shareable, Cause.NOT_FINITE)
        return self._answer(request)

    def released_blocks(self) -> Ints:
        """Each row's time block. Every sum by block that the site gives is over one or more whole ones."""
        rows = self.rows
        assert rows.block is not None
        if rows.joined_block is None:
            rows.joined_block = joined_blocks(rows, self.summary.usable) if self.min_count > 1 else rows.block
        return rows.joined_block

    @abstractmethod
    def _answer(self, request: m.Request) -> m.Answer: ...

    @abstractmethod
    def row_terms(self, equation: m.Evaluate) -> RowTerms: ...

    @abstractmethod
    def _forget_fits(self) -> None: ...

    def _compare(self, request: m.CompareWithModel) -> m.ModelComparison | m.Refusal:
        rows, model = self.rows, request.model
        if request.variance == "block" and rows.sample.response is not None:
            self.released_blocks()
        try:
            return compare_with_model(
                rows, model.predict(rows), model.spread, request.start, request.variance, self.min_count
            )
        except (DivergenceError, NotFiniteError):
            return m.Refusal("finite", "the equation has no root on its rows", Cause.NOT_CONVERGED)

    def _once(self, key: Hashable, make: Callable[[], _T]) -> _T:
        if key not in self._memo:
            self._memo[key] = make()
        made: _T = self._memo[key]
        return made

    def _part_from_twin(self, plan: Plan) -> None:
        """A high minimum count changes what is filled, so a twin under another cannot share this work."""
        if plan.keep_missing and fewest_values(plan.tuning.min_count) > fewest_values(1):
            self._memo = self._once(("min_count", plan.tuning.min_count), dict)

    def _misdirected(self, request: m.Request) -> FederationError:
        return FederationError(
            f"{self.name} is a {type(self).__name__.lower()} here, and was sent {type(request).__name__}."
        )

    def _take_rows(self, plan: Plan, design: Design, coordinates: TargetCoordinates, sample: Sample) -> None:
        learners = plan.learners if isinstance(plan, LocalPlan) else {}
        options = ModelOptions(plan.seed, plan.weights is not None or sample.repeats is not None, learners)
        equation = equation_of(plan, design, coordinates)
        self.plan, self.rows = plan, SiteRows(plan.tuning, options, design, coordinates, equation, sample)

    def _few_effective_rows(self) -> m.Refusal | None:
        if self.rows.size >= self.min_count:
            return None
        reason = f"its design weights rest on fewer than {self.min_count} rows"
        return m.Refusal("effective_size", reason, Cause.FEW_ROWS)

    def _small_cell(self, sample: Sample, design: Design, least: int) -> m.Refusal | None:
        if len(sample.weights) < least:
            return m.Refusal("min_count", f"it has fewer than {least} usable rows", Cause.FEW_ROWS)
        found = small_term(sample, design, least)
        if found is None:
            return None
        term, in_response = found
        cause = Cause.SMALL_RESPONSE_CELL if in_response else Cause.SMALL_CELL
        return m.Refusal("min_count", f"{term} has a cell with fewer than {least} rows", cause)

    def _summarise_rows(self) -> SiteSummary:
        rows, sample = self.rows, self.rows.sample
        usable, crossable = releasable_features(sample, rows.design, self.min_count)
        self.has_small_cell = ~usable
        if self.min_count > 1:
            usable, crossable = without_revealing(rows, usable, crossable)
        means = rows.features.cross(rows.weights)
        units = sample.rows if rows.groups is None else len(np.unique(rows.groups))
        if sample.cluster_repeats is not None:
            units = round(float(sample.cluster_repeats.sum()))
        dropped = blur_dropped(sample.drops, self.min_count)
        summary = SiteSummary(
            sample.rows, rows.size, units, dropped, sample.notes, usable, crossable, means * usable
        )
        if (filled := sample.filled) is None:
            return summary
        # A count that is nearly all rows would tell of the few that have a value.
        counts = {
            name: n if sample.rows - n >= self.min_count else sample.rows for name, n in filled.counts.items()
        }
        return replace(summary, filled=counts, lacking=filled.lacking if filled.lacking.any() else None)
