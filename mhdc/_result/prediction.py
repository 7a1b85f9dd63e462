"""The fitted regression at new rows."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mhdc._result.contrast import combine
from mhdc._result.document import FitDocument
from mhdc_core.data.rows import build_terms
from mhdc_core.data.tables import FrameTable
from mhdc_core.errors import InputError
from mhdc_core.stats.inference.distributions import t_quantile
from mhdc_core.stats.inference.estimates import Estimate
from mhdc_core.stats.links import LINKS
from mhdc_core.study.keys import top_section
from mhdc_core.study.plans import read_plan

if TYPE_CHECKING:
    import polars

_LINKS = {"logistic": "logit", "poisson": "log"}


def predict(document: FitDocument, numbers: Estimate, frame: object, level: float) -> "polars.DataFrame":
    """The interval is found on the link's scale, so it stays within the response's range."""
    import polars as pl

    plan = read_plan(top_section(document.study))
    if plan.treatment is not None:
        raise InputError(
            "A study with a treatment estimates means and effects, and predicts nothing. Use tidy()."
        )
    if plan.equation is not None:
        raise InputError(f'The equation "{plan.equation}" does not say what it predicts. Work from coef().')
    plan = replace(plan, covariates=document.covariates, all_covariates=False)
    terms = build_terms(FrameTable("The frame", frame), plan, document.layout)
    index, se, dof = combine(numbers, terms)
    levels, place = np.unique(dof, return_inverse=True)
    half = t_quantile(levels, (1 + level) / 2)[place] * se
    mean = LINKS[_LINKS.get(plan.family, "identity")].mean
    columns = {"prediction": mean(index), "lower": mean(index - half), "upper": mean(index + half)}
    return pl.DataFrame(columns, nan_to_null=True)
