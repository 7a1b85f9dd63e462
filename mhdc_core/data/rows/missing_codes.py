"""Refusing a site's undeclared codes for missing, or warning of the doubtful ones, in one message."""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from mhdc_core.arrays import Floats, Ints
from mhdc_core.data.formula import nodes
from mhdc_core.data.formula.nodes import number_text
from mhdc_core.data.formula.parser import is_condition
from mhdc_core.data.rows.code_search import find_codes, find_known_codes
from mhdc_core.data.rows.parsed_plan import ParsedPlan, leaves_of
from mhdc_core.data.tables import Cells
from mhdc_core.data.tables.labels import code_values, number_in
from mhdc_core.errors import DETAILS_AT_SITE, InputError
from mhdc_core.study.plan import Plan, by_column, tail_rows
from mhdc_core.wording import count, excerpt, listed

_PROBLEM = "what looks like a code for missing"


class MissingCodeError(InputError):
    """`columns` are all those that seem to hold a code."""

    columns: frozenset[str] = frozenset()


class UsedCells(NamedTuple):
    """A column's numbers in the rows that the study reads, and those rows."""

    numbers: Floats
    rows: Ints


def check_codes(cells: Cells, columns: Mapping[str, UsedCells], plan: Plan, parsed: ParsedPlan) -> list[str]:
    suspects = {name: find_codes(column.numbers) for name, column in columns.items()}
    times = Counter(code for each in suspects.values() for code in each.all)
    own = by_column(plan.column_codes)
    known = {*times, *code_values([code for codes in own.values() for code in codes])}
    if not known:
        return []
    found = {
        name: sorted(codes)
        for name, each in suspects.items()
        if (codes := each.all | find_known_codes(columns[name].numbers, known, each.all))
    }
    # A study that lists a column's codes, or only tests the column, may have allowed for the others.
    allowed = {*own, *_tested(parsed)}
    # A value such as -200 is doubtful in one column, but not in two.
    shared = {code for code in times if times[code] > 1 and code <= -50}
    if any(
        each.plain or (name not in allowed and (each.sure or each.all & shared))
        for name, each in suspects.items()
    ):
        raise _refusal(cells, columns, found, plan, parsed)
    return [_warning(cells.site, columns, found, plan)] if found else []


def _tested(parsed: ParsedPlan) -> set[str]:
    tests = [
        node
        for expression in (parsed.response, *parsed.factors)
        for node in nodes.walk(expression)
        if is_condition(node) or any(map(node.calls, ("cut", "pmin", "pmax")))
    ]
    measured = {name for name, _ in (*parsed.leaves, *parsed.response_leaves)}
    return {name for name, _ in leaves_of(tests)} | (set(parsed.columns) - measured)


def _refusal(
    cells: Cells,
    columns: Mapping[str, UsedCells],
    found: Mapping[str, list[float]],
    plan: Plan,
    parsed: ParsedPlan,
) -> InputError:
    details = []
    for name, codes in found.items():
        rows = columns[name].rows[np.isin(columns[name].numbers, codes)]
        shown = ", ".join(map(number_text, codes))
        details.append(f"in {count(len(rows), 'row')}, first at {cells.place(int(rows[0]))} ({shown})")
    first, *others = found
    also = [f"{name}, {detail}" for name, detail in zip(others, details[1:], strict=True)]
    # The target has no response, so where cannot name it.
    where = "" if found.keys() - set(parsed.columns) else " Or keep such rows out with where."
    rest = f"{where} {_if_real(found)}"
    error = MissingCodeError(
        f"{cells.site}: {first} has {_PROBLEM}, {details[0]}."
        + (f" So {'do' if also[1:] else 'does'} {'; '.join(also[:20])}." if also else "")
        + f" Under [missing] codes, list what means missing, as in {_key(found, plan)}.{rest}",
        shareable=f"{cells.site}: {listed(list(found))} {'have' if others else 'has'} {_PROBLEM}. "
        f"List it under [missing] codes.{rest} {DETAILS_AT_SITE}",
    )
    error.columns = frozenset(found)
    return error


def _warning(
    site: str, columns: Mapping[str, UsedCells], found: Mapping[str, list[float]], plan: Plan
) -> str:
    """A warning leaves the site, so it names only a value that as many rows hold as any summary must."""
    named = {
        name: [code for code in codes if np.count_nonzero(columns[name].numbers == code) >= tail_rows(plan)]
        for name, codes in found.items()
    }
    shown = [
        f"{name} ({', '.join(map(number_text, codes))})" if codes else name for name, codes in named.items()
    ]
    example = f", as in {_key(named, plan)}" if named == found else ""
    return (
        f"{site}: {listed(shown)} may hold a code for missing, which was taken as a "
        f"number. If so, the estimate is wrong: list it under [missing] codes{example}. {_if_real(found)}"
    )


def _if_real(names: Collection[str]) -> str:
    return f"If it is a real value, write codes = {{ {excerpt(next(iter(names)))} = [] }} for that column."


def _key(found: Mapping[str, list[float]], plan: Plan) -> str:
    """The study's `codes` with these added. A column's own list takes the place of the shared one."""
    lists = by_column(plan.column_codes)
    for name, codes in found.items():
        lists[name] = (*lists.get(name, plan.missing_codes), *map(number_text, codes))
    if plan.missing_codes:
        lists["*"] = plan.missing_codes
    entries = (
        f"{excerpt(name)} = [{', '.join(excerpt(c) if number_in(c) is None else c for c in codes)}]"
        for name, codes in lists.items()
    )
    return f"codes = {{ {', '.join(entries)} }}"
