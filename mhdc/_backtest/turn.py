"""One turn of a backtest, which can run in any process."""

from dataclasses import replace

import numpy as np

from mhdc._backtest.reveal import HiddenResponse, reveal_rows
from mhdc._backtest.truth import Truth, find_truth
from mhdc._result.backtest_document import REVEALED, TRANSPORT, IndependentRows, OwnFit, Revealed, Turn
from mhdc._result.document import Interval, write_document
from mhdc_core.errors import EstimationError, InputError
from mhdc_core.run.findings import Findings, NoValidEstimateError
from mhdc_core.run.runner import run_study
from mhdc_core.runtime.blas import one_blas_thread
from mhdc_core.runtime.memory import TooLargeError
from mhdc_core.sites import Source, Target
from mhdc_core.sites.local import LocalNetwork
from mhdc_core.study.study import Study


def run_turn(task: tuple[Study, int | None]) -> Turn:
    """The study's result beside its target's own fit. Where either is lacking, `failure` says why.

    The task is a study and the number of responses to reveal. An `InputError` here is
    a site unfit to be a target, as when a term is constant there: the files have been checked already.
    """
    study, reveal = task
    study = replace(study, plan=replace(study.plan, labelled=reveal is not None))
    assert study.variance is not None
    table = study.table(study.target)
    seen, shown = HiddenResponse(table, study.plan), 0
    failures, first_error = [], None
    found = truth = None
    try:
        if reveal is not None:
            seen, shown = reveal_rows(table, study.plan, reveal)
        network = LocalNetwork(Target(seen), [Source(study.table(name)) for name in study.sources])
        found = _run(network, study, study.variance)
    except TooLargeError:
        raise
    except (EstimationError, InputError) as error:
        first_error = error.args
        given = f" with {shown:,} rows revealed" if shown else ""
        failures.append(
            f"No valid estimate{given}: {error.detail if isinstance(error, NoValidEstimateError) else error}"
        )
    try:
        with one_blas_thread():
            truth = find_truth(table, study.plan, study.variance, found.terms if found else None)
        if study.analysis.finite:
            truth = truth.without_noise()
    except TooLargeError:
        raise
    except (EstimationError, InputError) as error:
        # A site that cannot be a target raises the same error in both fits.
        if error.args != first_error:
            failures.append(f"No own fit: {str(error).rstrip('.')}.")
    errors = independent = None
    revealed = _fit_alone(seen, shown, study.variance, found.terms if found else None) if shown else None
    if found and truth:
        errors = {name: truth.distance(estimate.coef) for name, estimate in found.estimates.items()}
        if found.transport is not None:
            errors[TRANSPORT] = truth.distance(found.transport.coef)
        if revealed and revealed.fit:
            errors[REVEALED] = truth.distance(np.array(revealed.fit.coef))
        if study.variance in ("cluster", "block"):
            independent = _as_if_independent(network.twin(), study, found, truth)
    return Turn(
        truth=truth.fit.coef.tolist() if truth else None,
        result=write_document(study, found, None) if found else None,
        failure=" ".join(failures) or None,
        own_fit=OwnFit.of(truth.fit, rows=truth.rows, error=truth.noise) if truth else None,
        errors=errors,
        independent_rows=independent,
        revealed=revealed,
    )


def _fit_alone(seen: HiddenResponse, rows: int, variance: str, terms: tuple[str, ...] | None) -> Revealed:
    """With too few clusters or blocks for their variance, a user would treat the rows as independent."""
    try:
        with one_blas_thread():
            return Revealed(rows, Interval.of(find_truth(seen, seen.plan, variance, terms).fit), None)
    except TooLargeError:
        raise
    except (EstimationError, InputError) as error:
        if variance in ("cluster", "block"):
            return _fit_alone(seen, rows, "robust", terms)
        return Revealed(rows, None, f"{str(error).rstrip('.')}.")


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
    estimates = {
        name: Interval.of(again[name]) for name in found.estimates if name in again and name != TRANSPORT
    }
    return IndependentRows(estimates, Interval.of(truth.by_rows))
