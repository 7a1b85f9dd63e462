"""The result as plain data: what `--json`, `result.json` and `to_dict()` hold."""

import math
from dataclasses import fields, is_dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mhdc import __version__
from mhdc_core.run.findings import Findings
from mhdc_core.stats.inference.estimates import Estimate
from mhdc_core.study.local_plan import LocalPlan
from mhdc_core.study.study import Study

if TYPE_CHECKING:
    from mhdc_coordinator.runs.traffic import Traffic

FORMAT = 1


def write_document(study: Study, found: Findings, traffic: "Traffic | None") -> dict[str, Any]:
    learners = study.plan.learners if isinstance(study.plan, LocalPlan) else {}
    federation = None
    if traffic is not None:
        federation = {"rounds": traffic.rounds, "bytes": traffic.bytes, "sent": dict(traffic.sent)}
    return {
        "format": FORMAT,
        "kind": "fit",
        "version": __version__,
        "target": found.target,
        "terms": list(found.terms),
        "headline": found.headline,
        "variance": found.variance,
        "estimates": {
            name: write_estimate(estimate) | {"sources": list(found.behind[name])}
            for name, estimate in found.estimates.items()
        },
        "transport": None if found.transport is None else write_estimate(found.transport),
        "test": _plain(found.test),
        "sites": {
            name: {
                "rows": site.rows,
                "dropped": sum(site.dropped.values()),
                "effective_size": site.effective_size,
                "dropped_by_reason": dict(site.dropped),
            }
            for name, site in found.sites.items()
        },
        "excluded": dict(sorted((study.excluded | dict(found.excluded)).items())),
        "warnings": list(found.warnings),
        "caveats": list(found.caveats),
        "federation": federation,
        "covariates": list(found.plan.covariates),
        "learners": {str(k + 1): type(learner).__name__ for k, learner in learners.items()},
        "seed": found.plan.seed,
        "tuning": {
            "solver": found.plan.tuning.solver,
            "min_count": found.plan.tuning.min_count,
            "folds": found.plan.tuning.folds,
            "bandwidth": found.bandwidth or None,
            "block_seconds": found.block_width or None,
        },
        "fits": _plain(found.fits),
        "balance": _plain(found.balance),
        "layout": _plain(found.layout),
        "study": study.with_options(found.methods, found.variance).to_dict(),
    }


def _plain(value: Any) -> Any:
    """Lists, dicts and numbers, with null for NaN."""
    if is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return [item if item == item else None for item in value.tolist()]
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def write_estimate(estimate: Estimate) -> dict[str, Any]:
    lower, upper = estimate.interval()
    return {
        "coef": estimate.coef.tolist(),
        "se": estimate.se.tolist(),
        "lower": lower.tolist(),
        "upper": upper.tolist(),
        "vcov": ((estimate.vcov + estimate.vcov.T) / 2).tolist(),
        "df": [dof if math.isfinite(dof) else None for dof in estimate.dof.tolist()],
    }


def read_estimate(entry: dict[str, Any]) -> Estimate:
    dof = [math.inf if value is None else value for value in entry["df"]]
    return Estimate(*(np.array(values, dtype=np.float64) for values in (entry["coef"], entry["vcov"], dof)))
