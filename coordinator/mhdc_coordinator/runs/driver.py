"""Driving a study through the queue to its end: resuming it, and going on without absent sources."""

import hashlib
import json
import math
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version

import numpy as np

from mhdc_coordinator.coordinator_state import CoordinatorState
from mhdc_coordinator.errors import CoordinatorError
from mhdc_coordinator.runs.by_files import Exchange, deadlines_for, require_folder
from mhdc_coordinator.runs.deadlines import OverdueError, out_of_network
from mhdc_coordinator.runs.jobs import could_not_answer, run_over
from mhdc_coordinator.runs.network import QueueNetwork
from mhdc_coordinator.runs.targets import TargetFiles, local_target, target_agents
from mhdc_coordinator.runs.traffic import Traffic
from mhdc_coordinator.runs.trips import trips_left
from mhdc_coordinator.state.restores import restore_warnings
from mhdc_coordinator.state.run_records import Run
from mhdc_core.errors import DataFileError, Error, FederationError, FileChangedError, InputError
from mhdc_core.methods.registry import check_federated, check_published
from mhdc_core.run.findings import Findings
from mhdc_core.run.jobs import JobOutcomes, or_failure, require_some
from mhdc_core.sites.published import target_site
from mhdc_core.stats.solver import DenseColumns, exponential_tilt
from mhdc_core.study.study import Study
from mhdc_net.protocol import format_time

# Without a deadline, a site that works or waits for its steward is given all the time it needs.
_ABSENCE_SECONDS = 600
# A result says so if its rows are older than this.
_RECENT_SECONDS = 3600


@dataclass(frozen=True)
class RunOptions:
    """`label` names the study in the sites' audit logs. `deadline` is in seconds, for each request.

    `fresh` gives up any unfinished run. Without `ask_again`, a resumed run stands by its stored refusals,
    the sources that it went without and its targets' rows, as it must where each question costs a trip.
    """

    label: str
    deadline: float | None = None
    min_sources: int | None = None
    fresh: bool = False
    ask_again: bool = True
    exchange: Exchange | None = None


class _SourceFileError(Error):
    """Too few sources can read their files."""


def how_to_resume(options: RunOptions) -> str:
    return f"run the same command again{', without --fresh,' if options.fresh else ''} to resume."


@contextmanager
def run_federated(
    state: CoordinatorState, study: Study, options: RunOptions, progress: Callable[[str], None]
) -> Iterator[tuple[Findings | JobOutcomes, Traffic]]:
    """Run a study, or resume it. It can be resumed until the block, which delivers the result, has ended."""
    driver = _Driver(state, study, options, progress)
    if any(map(local_target, study.each_target())):
        threading.Thread(target=_load_solver).start()
    while (run := state.runs.resume_or_start(options.label, driver.digest)).resumed and options.fresh:
        state.runs.end(run, "failed")
    try:
        while (outcome := driver.attempt(run)) is None:
            run = state.runs.resume_or_start(options.label, driver.digest)
        yield outcome
        # First, so that as little as possible lies between the run's end and the process's.
        state.stop_listening()
        state.runs.end(run, "finished")
    finally:
        run.lock.release()


def _load_solver() -> None:
    """Load the compiled solver while the first round is awaited, so that it does not delay the second."""
    exponential_tilt(DenseColumns(np.array([[-1.0], [0.0], [2.0]])), 0.01)


def _keys(study: Study) -> dict[str, object]:
    keys = study.to_dict()
    keys |= {"target": keys["target"] | {"file": None}, "sources": study.sources}
    if "sites" in keys:
        keys["sites"] = vars(study.analysis.site_facts)
    return keys


class _Driver:
    def __init__(
        self, state: CoordinatorState, study: Study, options: RunOptions, progress: Callable[[str], None]
    ) -> None:
        self._state, self._study, self._options, self._progress = state, study, options, progress
        check_federated(study.methods)
        if study.published:
            check_published(study.methods)
        self._cautions = study.check_for_agents()
        self._needed = len(study.sources) if options.min_sources is None else options.min_sources
        if not 1 <= self._needed <= len(study.sources):
            raise InputError(f"--min-sources must be from 1 to {len(study.sources)}, the study's sources.")
        self._targets = TargetFiles(study, state.runs.kept)
        self._accepted: set[str] = set()
        self._target_agents = target_agents(study)
        self._check_members()

    def digest(self, run: str) -> str:
        """Of the study as `run` would fit it. The same rows under another path are the same study."""
        study, options = self._study, self._options
        versions = self._targets.versions(run, even_if_rewritten=not options.ask_again)
        parts = [
            part for each in study.each_target() for part in (_keys(each), versions.get(each.target, ""))
        ]
        identity = json.dumps([*parts, *study.by, options.label, version("mhdc")], sort_keys=True)
        return hashlib.sha256(identity.encode()).hexdigest()

    def attempt(self, run: Run) -> tuple[Findings | JobOutcomes, Traffic] | None:
        """None if the run's stored answers are of no use any more, so that a new one must start."""
        if run.resumed:
            self._progress("Resuming the unfinished run of this study")
        if self._options.exchange is None:
            self._state.listen()
        else:
            self._options.exchange.begin(run, self._options.label)
        try:
            with self._targets.kept_for(run.id) as (study, changed):
                found, traffic = self._drive(run, study)
            return replace(found, warnings=(*found.warnings, *self._on_resuming(run, changed))), traffic
        except OverdueError as error:
            raise FederationError(f"{error} {self._way_out(error.reasons)}") from None
        except _SourceFileError as error:
            # The run stays open, and with it the other sites' answers and their stewards' approvals.
            raise DataFileError(f"{error} {self._way_out(())}") from None
        except Exception as error:
            # The coordinator's own trouble, such as a full disk, spoils no answer.
            if isinstance(error, CoordinatorError):
                raise
            self._state.runs.end(run, "failed")
            if not (run.resumed and isinstance(error, FileChangedError)):
                raise
        self._progress("A site's file has changed since that run, so the study starts afresh")
        return None

    def _on_resuming(self, run: Run, changed: list[str]) -> list[str]:
        """Warnings that a resumed run's rows may not be today's."""
        opened = self._state.runs.opened(run)
        if not run.resumed or not (changed or time.time() - opened > _RECENT_SECONDS):
            return []
        since = "".join(f" {name}'s file has changed since." for name in changed)
        return [
            f"The run began at {format_time(opened)}, and each site kept the rows that it first read."
            f"{since} For the rows as they are now, run the study again."
        ]

    def _drive(self, run: Run, study: Study) -> tuple[Findings | JobOutcomes, Traffic]:
        absent = self._state.runs.absent(run)
        if absent and (self._options.ask_again or not self._can_run_without(absent)):
            self._state.runs.note_absent(run, absent := {})
        while True:
            network = self._network(run, study, absent)
            try:
                return self._run_once(run, study, network), network.traffic
            except OverdueError as error:
                lost = {site: f"it gave no answer: {why}" for site, why in error.reasons.items()}
                if not self._can_run_without(absent | lost):
                    raise
            except Error as error:
                lost = {site: could_not_answer(str(each)) for site, each in network.failures.items()}
                if error not in network.failures.values() or (
                    run.resumed and isinstance(error, FileChangedError)
                ):
                    raise
                if not self._can_run_without(absent | lost):
                    if not isinstance(error, DataFileError):
                        raise
                    self._state.runs.note_absent(run, {})
                    others = [str(each) for each in network.failures.values() if each is not error]
                    others += [f"{site} was left out, because {why}." for site, why in absent.items()]
                    raise _SourceFileError(" ".join([str(error), *others[:5]])) from None
            # From the top again, so that no estimate holds a part of what the source sent.
            self._state.runs.note_absent(run, absent := absent | lost)
            self._progress(f"Going on without {', '.join(lost)}")

    def _network(self, run: Run, study: Study, absent: dict[str, str]) -> QueueNetwork:
        deadline = self._options.deadline
        state, target = self._state, None if study.target in self._target_agents else target_site(study)
        limits = (deadline or math.inf, deadline or _ABSENCE_SECONDS)
        trips = partial(trips_left, study)
        deadlines = deadlines_for(state, self._options.exchange, limits, self._progress, trips, deadline)
        return QueueNetwork(
            deadlines,
            run.id,
            study.target,
            study.sources,
            target,
            self._options.label,
            absent,
            self._target_agents,
            self._options.ask_again,
            self._accepted,
        )

    def _run_once(self, run: Run, study: Study, network: QueueNetwork) -> Findings | JobOutcomes:
        with network:
            found = run_over(study, network, self._progress, self._needed < len(study.sources))
        if isinstance(found, JobOutcomes):
            outcomes = [
                (
                    replace(job, study=self._targets.with_originals(job.study)),
                    each
                    if isinstance(each, Error)
                    else or_failure(partial(self._with_enough_sources, each), (Error,)),
                )
                for job, each in found.outcomes
            ]
            for error in (each for _, each in outcomes if isinstance(each, Error)):
                self._targets.name_originals(run.id, error)
            require_some(outcomes)
            found = replace(found, outcomes=outcomes)
        else:
            self._with_enough_sources(found)
        missing = [
            f"The result is without {site}, because {why}." for site, why in sorted(network.absent.items())
        ]
        return replace(
            found,
            warnings=(*missing, *self._cautions, *restore_warnings(self._state.database), *found.warnings),
        )

    def _with_enough_sources(self, found: Findings) -> Findings:
        used = {source for sources in found.behind.values() for source in sources}
        if self._options.min_sources is not None and len(used) < self._needed:
            reasons = " ".join(f"{site}: {reason}" for site, reason in found.excluded.items())
            raise FederationError(
                f"--min-sources asks for {self._needed} sources, and {len(used)} could be used. {reasons}"
            )
        return found

    def _can_run_without(self, absent: dict[str, str]) -> bool:
        return (
            absent.keys().isdisjoint(self._study.targets)
            and len(self._study.sources) - len(absent) >= self._needed
        )

    def _check_members(self) -> None:
        """Refuse a study that lacks its sites, before any site spends budget on it."""
        members, study = self._state.roster.members(), self._study
        agents = (*self._target_agents, *study.sources)
        require_folder(self._state, agents, self._options.exchange)
        gone = {site: why for site in agents if (why := out_of_network(members.get(site)))}
        if not self._can_run_without(gone):
            causes = " ".join(f"{site} is not in the network: {why}." for site, why in gone.items())
            hint = (
                " If the target's file is here, name it under [target]."
                if gone.keys() & study.targets
                else ""
            )
            kind = FederationError if gone.keys() <= members.keys() else InputError
            raise kind(f"{causes} Compare with `mhdc coordinator status`, and invite what is missing.{hint}")

    def _way_out(self, lost: Collection[str]) -> str:
        way_out = f"The answers so far are kept: {how_to_resume(self._options)}"
        if any(site in self._study.targets for site in lost) or len(self._study.sources) == 1:
            return way_out
        if self._options.min_sources is None:
            return f"{way_out} To go on without a source, add --min-sources."
        return f"That leaves fewer sources than the {self._needed} of --min-sources. {way_out}"
