"""The keys of a study file. Each is declared here once; what is known, read and written follows from that.

A new key needs a line in its table, and the field that it fills. Rules that tie several keys together
are in `plans`, `site_keys`, `site_table` and `sites`.
"""

import re
from collections.abc import Mapping

from msgspec.structs import asdict

from mhdc_core.data.formula import limits
from mhdc_core.data.rows.dates import DAY, format_patterns
from mhdc_core.data.rows.stamps import NUMBER_FORMATS, check_time_columns
from mhdc_core.data.rows.zones import check_zone
from mhdc_core.data.tables.options import LongColumns
from mhdc_core.data.tables.records import is_separator
from mhdc_core.errors import InputError
from mhdc_core.study.plan import ColumnValues
from mhdc_core.study.section import Key, Section, stated

FORMAT = 1
_SECONDS = {"w": 7 * DAY, "d": DAY, "h": 3600, "min": 60, "s": 1}
_SEPARATORS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
_OTHER_COLUMNS = "*"


def _methods(section: Section, key: str) -> tuple[str, ...]:
    # The registry lies above the study, and is slow to import.
    from mhdc_core.methods.registry import METHODS

    return section.choices(key, tuple(METHODS))


def _covariates(section: Section, key: str) -> tuple[tuple[str, ...], bool]:
    is_all = isinstance(section.get(key), str) and section.get(key) == "all"
    return () if is_all else section.texts(key), is_all


def _lags(section: Section, key: str) -> tuple[int, ...]:
    return tuple(sorted(set(section.integers(key, 0, limits.LAG)) - {0}))


def _one_model(section: Section, key: str) -> str | None:
    if len(texts := section.texts(key)) > 1:
        section.refuse(key, "one right-hand side")
    return texts[0] if texts else None


def _codes(section: Section, key: str) -> tuple[tuple[str, ...], tuple[ColumnValues, ...]]:
    """The codes for every column, and those of the columns that have their own."""
    if not isinstance(section.get(key), Mapping):
        return section.cells(key), ()
    table = Section.of_columns("[missing.codes]", section.get(key), "age = [99]")
    codes = {name: table.cells(name) for name in table.names()}
    return codes.pop(_OTHER_COLUMNS, ()), tuple(ColumnValues(*entry) for entry in codes.items())


def _write_codes(shared: tuple[str, ...], by_column: tuple[ColumnValues, ...]) -> object:
    own = {entry.column: list(entry.values) for entry in by_column}
    return own | stated({_OTHER_COLUMNS: shared}) if own else shared


def _time_columns(section: Section, key: str) -> tuple[str, ...]:
    if section.get("column") is not None and section.get("columns") is not None:
        raise InputError(f"{section.title} has both column and columns. Keep one of them.")
    if columns := section.texts(key):
        check_time_columns(columns)
    return columns


def _time_format(section: Section, key: str) -> str:
    if (format := str(section.text(key))) not in NUMBER_FORMATS:
        format_patterns(format, section.name(key))
    return format


def _zone(section: Section, key: str) -> str:
    check_zone(zone := str(section.text(key)), section.name(key))
    return zone


def _duration(section: Section, key: str) -> int:
    match = re.fullmatch(rf"([1-9][0-9]{{0,8}}) ?({'|'.join(_SECONDS)})", str(section.get(key)))
    if match is None:
        section.refuse(key, f'a length of time such as "3d" or "12h", in {", ".join(_SECONDS)}')
    return int(match[1]) * _SECONDS[match[2]]


def _write_duration(seconds: int) -> str:
    return next(f"{seconds // size}{unit}" for unit, size in _SECONDS.items() if seconds % size == 0)


def _separator(section: Section, key: str) -> str:
    given = str(section.get(key))
    if not is_separator(separator := _SEPARATORS.get(given.casefold(), given)):
        section.refuse(key, 'one character, such as ";", or "tab"')
    return separator


def _encoding(section: Section, key: str) -> str:
    encoding = str(section.text(key))
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        section.refuse(key, 'the name of an encoding, such as "utf-8", "latin-1" or "cp1252"')
    return encoding


def _sheet(section: Section, key: str) -> str | int | None:
    return section.text(key) if isinstance(section.get(key), str) else section.integer(key, 1, 10_000)


def _long(section: Section, key: str) -> LongColumns:
    given = section.get(key)
    columns = Section(
        section.name(key), given if isinstance(given, Mapping) else None, ("name", "value", "id")
    )
    name, value = columns.text("name"), columns.text("value")
    if name is None or value is None or name == value:
        section.refuse(key, 'two columns, as in { name = "parameter", value = "value" }')
    if {name, value}.intersection(keys := tuple(dict.fromkeys(columns.texts("id")))):
        columns.refuse("id", "the columns that name a row, such as its time")
    return LongColumns(name, value, keys)


# At the top of the file: the keys that fill a Plan, and those that fill a Study.
PLAN_KEYS = {
    "formula": Key(Section.text),
    "family": Key(Section.choice, ("linear", "logistic", "poisson", "quantile")),
    "quantile": Key(Section.number, 0, 1, strict=True),
    "equation": Key(Section.text),
    "treatment": Key(Section.text),
    "where": Key(Section.texts),
    "seed": Key(Section.integer, 0, 2**63 - 1),
}
STUDY_KEYS = {
    "by": Key(Section.texts),
    "methods": Key(_methods),
    "variance": Key(Section.choice, ("paper", "robust", "cluster", "block")),
    "population": Key(Section.choice, ("super", "finite")),
}
# For one site. All but `file` are tables, which `site_keys` reads.
SITE_KEYS = ("file", "columns", "read", "missing", "time")
# For one site too, but a part of the plan, which `own_keys` reads.
OWN_KEYS = ("where", "design")
SITE_MISSING_KEYS = {"codes": Key(Section.cells, fills="missing")}
SITE_TIME_KEYS = {
    "column": Key(_time_columns, fills="columns"),
    "columns": Key(_time_columns),
    "format": Key(_time_format),
    "zone": Key(_zone),
    "stamp": Key(Section.choice, ("start", "end")),
}
# None marks a key that its table's reader takes by hand.
TABLES: dict[str, Mapping[str, Key | None]] = {
    "covariates": {
        "columns": Key(
            _covariates,
            fills=("covariates", "all_covariates"),
            write=lambda names, is_all: "all" if is_all else names,
        ),
        "lags": Key(_lags),
        "squares": Key(Section.flag),
    },
    "models": {
        "ratio": Key(Section.texts, fills="ratio_models"),
        "outcome": Key(Section.texts, fills="outcome_models"),
        "basis": Key(_one_model),
    },
    "time": {
        **SITE_TIME_KEYS,
        "from": Key(Section.day, fills="first_day"),
        "to": Key(Section.day, fills="last_day"),
        "block": Key(_duration, write=_write_duration),
    },
    "design": {"cluster": Key(Section.text), "weights": Key(Section.text), "counts": Key(Section.text)},
    "tuning": {
        "solver": Key(Section.choice, ("native", "cvxpy")),
        "min_count": Key(Section.integer, 0, 10**9),
        "folds": Key(Section.integer, 2, 100),
        "deff": Key(Section.number, 1),
        "tolerance": Key(Section.number, 0, strict=True),
        "ratio_penalty": Key(Section.number, 0),
        "outcome_penalty": Key(Section.number, 0),
        "relax": Key(Section.number, 0, 1),
        "projection_penalty": Key(Section.number, 0),
        "bandwidth": Key(Section.number, 0, strict=True),
    },
    "target": dict.fromkeys(("name", "labelled", "rows", "means", "sds", "medians", *SITE_KEYS, *OWN_KEYS)),
    "table": {
        "file": None,
        "site": Key(Section.text, fills="column"),
        "targets": Key(Section.cells),
        "exclude": Key(Section.cells),
        "min_rows": Key(Section.integer, 0, 10**9),
    },
    "sites": {"file": None, "position": Key(Section.texts), "attributes": Key(Section.texts), "read": None},
    "missing": {
        "codes": Key(_codes, fills=("missing_codes", "column_codes"), write=_write_codes),
        "as_level": Key(Section.texts),
        "keep": Key(Section.flag, fills="keep_missing", write=lambda keep: keep or None),
    },
    "read": {
        "skip": Key(Section.integer, 0, 100_000),
        "separator": Key(_separator),
        "decimal": Key(Section.choice, (".", ",")),
        "encoding": Key(_encoding),
        "sheet": Key(_sheet),
        "table": Key(Section.text),
        "long": Key(_long, write=lambda long: stated(asdict(long))),
    },
}

_TOP_VALUES = ("format", *PLAN_KEYS, *STUDY_KEYS)
# Where each key belongs. In TOML a key that is added at the end of a file falls into the last table.
_HINTS = {
    **{key: f"under [{table}]" for table, keys in reversed(TABLES.items()) for key in keys},
    **dict.fromkeys(_TOP_VALUES, "at the top of the file, above every [table]"),
}


def top_section(values: object) -> Section:
    # The format comes first, since a newer one explains any unknown key.
    version = values.get("format") if isinstance(values, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"The study has format {version}, which is newer than this mhdc reads ({FORMAT}). Upgrade mhdc."
        )
    if isinstance(version, str) and "%" in version:
        raise InputError("A format for dates belongs under [time]. At the top of a study, write format = 1.")
    top = Section("", values, (*_TOP_VALUES, *TABLES, "targets", "sources", "levels", "columns"), _HINTS)
    top.integer("format", 1, FORMAT)
    return top


def table_section(name: str, values: object) -> Section:
    return Section(f"[{name}]", values, list(TABLES[name]), _HINTS)


def source_section(name: str, values: object) -> Section:
    return Section(f"[sources.{name}]", values, (*SITE_KEYS, *OWN_KEYS), _HINTS)
