"""From a site's table and a plan to the numbers that the estimators use."""

from mhdc_core.data.rows.build import build_source, build_target, build_terms, read_new_rows
from mhdc_core.data.rows.catalogs import catalog, choose_covariates
from mhdc_core.data.rows.design import design_of
from mhdc_core.data.rows.parsed_plan import columns_read
from mhdc_core.data.rows.time_columns import guess_time_columns
from mhdc_core.data.rows.units import check_units

__all__ = [
    "build_source",
    "build_target",
    "build_terms",
    "catalog",
    "check_units",
    "choose_covariates",
    "columns_read",
    "design_of",
    "guess_time_columns",
    "read_new_rows",
]
