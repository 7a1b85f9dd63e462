"""The requests with which one run holds many jobs. A job is an ordinary study of one target and one group."""

from dataclasses import dataclass

from mhdc_core.protocol.calibration import Done
from mhdc_core.protocol.request import BaseRequest, Role
from mhdc_core.study.groups import Group
from mhdc_core.study.plan import Plan


@dataclass(frozen=True)
class Groups:
    """A target's groups. `incomplete` if some usable rows are in a group too small to name, or in none."""

    groups: tuple[Group, ...] = ()
    incomplete: bool = False


@dataclass(frozen=True)
class OpenJobs(BaseRequest[Groups]):
    """The whole study, as it is put to the site's policy. It is a run's first request.

    A source is told each job's group. A target is told none: it has a job for each group that it names.
    """

    plan: Plan
    by: tuple[str, ...]
    groups: tuple[Group, ...] = ()

    answer = Groups
    roles = Role.ANY
    releases = "at a target, the names of the groups that have the minimum count of rows"


@dataclass(frozen=True)
class SelectJob(BaseRequest[Done]):
    """The requests that follow belong to this job, which is a place in the site's list of groups."""

    job: int

    answer = Done
    roles = Role.ANY
    releases = "an acknowledgement"


@dataclass(frozen=True)
class JobFailure:
    """In place of any answer: an error that ends its own job and no other."""

    message: str
    exit_status: int
