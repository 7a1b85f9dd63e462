"""One draw of a design: its data, and what each method made of them."""

from dataclasses import dataclass, field, replace

import numpy as np

from mhdc._simulate.design import Design
from mhdc._simulate.own_fit import fit_own
from mhdc_core.errors import Error
from mhdc_core.run.assembly import describe_failures
from mhdc_core.run.findings import Findings
from mhdc_core.run.runner import run_study
from mhdc_core.runtime.memory import TooLargeError
from mhdc_core.sites import Source, Target
from mhdc_core.sites.local import LocalNetwork
from mhdc_core.stats.inference.estimates import Estimate

ORACLE, TRANSPORT, TEST = "oracle", "transport", "test"


@dataclass
class Outcome:
    """estimates: each estimator's coefficients, standard errors, lower ends and upper ends, by term.
    p_values: the test's, under their names in a result.
    failures: why an estimator, or the test, is missing.
    excluded: why a source was left out of some method.
    """

    estimates: dict[str, dict[str, list[float]]] = field(default_factory=dict)
    p_values: dict[str, float] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    excluded: dict[str, str] = field(default_factory=dict)

    def add(self, name: str, terms: tuple[str, ...], estimate: Estimate) -> None:
        values = np.column_stack([estimate.coef, estimate.se, *estimate.interval()])
        if np.isfinite(values).all():
            self.estimates[name] = dict(zip(terms, values.tolist(), strict=True))
        else:
            self.failures[name] = "The estimate or its interval is not finite."


def reported(design: Design) -> list[str]:
    """Every estimate that a draw should give."""
    return [*design.estimators, *[TRANSPORT] * (design.tested and len(design.study.sources) > 2), ORACLE]


def run_draw(task: tuple[Design, int]) -> Outcome:
    """The outcome depends on the design, its seed and the draw's number, and on nothing else."""
    design, number = task
    study, outcome = design.study, Outcome()
    random = np.random.default_rng(np.random.SeedSequence(study.plan.seed, spawn_key=(design.stream, number)))
    plan = replace(study.plan, seed=int(random.integers(2**63)))
    target, *sources = design.population.draw(random)
    expected = [*reported(design)[:-1], *[TEST] * design.tested]
    # Whatever stops one fit is counted and shown, and must not cost the other draws.
    try:
        network = LocalNetwork(Target(target), [Source(table) for table in sources])
        found = run_study(
            network, plan, methods=study.methods, variance=study.variance, progress=lambda _: None, test=False
        )
    except Exception as error:
        outcome.failures = dict.fromkeys(expected, _reason(error))
    else:
        _record(found, expected, outcome)
    try:
        own = fit_own(target, plan, study.variance)
    except Exception as error:
        outcome.failures[ORACLE] = _reason(error)
    else:
        outcome.add(ORACLE, own.terms, own.estimates["naive"])
    return outcome


def _reason(error: Exception) -> str:
    if isinstance(error, MemoryError | TooLargeError):
        # That is the machine's failure, so it must not be stored as the method's.
        raise error
    return str(error) if isinstance(error, Error) else f"A fault in mhdc: {type(error).__name__}: {error}"


def _record(found: Findings, expected: list[str], outcome: Outcome) -> None:
    outcome.excluded = dict(found.excluded)
    for name in expected:
        estimate = found.transport if name == TRANSPORT else found.estimates.get(name)
        if name == TEST and found.test is not None:
            values = {"p_value": found.test.p_value, "p_value_chi2": found.test.p_value_chi2}
            outcome.p_values = {key: float(value) for key, value in values.items() if value is not None}
        elif estimate is not None:
            outcome.add(name, found.terms, estimate)
        else:
            outcome.failures[name] = _why_missing(name, found)


def _why_missing(name: str, found: Findings) -> str:
    source = name.partition(":")[2]
    if source in found.excluded:
        return found.excluded[source]
    unfitted = [describe_failures(found.failures)] if found.failures else []
    excluded = [f"{site}: {reason}" for site, reason in found.excluded.items()]
    reasons = (excluded or unfitted) if name in (TEST, TRANSPORT) else (unfitted or excluded)
    return next(iter([*reasons, *found.warnings]), "The fit gave no such estimate.")
