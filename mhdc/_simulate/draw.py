"""One draw of a design: its data, and each method's estimate from them."""

from dataclasses import dataclass, field, replace

import numpy as np

from mhdc._simulate.design import SimulationDesign
from mhdc._simulate.fits import fit_own, fit_tables
from mhdc_core.errors import Error
from mhdc_core.methods.hdc import HDC
from mhdc_core.methods.method import Label
from mhdc_core.methods.transport import TRANSPORT
from mhdc_core.run.assembly import describe_failures
from mhdc_core.run.findings import Findings
from mhdc_core.runtime.memory import TooLargeError
from mhdc_core.stats.inference.estimates import Estimate
from mhdc_core.stats.inference.site_model import FEWEST_SOURCES

ORACLE, TEST = "oracle", "test"


@dataclass
class DrawResult:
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


def _methods(design: SimulationDesign) -> tuple[str, ...]:
    """The design's, and `transport` where enough sources are compared anyway."""
    methods = design.study.methods
    if design.tested and len(design.study.sources) >= FEWEST_SOURCES:
        return tuple(dict.fromkeys([*methods, TRANSPORT.name]))
    return methods


def reported(design: SimulationDesign) -> list[str]:
    """The name of every estimate that a draw should give."""
    sources, names = design.study.sources, []
    for method in _methods(design):
        names += [str(Label(method, source)) for source in sources] if method == HDC.name else [method]
    return [*names, ORACLE]


def run_draw(task: tuple[SimulationDesign, int]) -> DrawResult:
    """The result depends on the design, its seed and the draw's number, and on nothing else."""
    design, number = task
    study, result = design.study, DrawResult()
    random = np.random.default_rng(np.random.SeedSequence(study.plan.seed, spawn_key=(design.stream, number)))
    plan = replace(study.plan, seed=int(random.integers(2**63)))
    tables = design.population.draw(random)
    expected = [name for name in reported(design) if name != ORACLE] + ([TEST] if design.tested else [])
    # Whatever stops one fit is counted and shown, and must not cost the other draws.
    try:
        found = fit_tables(tables, plan, _methods(design), study.variance)
    except Exception as error:
        result.failures = dict.fromkeys(expected, _reason(error))
    else:
        _record(found, expected, result)
    try:
        result.add(ORACLE, *fit_own(tables[0], plan, study.variance))
    except Exception as error:
        result.failures[ORACLE] = _reason(error)
    return result


def _reason(error: Exception) -> str:
    if isinstance(error, MemoryError | TooLargeError):
        # That is the machine's failure, so it must not be stored as the method's.
        raise error
    return str(error) if isinstance(error, Error) else f"A fault in mhdc: {type(error).__name__}: {error}"


def _record(found: Findings, expected: list[str], result: DrawResult) -> None:
    result.excluded = dict(found.excluded)
    for name in expected:
        estimate = found.estimates.get(name)
        if name == TEST and found.test is not None:
            values = {"p_value": found.test.p_value, "p_value_chi2": found.test.p_value_chi2}
            result.p_values = {key: float(value) for key, value in values.items() if value is not None}
        elif estimate is not None:
            result.add(name, found.terms, estimate)
        else:
            result.failures[name] = _why_missing(name, found)


def _why_missing(name: str, found: Findings) -> str:
    if name == TRANSPORT.name and found.transport_failure is not None:
        return found.transport_failure.text
    source = Label.parse(name).source
    if source in found.excluded:
        return found.excluded[source]
    unfitted = [describe_failures(found.failures)] if found.failures else []
    excluded = [f"{site}: {reason}" for site, reason in found.excluded.items()]
    reasons = (excluded or unfitted) if name == TEST else (unfitted or excluded)
    return next(iter([*reasons, *found.warnings]), "The fit gave no such estimate.")
