"""A column wins over the constant of its name. The plan says so, in backticks, for every site alike."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace

from mhdc_core.data.formula.constants import doubtful_constants, with_columns
from mhdc_core.data.formula.parser import is_expression
from mhdc_core.errors import InputError
from mhdc_core.study.plan import Plan
from mhdc_core.study.sites import DataLocations


def columns_at_hand(target: str, sources: Sequence[str], locations: DataLocations) -> set[str]:
    """A file that cannot be read is reported when its rows are needed."""
    columns: set[str] = set()
    for site in (target, *sources):
        with suppress(InputError):
            columns.update(table.headers() if (table := locations.table(site)) else ())
    return columns


def prefer_columns(plan: Plan, columns: Callable[[], Collection[str]]) -> Plan:
    """`columns` gives those of all the sites whose data are at hand. Few plans need to call it."""

    def settled(text: str) -> str:
        return with_columns(text, columns()) if doubtful_constants(text) else text

    return replace(
        plan,
        formula=settled(plan.formula),
        covariates=tuple(settled(entry) if is_expression(entry) else entry for entry in plan.covariates),
        where=tuple(map(settled, plan.where)),
        ratio_models=tuple(map(settled, plan.ratio_models)),
        outcome_models=tuple(map(settled, plan.outcome_models)),
        basis=plan.basis and settled(plan.basis),
        own_keys=tuple(replace(own, where=tuple(map(settled, own.where))) for own in plan.own_keys),
    )
