"""What a source and the target have in common: their rows, their census and their influence sums."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from copy import copy
from typing import Any, Self, TypeVar

import numpy as np

from mhdc_core import messages as m
from mhdc_core.errors import FederationError
from mhdc_core.plan import Plan
from mhdc_core.rows import catalog
from mhdc_core.sample import Design, Sample
from mhdc_core.site_rows import SiteRows
from mhdc_core.sites.influence import RowTerms, sum_influence, sum_powers
from mhdc_core.small_cells import blur_dropped, releasable_features, small_term
from mhdc_core.tables import Table

_T = TypeVar("_T")


class Holder(ABC):
    """One site for the length of one run."""

    rows: SiteRows
    census: m.Census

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
        return self.rows.plan.tuning.min_count

    def answer(self, request: m.Request) -> m.Answer:
        match request:
            case m.ListColumns():
                return catalog(self._table, request.plan)
            case m.SumInfluence():
                terms = [self.row_terms(equation) for equation in request.equations]
                return sum_influence(self.rows, terms, request.variance, self.min_count)
            case m.SumPowers():
                return sum_powers(
                    self.rows, [self.row_terms(e) for e in request.influence.equations], request
                )
        return self._answer(request)

    @abstractmethod
    def _answer(self, request: m.Request) -> m.Answer: ...

    @abstractmethod
    def row_terms(self, equation: m.Evaluate) -> RowTerms: ...

    @abstractmethod
    def _forget_fits(self) -> None: ...

    def _once(self, key: Hashable, make: Callable[[], _T]) -> _T:
        if key not in self._memo:
            self._memo[key] = make()
        made: _T = self._memo[key]
        return made

    def _misdirected(self, request: m.Request) -> FederationError:
        return FederationError(
            f"{self.name} is a {type(self).__name__.lower()} here, and was sent {type(request).__name__}."
        )

    def _small_cell(self, plan: Plan, sample: Sample, design: Design) -> m.Refusal | None:
        least = plan.tuning.min_count
        if len(sample.weights) < least:
            return m.Refusal("min_count", f"it has fewer than {least} usable rows")
        term = small_term(sample, design, least)
        if term is None:
            return None
        return m.Refusal("min_count", f"{term} has a cell with fewer than {least} rows")

    def _take_census(self) -> m.Census:
        rows, sample = self.rows, self.rows.sample
        usable, crossable = releasable_features(sample, rows.design, self.min_count)
        means = rows.features.cross(rows.weights)
        units = rows.count if rows.groups is None else len(np.unique(rows.groups))
        dropped = blur_dropped(sample.dropped, self.min_count)
        return m.Census(
            rows.count, rows.size, units, dropped, sample.notes, usable, crossable, means * usable
        )
