"""The names of the features, and which of them each working model uses."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from mhdc_core.arrays import Flags, Ints
from mhdc_core.data.formula.coding import Product, product_name
from mhdc_core.data.formula.nodes import curve_width
from mhdc_core.data.rows.columns import FeatureSet, ModelColumns, columns_of
from mhdc_core.data.rows.parsed_plan import ParsedPlan, parse_plan
from mhdc_core.errors import InputError
from mhdc_core.stats.sample import Design, Layout
from mhdc_core.study.plan import Plan


def design_of(plan: Plan, layout: Layout) -> Design:
    parsed = parse_plan(plan)
    design = _design(parsed, columns_in(parsed, layout), layout.indicator.tobytes())
    if plan.treatment is None:
        return design
    return replace(design, arms=plan.arms, outcome=tuple(each for each in design.outcome for _ in plan.arms))


def columns_in(parsed: ParsedPlan, layout: Layout) -> ModelColumns:
    columns = columns_of(parsed, layout.categories)
    if not len(columns.stored) == len(layout.centre) == len(layout.scale) == len(layout.indicator):
        raise InputError(
            "The target's columns do not belong to this study. Run the same version of mhdc at every site."
        )
    return columns


def squared_features(columns: ModelColumns, indicator: Flags) -> Ints:
    squarable = np.array(columns.squarable, dtype=np.int64)
    return squarable[~indicator[squarable]]


def _category_of(product: Product) -> str | None:
    if not product or product[-1][1] is None or curve_width(product[-1][0]):
        return None
    if any(level is not None for _, level in product[:-1]):
        return None
    return ":".join(node.label for node, _ in product)


@lru_cache(maxsize=16)
def _design(parsed: ParsedPlan, columns: ModelColumns, indicator: bytes) -> Design:
    names = [product_name(product) for product in columns.stored]
    squared = squared_features(columns, np.frombuffer(indicator, dtype=bool)).tolist()
    square_of = {base: len(names) + place for place, base in enumerate(squared)}

    def index(model: FeatureSet) -> Ints:
        squares = (square_of[base] for base in model.squares if base in square_of)
        places = np.array(sorted([*model.stored, *squares]), dtype=np.int64)
        # Every caller gets this same array from the cache.
        places.flags.writeable = False
        return places

    return Design(
        response=parsed.response.label,
        terms=tuple(map(product_name, columns.terms)),
        intercept=parsed.formula.intercept,
        features=(*names, *(f"{names[base]}^2" for base in squared)),
        covariates=columns.covariates,
        ratio=tuple(map(index, columns.ratio)),
        outcome=tuple(map(index, columns.outcome)),
        basis=index(columns.basis),
        squared=tuple(squared),
        term_categories=tuple(map(_category_of, columns.terms)),
    )
