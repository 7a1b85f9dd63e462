"""Fits of drawn tables: a study's, and the target's on its own responses, which only a simulation has."""

from collections.abc import Sequence
from dataclasses import replace

from mhdc_core.data.tables import ArrayTable
from mhdc_core.methods.naive import NAIVE
from mhdc_core.run.findings import Findings
from mhdc_core.run.runner import run_study
from mhdc_core.sites import Source, Target
from mhdc_core.sites.local import LocalNetwork
from mhdc_core.stats.inference.estimates import Estimate
from mhdc_core.stats.tuning import Tuning
from mhdc_core.study.plan import Plan


def without_models(plan: Plan) -> Plan:
    """What is estimated and from which rows, with no covariate, working model or tuning."""
    return replace(
        plan,
        covariates=(),
        lags=(),
        squares=False,
        ratio_models=(),
        outcome_models=(),
        basis=None,
        tuning=Tuning(min_count=1),
    )


def fit_tables(
    tables: Sequence[ArrayTable], plan: Plan, methods: tuple[str, ...], variance: str | None
) -> Findings:
    """The target's table is the first."""
    network = LocalNetwork(Target(tables[0]), [Source(table) for table in tables[1:]])
    return run_study(network, plan, methods=methods, variance=variance, progress=lambda _: None, test=False)


def fit_own(table: ArrayTable, plan: Plan, variance: str | None) -> tuple[tuple[str, ...], Estimate]:
    """The terms and the naive estimate, from a source that is a copy of the target."""
    names = table.headers()
    copy = ArrayTable(f"{table.site} itself", names, table.read(names).matrix)
    found = fit_tables([table, copy], without_models(plan), (NAIVE.name,), variance)
    return found.terms, found.estimates[NAIVE.name]
