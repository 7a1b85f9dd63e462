"""A result's long tables."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import polars


def balance_table(document: dict[str, Any]) -> "polars.DataFrame":
    import polars as pl

    balance = document["balance"]
    methods = list(balance["before"])
    table = pl.DataFrame(
        {
            "method": [method for method in methods for _ in balance["covariates"]],
            "covariate": balance["covariates"] * len(methods),
            **{key: balance[key] * len(methods) for key in ("target_mean", "target_sd")},
            **{
                f"mean_{when}": [x for m in methods for x in balance[when][m]] for when in ("before", "after")
            },
        },
        schema_overrides={"method": pl.String, "covariate": pl.String}
        | dict.fromkeys(("target_mean", "target_sd", "mean_before", "mean_after"), pl.Float64),
    )
    return table.with_columns(
        ((pl.col(f"mean_{when}") - pl.col("target_mean")) / pl.col("target_sd")).alias(f"difference_{when}")
        for when in ("before", "after")
    )


def models_table(document: dict[str, Any]) -> "polars.DataFrame":
    """The headline's models, or if it has none, those of the first method that has."""
    import polars as pl

    fits = document["fits"]
    wanted = document["headline"].partition(":")[0].replace("lc-hdc", "hdc")
    kinds = [name.partition(":")[0] for name in fits]
    kind = wanted if wanted in kinds else next(iter(kinds), "")
    rows = [
        (model["source"], model["kind"], model["number"], model["link"], feature, value)
        for name, fit in fits.items()
        if name.partition(":")[0] == kind
        for model in fit["models"]
        for feature, value in model["coefficients"].items()
    ]
    schema = {"source": str, "kind": str, "number": int, "link": str, "feature": str, "coefficient": float}
    return pl.DataFrame(rows, schema=schema, orient="row")
