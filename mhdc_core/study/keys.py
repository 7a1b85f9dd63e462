"""The keys of a study file. A new key joins its table here, and is read and written in `plans`."""

from dataclasses import fields

from mhdc_core.errors import InputError
from mhdc_core.stats.tuning import Tuning
from mhdc_core.study.section import Section

FORMAT = 1
FAMILIES = ("linear", "logistic", "poisson", "quantile")
VARIANCES = ("paper", "robust", "cluster", "block")
SOLVERS = ("native", "cvxpy")

READ_KEYS = ("skip", "separator", "decimal", "encoding", "sheet")
SITE_TIME_KEYS = ("column", "columns", "format", "zone", "stamp")
SITE_KEYS = ("file", "columns", "read", "missing", "time")

_VALUES = ("format", "formula", "family", "quantile", "equation", "where", "seed", "methods", "variance")
_TABLES = {
    "covariates": ("columns", "lags", "squares"),
    "models": ("ratio", "outcome", "basis"),
    "time": (*SITE_TIME_KEYS, "from", "to", "block"),
    "design": ("cluster", "weights"),
    "tuning": tuple(field.name for field in fields(Tuning)),
    "target": ("name", *SITE_KEYS),
    "table": ("file", "site", "exclude", "min_rows"),
    "missing": ("codes", "as_level"),
    "read": READ_KEYS,
}
# In TOML a key that is added at the end of a file falls into the last table.
_HOMES = {
    **{key: f"under [{table}]" for table, keys in reversed(_TABLES.items()) for key in keys},
    **dict.fromkeys(_VALUES, "at the top of the file, above every [table]"),
}


def top_section(values: object) -> Section:
    # The format comes first, since a newer one explains any unknown key.
    version = values.get("format") if isinstance(values, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"The study has format {version}, which is newer than this mhdc reads ({FORMAT}). Upgrade mhdc."
        )
    if isinstance(values, dict) and isinstance(values.get("format"), str) and "%" in values["format"]:
        raise InputError("A format for dates belongs under [time]. At the top of a study, write format = 1.")
    top = Section("", values, (*_VALUES, *_TABLES, "sources", "levels", "columns"), _HOMES)
    top.integer("format", 1, FORMAT)
    return top


def table_section(name: str, values: object) -> Section:
    return Section(f"[{name}]", values, _TABLES[name], _HOMES)


def source_section(name: str, values: object) -> Section:
    return Section(f"[sources.{name}]", values, SITE_KEYS, _HOMES)
