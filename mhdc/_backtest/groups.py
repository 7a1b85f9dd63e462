"""A backtest of a study with `by` or several targets: each site takes a turn in each group."""

from mhdc_core.run.jobs import local_jobs
from mhdc_core.study.groups import Group
from mhdc_core.study.study import Study
from mhdc_core.wording import listing


def groups_of(study: Study) -> list[Group]:
    """Those that any target has. Without `by`, there is one."""
    return list(dict.fromkeys(Group(tuple(job.group.values())) for job in local_jobs(study).jobs))


def describe_jobs(study: Study) -> list[str]:
    warnings = []
    if study.by:
        warnings.append(
            "The verdict counts turns as independent, but a site tends to err alike in all its groups, "
            "so it is less certain than it says. To judge one group alone, select it with where."
        )
    if others := list(study.targets[1:]):
        warnings.append(
            f"Only the first target can take a turn, so the backtest leaves out {listing(others)}."
        )
    return warnings
