"""The names of the features, and which of them each working model uses."""

from functools import lru_cache

import numpy as np

from mhdc_core.arrays import Flags, Ints
from mhdc_core.data.formula.coding import product_name
from mhdc_core.data.rows.columns import Columns, Selection, columns_of
from mhdc_core.data.rows.recipe import Recipe, recipe_of
from mhdc_core.errors import InputError
from mhdc_core.stats.sample import Design, Layout
from mhdc_core.study.plan import Plan


def design_of(plan: Plan, layout: Layout) -> Design:
    recipe = recipe_of(plan)
    return _design(recipe, columns_in(recipe, layout), layout.indicator.tobytes())


def columns_in(recipe: Recipe, layout: Layout) -> Columns:
    columns = columns_of(recipe, layout.categories)
    if not len(columns.stored) == len(layout.centre) == len(layout.scale) == len(layout.indicator):
        raise InputError(
            "The target's columns do not belong to this study. Run the same version of mhdc at every site."
        )
    return columns


def squared_features(columns: Columns, indicator: Flags) -> Ints:
    squarable = np.array(columns.squarable, dtype=np.int64)
    return squarable[~indicator[squarable]]


@lru_cache(maxsize=16)
def _design(recipe: Recipe, columns: Columns, indicator: bytes) -> Design:
    names = [product_name(product) for product in columns.stored]
    squared = squared_features(columns, np.frombuffer(indicator, dtype=bool)).tolist()
    square_of = {base: len(names) + place for place, base in enumerate(squared)}

    def index(model: Selection) -> Ints:
        squares = (square_of[base] for base in model.squares if base in square_of)
        places = np.array(sorted([*model.stored, *squares]), dtype=np.int64)
        # Every caller gets this same array from the cache.
        places.flags.writeable = False
        return places

    return Design(
        response=recipe.response.label,
        terms=tuple(map(product_name, columns.terms)),
        intercept=recipe.formula.intercept,
        features=(*names, *(f"{names[base]}^2" for base in squared)),
        covariates=columns.covariates,
        ratio=tuple(map(index, columns.ratio)),
        outcome=tuple(map(index, columns.outcome)),
        basis=index(columns.basis),
    )
