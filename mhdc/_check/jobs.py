"""The check of a study with `by` or several targets: each target whole, and then each job's prospects."""

from functools import partial

from mhdc._check.document import CheckDocument, Problem
from mhdc._check.examination import examine
from mhdc._fit import network_of
from mhdc_core.errors import Error
from mhdc_core.run.jobs import local_jobs, or_failure, require_some
from mhdc_core.run.runner import forecast_study
from mhdc_core.study.study import Study


def examine_jobs(study: Study) -> CheckDocument:
    """The sources are shown as they compare with the first target."""
    first, *others = (examine(each) for each in study.each_target())
    for other in others:
        first.sites[str(other.target)] = other.sites[str(other.target)]
        first.problems += [problem for problem in other.problems if problem not in first.problems]
    first.exit_status = min((problem.exit_status for problem in first.problems), default=0)
    if first.exit_status == Error.exit_status:
        return first
    try:
        jobs = local_jobs(study)
        outcomes = [(job, or_failure(partial(_forecast, job.study))) for job in jobs.jobs]
        require_some(outcomes)
    except Error as error:
        first.problems.append(Problem(None, str(error), error.exit_status))
        first.exit_status = error.exit_status
        return first
    # One target's lack of overlap stops no other, nor does that of its rows as a whole stop its groups.
    first.problems, first.exit_status = [], 0
    failed = [f"{job.label} will have no estimate. {why}" for job, why in outcomes if isinstance(why, Error)]
    tally = f"Of the study's {len(outcomes):,} results, {len(outcomes) - len(failed):,} can be fitted."
    first.warnings = [
        f"{tally} The sites are shown whole, and each source beside {first.target}.",
        *jobs.warnings,
        *failed,
        *first.warnings,
    ]
    return first


def _forecast(study: Study) -> None:
    forecast_study(network_of(study), study.plan, study.methods, study.variance)
