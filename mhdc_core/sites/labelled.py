"""The target's rows that have a response."""

from dataclasses import replace

from mhdc_core.data.rows import design_of
from mhdc_core.data.tables.header import AbsentColumnError
from mhdc_core.errors import InputError
from mhdc_core.protocol import messages as m
from mhdc_core.reasons import Cause
from mhdc_core.sites.source import Source
from mhdc_core.stats.sample import TargetCoordinates
from mhdc_core.study.plan import Plan

_SPARE_ROWS = 3


class LabelledRows(Source):
    """They answer as a source would, but only to be compared with the sources' model."""

    def describe(self, plan: Plan, coordinates: TargetCoordinates, target_rows: int) -> m.Refusal | None:
        """Build the rows and their summary."""
        design = design_of(plan, coordinates.layout)
        way_out = "or take labelled = true out of [target]"
        try:
            sample = self._sample(plan, design, coordinates)
        except AbsentColumnError as error:
            raise InputError(
                f"{self.name} is labelled, but has no column for the response {design.response}. Add the "
                f"responses that were measured there, {way_out}. {error}",
                f"{self.name} is labelled, but has no column for the response {design.response}.",
            ) from None
        needed = len(design.terms) + _SPARE_ROWS
        if len(sample.weights) < needed:
            few = (
                f"fewer than {needed} of its usable rows have"
                if len(sample.weights)
                else "none of its usable rows has"
            )
            raise InputError(
                f"{self.name} is labelled, but {few} the response {design.response}. Add responses, "
                f"{way_out}."
            )
        # Its other rows are the target's own, so they do not count as dropped.
        self._take_rows(plan, design, coordinates, replace(sample, drops={}))
        self.rows.equation.check_response(self.name, self.rows.y)
        self.refusal = (
            self._lacking_arm()
            or self._small_cell(sample, design, plan.tuning.min_count)
            or self._few_effective_rows()
        )
        if 0 < target_rows - sample.rows < self.min_count:
            reason = f"all but a few of its rows are labelled, and those few are under {self.min_count}"
            self.refusal = m.Refusal("min_count", reason, Cause.SMALL_CELL)
        self.summary = self._summarise_rows()
        self.refusal = self.refusal or self._contrast_arms()
        return self.refusal
