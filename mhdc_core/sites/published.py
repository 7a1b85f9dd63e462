"""A target that has no rows. It can describe itself and give its means, and nothing else."""

from typing import Self

import numpy as np

from mhdc_core.data.formula import nodes
from mhdc_core.data.formula.categorical import fixed_levels
from mhdc_core.data.formula.coding import product_name
from mhdc_core.data.rows import design_of
from mhdc_core.data.rows.categories import comparisons_as_categories, levels_of
from mhdc_core.data.rows.columns import columns_of
from mhdc_core.data.rows.parsed_plan import parse_plan
from mhdc_core.errors import InputError
from mhdc_core.protocol import messages as m
from mhdc_core.protocol.abilities import PLAN_ABILITIES
from mhdc_core.protocol.profiles import SiteSummary
from mhdc_core.sites.target import Target
from mhdc_core.stats.sample import Category, Layout, Scaling, TargetCoordinates
from mhdc_core.stats.support import SupportCells, continuous_covariates
from mhdc_core.study.plan import Plan, by_column
from mhdc_core.study.published import Entry, PublishedTable
from mhdc_core.study.study import Study
from mhdc_core.wording import listing


def target_site(study: Study) -> "Target | PublishedTarget":
    """The study's target, in this process."""
    if study.published is None:
        return Target(study.table(study.target))
    return PublishedTarget(study.target, study.published)


class PublishedTarget:
    """In its summary a feature is `usable` if the table gives its mean, and a census has no `rows`."""

    def __init__(self, name: str, table: PublishedTable) -> None:
        self.name, self._table, self._entries = name, table, table.by_feature()

    def twin(self) -> Self:
        return self

    def answer(self, request: m.Request) -> m.Answer:
        match request:
            case m.ListColumns():
                return m.Catalog(())
            case m.DescribeTarget():
                return self.describe(request.plan)
            case m.DescribeMoments(share=None):
                return self._moments
        return m.Refusal("rows", "it is known only from a published table")

    def describe(self, plan: Plan) -> m.TargetProfile:
        layout, rows = self._layout(plan), self._table.rows or 0
        design = design_of(plan, layout)
        entries = [self._entries.get(name) for name in design.features]
        # The table cannot make the terms orthogonal, but it can centre them and give them a like size.
        centre, scale = np.array([_origin_and_unit(self._entries.get(term)) for term in design.terms]).T
        cuts = np.zeros(0), np.zeros((len(continuous_covariates(design, layout)), 0))
        block = plan.clock.block or 0 if plan.clock else 0
        coordinates = TargetCoordinates(
            layout, centre * design.intercept, np.diag(1 / scale), 0, block, *cuts
        )
        means, variances = np.zeros((2, len(entries) + 1, len(design.terms) + (not design.intercept)))
        for j, entry in enumerate(entries):
            if entry is not None:
                means[j, 0] = (entry.mean - layout.centre[j]) / layout.scale[j]
                variances[j, 0] = (entry.variance or 0.0) / layout.scale[j] ** 2
        self._moments = m.TargetMoments(1.0, max(rows, 1), means, variances)
        known = np.array([entry is not None for entry in entries], dtype=bool)
        notes, described = [], {entry.variable.label for entry in self._table.entries}
        lacking = (each.name for each in design.covariates if not known[each.features].all())
        if unknown := [name for name in lacking if name not in described]:
            notes.append(
                f"{self.name}: its table has no figure for {listing(unknown, 5)}, which the weights "
                "therefore leave as in the sources."
            )
        summary = SiteSummary(rows, max(rows, 1), max(rows, 1), {}, tuple(notes), known, known, means[:-1, 0])
        shares = np.zeros(len(SupportCells(design, coordinates).levels))
        return m.TargetProfile(coordinates, summary, shares, tuple(PLAN_ABILITIES))

    def _layout(self, plan: Plan) -> Layout:
        parsed, declared = parse_plan(plan), by_column(plan.levels)
        whole = {category.name: category for category in self._table.categories}
        categories, scalings = [], {}
        for node in sorted(parsed.factors, key=lambda node: node.label):
            if node.label in whole:
                categories.append(whole[node.label])
            elif levels := fixed_levels(node):
                categories.append(Category(node.label, levels))
            elif (column := nodes.column_behind(node)) in declared:
                categories.append(Category(node.label, declared[column]))
            elif levels := fixed_levels(node):
                categories.append(Category(node.label, levels))
            elif nodes.curve_width(node):
                raise InputError(
                    f"{node.label} is fitted to the target's rows, and a published table has none. "
                    "Use powers such as I(x^2), or pmax(x - 65, 0)."
                )
            elif node.calls("C"):
                raise InputError(
                    f"The published table does not give the levels of {node.label}. Give every level's share "
                    "under [target] means, or list them under [levels]."
                )
            for call in (each for each in nodes.walk(node) if each.calls("scale")):
                entry = self._entries.get(call.parts[0].label)
                if entry is None or not entry.variance:
                    raise InputError(f"{call.label} needs a mean and an SD, under [target] means and sds.")
                scalings[call.label] = Scaling(call.label, entry.mean, entry.variance**0.5)
        categories += comparisons_as_categories(parsed, levels_of(categories), None)
        stored = columns_of(parsed, tuple(categories)).stored
        entries = [self._entries.get(product_name(product)) for product in stored]
        indicator = np.array(
            [
                entry.is_share if entry else all(level is not None for _, level in product)
                for entry, product in zip(entries, stored, strict=True)
            ],
            dtype=bool,
        )
        centre, scale = np.reshape([_origin_and_unit(entry) for entry in entries], (-1, 2)).T
        centre, scale = np.where(indicator, 0.0, centre), np.where(indicator, 1.0, scale)
        return Layout(0, tuple(categories), tuple(scalings.values()), centre, scale, indicator)


def _origin_and_unit(entry: Entry | None) -> tuple[float, float]:
    if entry is None:
        return 0.0, 1.0
    return entry.mean, entry.variance**0.5 if entry.variance else max(abs(entry.mean), 1.0)
