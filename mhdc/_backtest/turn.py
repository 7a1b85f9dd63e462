"""One turn, from a study to plain data, so that it can be played in any process."""

from typing import Any

from mhdc._backtest.schedule import network_of
from mhdc._backtest.truth import Truth, find_truth
from mhdc._result.document import write_document, write_estimate
from mhdc_core.errors import EstimationError, InputError
from mhdc_core.run.findings import Findings, NoValidEstimateError
from mhdc_core.run.runner import run_study
from mhdc_core.runtime.blas import one_blas_thread
from mhdc_core.runtime.memory import TooLargeError
from mhdc_core.sites.local import LocalNetwork
from mhdc_core.study.study import Study


def play(study: Study) -> dict[str, Any]:
    """The study's result beside its target's own fit. Where either is lacking, `failure` says why.

    An `InputError` here is a site unfit to be a target, as when a term is constant there: the files
    have been checked already.
    """
    assert study.variance is not None
    turn: dict[str, Any] = dict.fromkeys(
        ("truth", "result", "failure", "own_fit", "errors", "independent_rows")
    )
    network, failures = network_of(study), []
    found = truth = None
    try:
        found = _run(network, study, study.variance)
        turn["result"] = write_document(study, found, None)
    except TooLargeError:
        raise
    except (EstimationError, InputError) as error:
        failures.append(
            f"No valid estimate: {error.detail if isinstance(error, NoValidEstimateError) else error}"
        )
    try:
        with one_blas_thread():
            truth = find_truth(study.table(study.target), study.plan, study.variance)
        turn["truth"] = truth.fit.coef.tolist()
        turn["own_fit"] = write_estimate(truth.fit) | {"rows": truth.rows, "error": truth.noise}
    except TooLargeError:
        raise
    except (EstimationError, InputError) as error:
        if not any(str(error) in failure for failure in failures):
            failures.append(f"No own fit: {str(error).rstrip('.')}.")
    if found is None or truth is None:
        return turn | {"failure": " ".join(failures)}
    turn["errors"] = {name: truth.distance(estimate.coef) for name, estimate in found.estimates.items()}
    if study.variance in ("cluster", "block"):
        turn["independent_rows"] = _as_if_independent(network.twin(), study, found, truth)
    return turn


def _run(network: LocalNetwork, study: Study, variance: str) -> Findings:
    return run_study(network, study.plan, methods=study.methods, variance=variance, progress=lambda _: None)


def _as_if_independent(
    network: LocalNetwork, study: Study, found: Findings, truth: Truth
) -> dict[str, Any] | None:
    """What `--variance robust` gives for the estimates in `found`."""
    try:
        again = _run(network, study, "robust").estimates
    except EstimationError:
        return None
    return {
        "estimates": {name: write_estimate(again[name]) for name in found.estimates if name in again},
        "own_fit": write_estimate(truth.by_rows),
    }
