"""A study's keys to a plan, and back."""

import re
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from mhdc_core.data.formula import limits
from mhdc_core.data.rows.dates import DAY
from mhdc_core.data.rows.recipe import recipe_of
from mhdc_core.data.rows.stamps import check_time_columns
from mhdc_core.errors import InputError
from mhdc_core.stats.tuning import Tuning
from mhdc_core.study.keys import FAMILIES, SOLVERS, table_section
from mhdc_core.study.plan import Clock, ColumnValues, Plan
from mhdc_core.study.section import Section, stated
from mhdc_core.study.site_keys import read_time
from mhdc_core.wording import excerpt, suggestion

_UNITS = {"w": 7 * DAY, "d": DAY, "h": 3600, "min": 60, "s": 1}
_OTHERS = "*"
_DURATION = re.compile(rf"([1-9][0-9]{{0,8}}) ?({'|'.join(_UNITS)})")


def read_seed(top: Section) -> int | None:
    return top.integer("seed", 0, 2**63 - 1)


def read_plan(top: Section) -> Plan:
    formula = top.text("formula")
    if formula is None:
        raise InputError('The study has no formula. Add one at the top, as in formula = "y ~ x".')
    family, quantile, equation = _read_family(top)
    listed = top.get("covariates")
    covariates = table_section("covariates", listed if isinstance(listed, Mapping) else {"columns": listed})
    columns = covariates.get("columns")
    everything = isinstance(columns, str) and columns == "all"
    models = table_section("models", top.get("models"))
    design = table_section("design", top.get("design"))
    missing = table_section("missing", top.get("missing"))
    by_column = isinstance(missing.get("codes"), Mapping)
    basis = models.texts("basis")
    if len(basis) > 1:
        models.refuse("basis", "one right-hand side")
    plan = Plan(
        formula=formula,
        family=family,
        quantile=quantile,
        equation=equation,
        covariates=() if everything else covariates.texts("columns"),
        all_covariates=everything,
        lags=tuple(sorted(set(covariates.integers("lags", 0, limits.LAG)) - {0})),
        squares=covariates.flag("squares"),
        where=top.texts("where"),
        ratio_models=models.texts("ratio"),
        outcome_models=models.texts("outcome"),
        basis=basis[0] if basis else None,
        clock=None if top.get("time") is None else _read_clock(table_section("time", top.get("time"))),
        cluster=design.text("cluster"),
        weights=design.text("weights"),
        tuning=_read_tuning(table_section("tuning", top.get("tuning"))),
        seed=read_seed(top) or 0,
        missing_codes=() if by_column else missing.cells("codes"),
        as_level=missing.texts("as_level"),
        levels=_read_levels(top),
    )
    if by_column:
        codes = _by_column(Section.free("[missing.codes]", missing.get("codes"), "age = [99]"))
        others = next((entry.values for entry in codes if entry.column == _OTHERS), ())
        own = tuple(entry for entry in codes if entry.column != _OTHERS)
        plan = replace(plan, missing_codes=others, column_codes=own)
    # Parsing now reports a mistake in a formula before any site is asked.
    recipe_of(plan)
    return plan


def _by_column(section: Section) -> tuple[ColumnValues, ...]:
    return tuple(ColumnValues(name, section.cells(name)) for name in section.names())


def _read_levels(top: Section) -> tuple[ColumnValues, ...]:
    section = Section.free("[levels]", top.get("levels"), 'sex = ["F", "M"]')
    levels = _by_column(section)
    for entry in levels:
        if len(set(entry.values)) < max(len(entry.values), 2) or not all(entry.values):
            section.refuse(entry.column, "a list of all its levels, each once, with the reference first")
    return levels


def check_named_columns(plan: Plan) -> None:
    """A misspelt column in these tables would leave the right one as it was, without a word."""
    recipe = recipe_of(plan)
    if response := [name for name in plan.as_level if (name, 0) in recipe.response_leaves]:
        raise InputError(f"{response[0]} is the response, so it cannot be under [missing] as_level.")
    named = {
        "[missing] as_level": plan.as_level,
        "[missing] codes": [entry.column for entry in plan.column_codes],
        "[levels]": [entry.column for entry in plan.levels],
    }
    for key, names in () if plan.all_covariates else named.items():
        for name in set(names).difference(recipe.source_columns):
            raise InputError(
                f"{key} names {excerpt(name)}, which the study does not use."
                f"{suggestion(name, recipe.source_columns)} Correct it, or take it out."
            )


def _read_family(top: Section) -> tuple[str, float | None, str | None]:
    family, equation = top.choice("family", FAMILIES), top.text("equation")
    quantile = top.number("quantile", 0, 1, strict=True)
    if family is not None and equation is not None:
        raise InputError("The study has both a family and an equation. Keep one of them.")
    if family == "quantile" and quantile is None:
        raise InputError('family = "quantile" needs the quantile too, as in quantile = 0.5.')
    if family != "quantile" and quantile is not None:
        raise InputError('quantile has a meaning only with family = "quantile". Add that, or remove it.')
    return family or "linear", quantile, equation


def _read_clock(time: Section) -> Clock:
    own = read_time(time)
    check_time_columns(own.columns)
    first, last = time.day("from"), time.day("to")
    if first is not None and last is not None and first > last:
        raise InputError(f"[time] from = {first} is after to = {last}, so the period is empty. Swap them.")
    block = None
    if time.get("block") is not None:
        match = _DURATION.fullmatch(str(time.get("block")))
        if match is None:
            time.refuse("block", f'a length of time such as "3d" or "12h", in {", ".join(_UNITS)}')
        block = int(match[1]) * _UNITS[match[2]]
    return Clock(own.columns, first, last, block, own.format, own.zone, own.stamp)


def _read_tuning(tuning: Section) -> Tuning:
    values: dict[str, Any] = {
        "solver": tuning.choice("solver", SOLVERS),
        "min_count": tuning.integer("min_count", 0, 10**9),
        "folds": tuning.integer("folds", 2, 100),
        "deff": tuning.number("deff", 1),
        "tolerance": tuning.number("tolerance", 0, strict=True),
        "ratio_penalty": tuning.number("ratio_penalty", 0),
        "outcome_penalty": tuning.number("outcome_penalty", 0),
        "relax": tuning.number("relax", 0, 1),
        "projection_penalty": tuning.number("projection_penalty", 0),
        "bandwidth": tuning.number("bandwidth", 0, strict=True),
    }
    return Tuning(**{key: value for key, value in values.items() if value is not None})


def write_plan(plan: Plan) -> dict[str, Any]:
    """The keys from which `read_plan` makes this plan."""
    covariates = {
        "columns": "all" if plan.all_covariates else list(plan.covariates),
        "lags": list(plan.lags),
        "squares": plan.squares,
    }
    return stated(
        {
            "formula": plan.formula,
            "family": plan.family if plan.equation is None else None,
            "quantile": plan.quantile,
            "equation": plan.equation,
            "where": list(plan.where),
            "seed": plan.seed,
            "covariates": stated(covariates),
            "models": stated(
                {"ratio": list(plan.ratio_models), "outcome": list(plan.outcome_models), "basis": plan.basis}
            ),
            "time": None if plan.clock is None else _write_clock(plan.clock),
            "design": stated({"cluster": plan.cluster, "weights": plan.weights}),
            "missing": stated({"codes": _write_codes(plan), "as_level": list(plan.as_level)}),
            "levels": {entry.column: list(entry.values) for entry in plan.levels},
            "tuning": stated(asdict(plan.tuning)),
        }
    )


def _write_codes(plan: Plan) -> list[str] | dict[str, list[str]]:
    own = {entry.column: list(entry.values) for entry in plan.column_codes}
    return own | stated({_OTHERS: list(plan.missing_codes)}) if own else list(plan.missing_codes)


def _write_clock(clock: Clock) -> dict[str, Any]:
    block = None
    if clock.block is not None:
        block = next(
            f"{clock.block // size}{unit}" for unit, size in _UNITS.items() if clock.block % size == 0
        )
    return stated(
        {"columns": list(clock.columns), "from": clock.first_day, "to": clock.last_day, "block": block}
        | {"format": clock.format, "zone": clock.zone, "stamp": clock.stamp}
    )
