"""A result's long tables."""

from typing import TYPE_CHECKING

import numpy as np

from mhdc._result.document import FitDocument
from mhdc._result.quantities import TOTAL

if TYPE_CHECKING:
    import polars


def balance_table(document: FitDocument) -> "polars.DataFrame":
    import polars as pl

    balance = document.balance
    size, methods = len(balance.covariates), list(balance.before)
    table = pl.DataFrame(
        {
            "method": pl.Series([method for method in methods for _ in range(size)], dtype=pl.String),
            "covariate": pl.Series(balance.covariates * len(methods), dtype=pl.String),
            "target_mean": np.tile(balance.target_mean, len(methods)),
            "target_sd": np.tile(balance.target_sd, len(methods)),
            "mean_before": np.ravel([balance.before[method] for method in methods]),
            "mean_after": np.ravel([balance.after[method] for method in methods]),
        },
        nan_to_null=True,
    )
    return table.with_columns(
        ((pl.col(f"mean_{when}") - pl.col("target_mean")) / pl.col("target_sd")).alias(f"difference_{when}")
        for when in ("before", "after")
    )


def models_table(document: FitDocument) -> "polars.DataFrame":
    """The headline's models, or if it has none, those of the first method that has."""
    import polars as pl

    fits = document.headline_fits or document.fits_of(next(iter(document.fits), ""))
    rows = [
        (model.source, model.kind, model.number, model.link, feature, value)
        for fit in fits.values()
        for model in fit.models
        for feature, value in model.coefficients.items()
    ]
    schema = {"source": str, "kind": str, "number": int, "link": str, "feature": str, "coefficient": float}
    return pl.DataFrame(rows, schema=schema, orient="row")


def quantity_fields(document: FitDocument) -> dict[str, "polars.Series"]:
    """Further columns for a table with a row for each estimate and term: those of the kinds that it has."""
    import polars as pl

    found = {
        (method, each.term, each.quantity == TOTAL): each
        for method, listed in (document.quantities or {}).items()
        for each in listed
    }
    columns = {}
    for is_total in sorted({key[2] for key in found}):
        cells = [found.get((method, t, is_total)) for method in document.intervals for t in document.terms]
        stem = TOTAL if is_total else "value"
        names = {"value": stem, "lower": f"{stem}_lower", "upper": f"{stem}_upper"}
        for field, name in (names if is_total else {"quantity": "quantity", **names}).items():
            columns[name] = pl.Series([each and getattr(each, field) for each in cells])
    return columns
