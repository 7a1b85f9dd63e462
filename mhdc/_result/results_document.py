"""The results of a study with `by` or several targets, as stored. Field names are the JSON's keys."""

from collections.abc import Sequence
from typing import Annotated, Any

from msgspec import Meta, Struct

from mhdc import __version__
from mhdc._result.document import FORMAT, FitDocument, StudyKeys, write_document
from mhdc_coordinator.runs.traffic import Traffic
from mhdc_core.errors import Error
from mhdc_core.run.findings import Findings
from mhdc_core.run.jobs import Job, JobOutcomes
from mhdc_core.study.study import Study


class Entry(Struct):
    """It has a `result` or a `failure`. A target that declined the whole study has an empty `group`."""

    target: str
    group: dict[str, str]
    result: FitDocument | None
    failure: str | None

    @staticmethod
    def of(job: Job, outcome: Findings | Error) -> "Entry":
        if isinstance(outcome, Error):
            return Entry(job.study.target, job.group, None, str(outcome))
        return Entry(job.study.target, job.group, write_document(job.study, outcome, None), None)


class ResultsDocument(Struct, StudyKeys, kw_only=True):
    """`warnings` and `federation` are those of the study as a whole."""

    format: int
    kind: str
    version: str
    results: Annotated[list[Entry], Meta(min_length=1)]
    warnings: tuple[str, ...]
    federation: Traffic | None
    study: dict[str, Any]

    @property
    def by(self) -> list[str]:
        return list(self.study.get("by", ()))

    @property
    def targets(self) -> list[str]:
        return list(dict.fromkeys(entry.target for entry in self.results))

    @property
    def fitted(self) -> list[tuple[Entry, FitDocument]]:
        return [(entry, entry.result) for entry in self.results if entry.result is not None]

    @property
    def terms(self) -> list[str]:
        """A group that lacks a level lacks its term."""
        return list(dict.fromkeys(term for _, fit in self.fitted for term in fit.terms))


def write_results(
    study: Study, entries: Sequence[Entry], warnings: Sequence[str], traffic: Traffic | None
) -> ResultsDocument:
    return ResultsDocument(
        format=FORMAT,
        kind="fits",
        version=__version__,
        results=list(entries),
        warnings=tuple(warnings),
        federation=traffic,
        study=study.to_dict(),
    )


def write_federated(
    study: Study, found: Findings | JobOutcomes, traffic: Traffic
) -> FitDocument | ResultsDocument:
    if isinstance(found, Findings):
        return write_document(study, found, traffic)
    return write_results(study, [Entry.of(*each) for each in found.outcomes], found.warnings, traffic)
