"""The fitted regression at new rows."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from mhdc._result.contrast import combine
from mhdc_core.data.rows import build_terms
from mhdc_core.data.tables import FrameTable
from mhdc_core.errors import InputError
from mhdc_core.stats.inference.distributions import t_quantile
from mhdc_core.stats.inference.estimates import Estimate
from mhdc_core.stats.links import LINKS
from mhdc_core.stats.sample import Category, Layout, Scaling, Unit
from mhdc_core.study.keys import top_section
from mhdc_core.study.plans import read_plan

if TYPE_CHECKING:
    import polars

_LINKS = {"logistic": "logit", "poisson": "log"}


def predict(document: dict[str, Any], numbers: Estimate, frame: object, level: float) -> "polars.DataFrame":
    """The interval is found on the link's scale, so it stays within the response's range."""
    import polars as pl

    plan = read_plan(top_section(document["study"]))
    if plan.equation is not None:
        raise InputError(f'The equation "{plan.equation}" does not say what it predicts. Work from coef().')
    plan = replace(plan, covariates=tuple(document["covariates"]), all_covariates=False)
    terms = build_terms(FrameTable("The frame", frame), plan, _layout(document["layout"]))
    index, se, dof = combine(numbers, terms)
    levels, place = np.unique(dof, return_inverse=True)
    half = t_quantile(levels, (1 + level) / 2)[place] * se
    mean = LINKS[_LINKS.get(plan.family, "identity")].mean
    columns = {"prediction": mean(index), "lower": mean(index - half), "upper": mean(index + half)}
    return pl.DataFrame(columns, nan_to_null=True)


def _layout(entry: dict[str, Any]) -> Layout:
    return Layout(
        entry["step"],
        msgspec.convert(entry["categories"], tuple[Category, ...]),
        msgspec.convert(entry["scalings"], tuple[Scaling, ...]),
        np.array(entry["centre"], dtype=np.float64),
        np.array(entry["scale"], dtype=np.float64),
        np.array(entry["indicator"], dtype=bool),
        msgspec.convert(entry["units"], tuple[Unit, ...]),
    )
