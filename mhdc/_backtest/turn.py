"""One turn of a backtest, which can run in any process."""

from mhdc._backtest.truth import Truth, find_truth
from mhdc._fit import network_of
from mhdc._result.backtest_document import IndependentRows, OwnFit, Turn
from mhdc._result.document import Interval, write_document
from mhdc_core.errors import EstimationError, InputError
from mhdc_core.run.findings import Findings, NoValidEstimateError
from mhdc_core.run.runner import run_study
from mhdc_core.runtime.blas import one_blas_thread
from mhdc_core.runtime.memory import TooLargeError
from mhdc_core.sites.local import LocalNetwork
from mhdc_core.study.study import Study


def run_turn(study: Study) -> Turn:
    """The study's result beside its target's own fit. Where either is lacking, `failure` says why.

    An `InputError` here is a site unfit to be a target, as when a term is constant there: the files
    have been checked already.
    """
    assert study.variance is not None
    network = network_of(study)
    failures, first_error = [], None
    found = truth = None
    try:
        found = _run(network, study, study.variance)
    except TooLargeError:
        raise
    except (EstimationError, InputError) as error:
        first_error = error.args
        failures.append(
            f"No valid estimate: {error.detail if isinstance(error, NoValidEstimateError) else error}"
        )
    try:
        with one_blas_thread():
            truth = find_truth(study.table(study.target), study.plan, study.variance)
    except TooLargeError:
        raise
    except (EstimationError, InputError) as error:
        # A site that cannot be a target raises the same error in both fits.
        if error.args != first_error:
            failures.append(f"No own fit: {str(error).rstrip('.')}.")
    errors = independent = None
    if found and truth:
        errors = {name: truth.distance(estimate.coef) for name, estimate in found.estimates.items()}
        if study.variance in ("cluster", "block"):
            independent = _as_if_independent(network.twin(), study, found, truth)
    return Turn(
        truth=truth.fit.coef.tolist() if truth else None,
        result=write_document(study, found, None) if found else None,
        failure=" ".join(failures) or None,
        own_fit=OwnFit.of(truth.fit, rows=truth.rows, error=truth.noise) if truth else None,
        errors=errors,
        independent_rows=independent,
    )


def _run(network: LocalNetwork, study: Study, variance: str) -> Findings:
    return run_study(
        network,
        study.plan,
        analysis=study.analysis,
        methods=study.methods,
        variance=variance,
        progress=lambda _: None,
    )


def _as_if_independent(
    network: LocalNetwork, study: Study, found: Findings, truth: Truth
) -> IndependentRows | None:
    """What `--variance robust` gives for the estimates in `found`."""
    try:
        again = _run(network, study, "robust").estimates
    except EstimationError:
        return None
    estimates = {name: Interval.of(again[name]) for name in found.estimates if name in again}
    return IndependentRows(estimates, Interval.of(truth.by_rows))
