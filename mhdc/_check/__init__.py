"""`mhdc check`: all that can be known of a study without fitting it."""

from mhdc._check.examination import examine, unreadable_study
from mhdc._check.jobs import examine_jobs
from mhdc._check.summary import describe_problems, summarise

__all__ = ["describe_problems", "examine", "examine_jobs", "summarise", "unreadable_study"]
