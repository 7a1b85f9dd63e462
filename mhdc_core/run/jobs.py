"""A study with `by` or several targets, as jobs: an ordinary study for each target and group."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from mhdc_core.errors import Error, EstimationError, InputError
from mhdc_core.protocol.network import Network
from mhdc_core.run.findings import Findings
from mhdc_core.run.runner import run_study
from mhdc_core.sites.groups import find_groups
from mhdc_core.study.groups import Group, check_result_count
from mhdc_core.study.study import Study
from mhdc_core.wording import count, listed

_T = TypeVar("_T")


@dataclass(frozen=True)
class Job:
    """`group` has the level of each entry of `by`. `study` is a plain one, whose `where` selects them."""

    study: Study
    group: dict[str, str]

    @property
    def label(self) -> str:
        return ", ".join([self.study.target, *(f"{entry} = {value}" for entry, value in self.group.items())])


@dataclass
class Jobs:
    """The jobs in the order of the results, and warnings about the study as a whole."""

    by: tuple[str, ...]
    jobs: list[Job] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, study: Study, groups: Sequence[Group]) -> None:
        check_result_count(len(self.jobs) + len(groups))
        self.jobs += [
            Job(study.of_group(self.by, group), dict(zip(self.by, group.values, strict=True)))
            for group in groups
        ]

    def add_local(self, study: Study) -> None:
        """A job for each group of a target whose rows are here."""
        if not self.by:
            if study.published is None:
                # A file that cannot be opened is a mistake in the study, and no job's own failure.
                study.table(study.target).headers()
            self.add(study, [Group()])
            return
        groups, ungrouped = find_groups(study.table(study.target), study.plan, self.by)
        if not groups:
            raise InputError(
                f"{study.target} has no row in any group. Check where, and that {listed(self.by)} has values."
            )
        if ungrouped:
            self.warnings.append(
                f"{study.target} has {count(ungrouped, 'row')} in no group, for lack of a value of "
                f"{listed(self.by)}."
            )
        self.add(study, list(groups))


@dataclass(frozen=True)
class JobOutcomes:
    """Each job with its findings, or the reason why it has none."""

    outcomes: Sequence[tuple[Job, Findings | Error]]
    warnings: tuple[str, ...]


def local_jobs(study: Study) -> Jobs:
    """Of a study whose targets' rows are all here. The jobs share one reading of each file."""
    jobs = Jobs(study.by)
    for each in study.reading_once().each_target():
        jobs.add_local(each)
    return jobs


def run_job(study: Study, network: Network, progress: Callable[[str], None]) -> Findings:
    return run_study(
        network,
        study.plan,
        analysis=study.analysis,
        methods=study.methods,
        variance=study.variance,
        progress=progress,
    )


def or_failure(
    work: Callable[[], _T], kinds: tuple[type[Error], ...] = (InputError, EstimationError)
) -> _T | Error:
    """The result, or an error that need stop no other job."""
    try:
        return work()
    except kinds as error:
        # Its traceback would keep the job's rows in memory.
        error.__context__ = error.__cause__ = None
        return error.with_traceback(None)


def require_some(outcomes: Sequence[tuple[Job, object]]) -> None:
    if all(isinstance(outcome, Error) for _, outcome in outcomes):
        job, error = outcomes[0]
        kind = EstimationError if isinstance(error, EstimationError) else InputError
        raise kind(f"No target or group has an estimate. For {job.label}: {error}")
