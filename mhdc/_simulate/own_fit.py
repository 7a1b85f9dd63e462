"""The target's fit on its own responses, which only a simulation has."""

from dataclasses import replace

from mhdc_core.data.tables import ArrayTable
from mhdc_core.run.findings import Findings
from mhdc_core.run.runner import run_study
from mhdc_core.sites import Source, Target
from mhdc_core.sites.local import LocalNetwork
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


def fit_own(table: ArrayTable, plan: Plan, variance: str | None) -> Findings:
    """The naive fit on a source that is a copy of the target."""
    names = table.headers()
    copy = ArrayTable(f"{table.site} itself", names, table.read(names).matrix)
    return run_study(
        LocalNetwork(Target(table), [Source(copy)]),
        without_models(plan),
        methods=("naive",),
        variance=variance,
        progress=lambda _: None,
        test=False,
    )
