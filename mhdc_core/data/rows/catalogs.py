"""`columns = "all"`: what each site offers, and which of it is fit to balance on."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mhdc_core.data.catalog import Catalog, Column
from mhdc_core.data.formula import limits, nodes, parser
from mhdc_core.data.rows.parsed_plan import design_columns, parse_plan
from mhdc_core.data.rows.reading import at_site, loose_name, without_codes
from mhdc_core.data.rows.time_columns import holds_time
from mhdc_core.data.tables import Cells, Table
from mhdc_core.data.tables.header import is_repeated
from mhdc_core.errors import InputError
from mhdc_core.study.plan import Plan
from mhdc_core.wording import excerpt, like_column, listing

_ID_NAME = re.compile(r"(?i:|unnamed: \d+|(.*[ _.])?id)|.*[a-z]I[dD]")
_COUNTER_NAME = re.compile(r"(?i:(.*[ _.])?(no|nr|num|number|index|idx|row|rownames|obs|record)\.?|#|X)")
_DATE_PARTS = {"year", "month", "day"}
_TIME_PARTS = {*_DATE_PARTS, "hour", "minute", "second"}
# With fewer rows than this, values that are all different may be so by chance.
_ENOUGH_ROWS = 20


def _roles(plan: Plan) -> dict[str, str]:
    """The columns that the plan has other uses for."""
    return {
        **dict.fromkeys(plan.clock.columns if plan.clock else (), "time"),
        **dict.fromkeys(design_columns(plan), "named under [design]"),
        **{name: "the response" for name, _ in parse_plan(plan).response_leaves},
        **({plan.treatment: "the treatment"} if plan.treatment else {}),
    }


def catalog(table: Table, plan: Plan) -> Catalog:
    """The columns that hold any value. The response, the time and the design's are not read or listed."""
    plan = at_site(plan, table)
    roles = _roles(plan)
    taken = {loose_name(name) for name in roles}.difference(
        loose_name(n) for n in table.headers() if n in roles
    )
    names = [n for n in dict.fromkeys(table.headers()) if n not in roles and loose_name(n) not in taken]
    cells = without_codes(table.read(names), plan)
    return Catalog(tuple(Column(name, kind) for name in names if (kind := column_kind(cells, name))))


def column_kind(cells: Cells, name: str) -> str | None:
    if is_repeated(name) or holds_time(cells, name):
        return "identifier"
    if name in cells.text:
        labels = cells.text[name]
        values = labels.codes[labels.codes >= 0].astype(np.float64)
    else:
        values = cells.numbers(name)
        values = values[~np.isnan(values)]
    if not len(values):
        return None
    if values.min() == values.max():
        return "constant"
    if _ID_NAME.fullmatch(name):
        return "identifier"
    if name not in cells.text:
        whole = np.isfinite(values).all() and (values == np.floor(values)).all()
        if not whole or len(np.unique(values)) < len(values):
            return "number"
        dense = len(values) >= _ENOUGH_ROWS and np.ptp(values) < 2 * len(values)
        return "identifier" if dense or (name != "x" and _COUNTER_NAME.fullmatch(name)) else "number"
    if not labels.is_category():
        return "number"
    count = len(np.unique(values))
    many = count > limits.LEVELS or (len(values) >= _ENOUGH_ROWS and 2 * count > len(values))
    return "identifier" if many else "category"


def choose_covariates(
    plan: Plan, target: Catalog, sources: Mapping[str, Catalog]
) -> tuple[Plan, tuple[str, ...]]:
    """The plan with `all_covariates` turned into a list, and notes on what was used and what was not."""
    if not plan.all_covariates:
        return plan, ()
    own = {column.name: column.kind for column in target.columns}
    others = {site: {c.name: c.kind for c in sources[site].columns} for site in sorted(sources)}
    spelt = {loose_name(name): name for name in own}
    for site, kinds in others.items():
        # Temp at a source is the target's TEMP, as it would be if the study listed it.
        renamed = {name: name if name in own else spelt.get(loose_name(name), name) for name in kinds}
        others[site] = {name if renamed[name] in kinds else renamed[name]: kinds[name] for name in kinds}
    roles = _roles(plan)
    if {name.casefold() for name in (*own, *roles)} >= _DATE_PARTS:
        roles = {name: "time" for name in own if name.casefold() in _TIME_PARTS} | roles

    def why_left_out(name: str) -> str | None:
        if name in roles:
            return roles[name]
        if is_repeated(name):
            return "one of several columns of the same name"
        if name not in own:
            return "absent or empty at the target"
        lacking = [site for site, kinds in others.items() if name not in kinds]
        if len(lacking) > (len(others) / 2 if plan.keep_missing else 0):
            return f"absent or empty at {listing(lacking, 3)}"
        if own[name] == "identifier":
            return "a row number, an identifier or a date"
        if own[name] == "constant" and all(k.get(name, "constant") == "constant" for k in others.values()):
            return "constant within each site, like a site's name"
        return None

    used, left_out = [], defaultdict(list)
    for name in sorted({*roles, *own}.union(*others.values())):
        if (reason := why_left_out(name)) is None:
            used.append(name)
        else:
            left_out[reason].append(name or "(unnamed)")
    omitted = "; ".join(f"{listing(names)} ({reason})" for reason, names in left_out.items())
    if not used:
        raise InputError(f'columns = "all" found no covariate. It left out {omitted}. List them by name.')
    entries = tuple(nodes.quoted(name, "`") if parser.is_expression(name) else name for name in used)
    chosen = replace(plan, covariates=(*plan.covariates, *entries), all_covariates=False)
    named = {*plan.as_level, *(entry.column for entry in (*plan.levels, *plan.column_codes))}
    for name in sorted(named - {*parse_plan(chosen).source_columns, *own}):
        raise InputError(
            f"[missing] or [levels] names {excerpt(name)}, which the target does not offer."
            f"{like_column(name, own)} Correct it, or take it out."
        )
    return chosen, (f'columns = "all" used {listing(used, 50)}.', f'columns = "all" left out {omitted}.')
