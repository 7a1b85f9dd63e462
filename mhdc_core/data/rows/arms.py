"""The arms of a treatment: which a source has, which the study compares, and each row's."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import chain

import numpy as np

from mhdc_core.arrays import Ints
from mhdc_core.data.rows.pipeline import read_columns, select_rows
from mhdc_core.data.rows.selection import Rows
from mhdc_core.data.tables import Table
from mhdc_core.data.tables.labels import level_order, number_in
from mhdc_core.errors import InputError
from mhdc_core.study.plan import Plan, by_column
from mhdc_core.wording import listed, listing

MOST_ARMS = 20


def arms_at(table: Table, plan: Plan) -> tuple[str, ...]:
    """The arms with at least the minimum count of usable rows."""
    if plan.treatment is None:
        return ()
    rows = select_rows(read_columns(table, plan, False), table, plan, False)
    labels = rows.cells.labels(plan.treatment)
    stands_for = None if rows.stands_for is None else rows.stands_for[rows.kept]
    counts = np.bincount(labels.codes[rows.kept], stands_for, len(labels.levels))
    if np.count_nonzero(counts) > MOST_ARMS:
        raise _too_many(f"{table.site}: ", plan)
    return tuple(
        level
        for level, count in zip(labels.levels, counts, strict=True)
        if count >= max(plan.tuning.min_count, 1)
    )


def choose_arms(plan: Plan, found: Mapping[str, Iterable[str]]) -> Plan:
    """Every arm that a source has. The reference is the first under [levels], or else in sorted order."""
    declared = by_column(plan.levels).get(str(plan.treatment), ())
    by_site = [tuple(found[site]) for site in sorted(found)]
    # One site's 1.0 is another's 1, but 1.1 and 1.10 are two arms if any site has both.
    apart = {key for own in by_site for key, times in Counter(map(_identity, own)).items() if times > 1}

    def identity(arm: str) -> object:
        return arm if _identity(arm) in apart else _identity(arm)

    spelling: dict[object, str] = {}
    for arm in chain(declared, *by_site):
        spelling.setdefault(identity(arm), arm)
    present = {spelling[identity(arm)] for arm in chain(*by_site)}
    arms = (
        *(arm for arm in declared if arm in present),
        *sorted(present.difference(declared), key=level_order),
    )
    if len(arms) > MOST_ARMS:
        raise _too_many("", plan)
    if len(arms) < 2:
        have = f"only the arm {listing(arms)}" if arms else "no arm"
        raise InputError(
            f"The sources ({listed(list(found), 6) or 'none answered'}) have {have} of {plan.treatment} with "
            f"{max(plan.tuning.min_count, 1)} usable rows or more, and an effect needs two. Check that "
            "column and `where`. An agent that has not upgraded lists no arms."
        )
    return replace(plan, arms=arms)


def keep_arms(rows: Rows, plan: Plan) -> None:
    if plan.treatment is not None:
        rows.rule_out(
            arm_codes(rows, plan) < 0, f"an arm of {plan.treatment} that is too small at every source"
        )


def arm_codes(rows: Rows, plan: Plan) -> Ints:
    """Each row's place in the plan's arms, or −1."""
    return rows.cells.labels(str(plan.treatment)).take(rows.kept).places(plan.arms).astype(np.int64)


def _identity(arm: str) -> object:
    return arm if (value := number_in(arm)) is None else value


def _too_many(where: str, plan: Plan) -> InputError:
    return InputError(
        f"{where}{plan.treatment} has over {MOST_ARMS} values, so it cannot name the arms of a treatment. "
        "Give a column of a few labels, or put a dose in the formula instead."
    )
