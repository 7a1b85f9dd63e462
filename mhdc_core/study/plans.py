"""A study's keys to a plan, and back."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from mhdc_core.data.rows.parsed_plan import parse_plan
from mhdc_core.data.rows.stamps import check_time_columns
from mhdc_core.errors import InputError
from mhdc_core.stats.tuning import Tuning
from mhdc_core.study.constant_names import prefer_columns
from mhdc_core.study.keys import PLAN_KEYS, TABLES, table_section
from mhdc_core.study.plan import Clock, ColumnValues, Plan, for_site
from mhdc_core.study.section import Section, stated, write_keys
from mhdc_core.wording import excerpt, like_column

# The tables whose keys fill the plan's own fields, but for [time], which fills its clock.
_PLAN_TABLES = ("covariates", "models", "time", "design", "missing")


def read_plan(top: Section, columns: Callable[[], Collection[str]] = tuple) -> Plan:
    """`columns` gives those of the sites whose data are at hand."""
    if top.get("formula") is None:
        raise InputError('The study has no formula. Add one at the top, as in formula = "y ~ x".')
    fields = top.read(PLAN_KEYS)
    _check_family(fields)
    for name in _PLAN_TABLES:
        if (table := top.get(name)) is not None:
            if name == "covariates" and not isinstance(table, Mapping):
                table = {"columns": table}
            found = table_section(name, table).read(TABLES[name])
            fields |= {"clock": _clock(found)} if name == "time" else found
    tuning = Tuning(**table_section("tuning", top.get("tuning")).read(TABLES["tuning"]))
    labelled = table_section("target", top.get("target")).flag("labelled")
    plan = Plan(**fields, tuning=tuning, levels=_read_levels(top), labelled=labelled)
    plan = prefer_columns(plan, columns)
    # Parsing now reports a mistake in a formula before any site is asked.
    parse_plan(plan)
    return plan


def write_plan(plan: Plan) -> dict[str, Any]:
    """The keys from which `read_plan` makes this plan."""
    keys = write_keys(PLAN_KEYS, plan)
    if plan.equation is not None:
        del keys["family"]
    for name in _PLAN_TABLES:
        record = plan.clock if name == "time" else plan
        keys[name] = record and write_keys(TABLES[name], record)
    levels = {entry.column: list(entry.values) for entry in plan.levels}
    return stated(keys | {"levels": levels, "tuning": write_keys(TABLES["tuning"], plan.tuning)})


def _check_family(fields: Mapping[str, Any]) -> None:
    if "family" in fields and "equation" in fields:
        raise InputError("The study has both a family and an equation. Keep one of them.")
    if fields.get("family") == "quantile" and "quantile" not in fields:
        raise InputError('family = "quantile" needs the quantile too, as in quantile = 0.5.')
    if fields.get("family") != "quantile" and "quantile" in fields:
        raise InputError('quantile has a meaning only with family = "quantile". Add that, or remove it.')


def _clock(fields: Mapping[str, Any]) -> Clock:
    check_time_columns(fields.get("columns", ()))
    first, last = fields.get("first_day"), fields.get("last_day")
    if first and last and first > last:
        raise InputError(f"[time] from = {first} is after to = {last}, so the period is empty. Swap them.")
    return Clock(**fields)


def _read_levels(top: Section) -> tuple[ColumnValues, ...]:
    section = Section.of_columns("[levels]", top.get("levels"), 'sex = ["F", "M"]')
    levels = tuple(ColumnValues(name, section.cells(name)) for name in section.names())
    for entry in levels:
        if len(set(entry.values)) < max(len(entry.values), 2) or not all(entry.values):
            section.refuse(entry.column, "a list of all its levels, each once, with the reference first")
    return levels


def check_named_columns(plan: Plan) -> None:
    """Refuse a column under [missing] or [levels] that the study does not use: it is likely misspelt."""
    parsed = parse_plan(plan)
    if response := [name for name in plan.as_level if (name, 0) in parsed.response_leaves]:
        raise InputError(f"{response[0]} is the response, so it cannot be under [missing] as_level.")
    plans = [plan, *(for_site(plan, own.site) for own in plan.own_keys)]
    used = sorted({name for each in plans for name in parse_plan(each).source_columns})
    named = {
        "[missing] as_level": plan.as_level,
        "[missing] codes": [entry.column for entry in plan.column_codes],
        "[levels]": [entry.column for entry in plan.levels],
    }
    for key, names in () if plan.all_covariates else named.items():
        for name in set(names).difference(used):
            raise InputError(
                f"{key} names {excerpt(name)}, which the study does not use."
                f"{like_column(name, used)} Correct it, or take it out."
            )
