"""Driving a study through the queue to its end: resuming it, and going on without absent sources."""

import hashlib
import json
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version

import numpy as np

from mhdc_coordinator.coordinator_state import CoordinatorState
from mhdc_coordinator.errors import CoordinatorError
from mhdc_coordinator.runs.deadlines import Deadlines, OverdueError, out_of_network
from mhdc_coordinator.runs.jobs import run_over
from mhdc_coordinator.runs.network import QueueNetwork
from mhdc_coordinator.runs.traffic import Traffic
from mhdc_coordinator.state.run_records import Run
from mhdc_core.data.tables import FileTable
from mhdc_core.errors import Error, FederationError, FileChangedError, InputError
from mhdc_core.methods.registry import check_federated, check_published
from mhdc_core.run.findings import Findings
from mhdc_core.run.jobs import JobOutcomes, or_failure, require_some
from mhdc_core.sites.published import target_site
from mhdc_core.stats.solver import DenseColumns, exponential_tilt
from mhdc_core.study.study import Study

# Without a deadline, a site that works or waits for its steward is given all the time it needs.
_ABSENCE_SECONDS = 600


@dataclass(frozen=True)
class RunOptions:
    """`label` names the study in the sites' audit logs. `deadline` is in seconds, for each request."""

    label: str
    deadline: float | None = None
    min_sources: int | None = None


def local_target(study: Study) -> FileTable | None:
    """The target's file if the study names one. Otherwise the target is an agent."""
    if "file" not in study.to_dict()["target"]:
        return None
    return FileTable(study.target, study.file(study.target))


def target_agents(study: Study) -> tuple[str, ...]:
    return tuple(e.target for e in study.each_target() if e.published is None and local_target(e) is None)


@contextmanager
def run_federated(
    state: CoordinatorState, study: Study, options: RunOptions, progress: Callable[[str], None]
) -> Iterator[tuple[Findings | JobOutcomes, Traffic]]:
    """Run a study, or resume it. It can be resumed until the block, which delivers the result, has ended."""
    driver = _Driver(state, study, options, progress)
    if any(map(local_target, study.each_target())):
        threading.Thread(target=_load_solver).start()
    run = state.runs.resume_or_start(options.label, driver.digest)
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
        self._tables = {each.target: table for each in study.each_target() if (table := local_target(each))}
        self._pins = {target: table.fingerprint() for target, table in self._tables.items()}
        self._target_agents = target_agents(study)
        self._check_members()
        # Paths are left out: the same rows under another name are the same study.
        parts = [
            part for each in study.each_target() for part in (_keys(each), self._pins.get(each.target, ""))
        ]
        identity = json.dumps([*parts, *study.by, options.label, version("mhdc")], sort_keys=True)
        self.digest = hashlib.sha256(identity.encode()).hexdigest()

    def attempt(self, run: Run) -> tuple[Findings | JobOutcomes, Traffic] | None:
        """None if the run's stored answers are of no use any more, so that a new one must start."""
        if run.resumed:
            self._progress("Resuming the unfinished run of this study")
        self._state.listen()
        try:
            return self._drive(run)
        except OverdueError as error:
            raise FederationError(f"{error} {self._way_out(error)}") from None
        except Exception as error:
            # The coordinator's own trouble, such as a full disk, spoils no answer.
            if isinstance(error, CoordinatorError):
                raise
            self._state.runs.end(run, "failed")
            if not (run.resumed and isinstance(error, FileChangedError)):
                raise
        self._progress("A site's file has changed since that run, so the study starts afresh")
        return None

    def _drive(self, run: Run) -> tuple[Findings | JobOutcomes, Traffic]:
        absent = self._state.runs.absent(run)
        if not self._can_run_without(absent):
            self._state.runs.note_absent(run, absent := {})
        while True:
            try:
                return self._run_once(run, absent)
            except OverdueError as error:
                absent |= {site: f"it gave no answer: {why}" for site, why in error.reasons.items()}
                if not self._can_run_without(absent):
                    raise
                # From the top again, so that no estimate holds a part of what the source sent.
                self._state.runs.note_absent(run, absent)
                self._progress(f"Going on without {', '.join(error.reasons)}")

    def _run_once(self, run: Run, absent: dict[str, str]) -> tuple[Findings | JobOutcomes, Traffic]:
        study, deadline = self._study, self._options.deadline
        state, target = self._state, None if study.target in self._target_agents else target_site(study)
        limits = (deadline or math.inf, deadline or _ABSENCE_SECONDS)
        deadlines = Deadlines(state.roster, state.queue, *limits, state.listen, self._progress)
        network = QueueNetwork(
            deadlines,
            run.id,
            study.target,
            study.sources,
            target,
            self._options.label,
            absent,
            self._target_agents,
        )
        with network:
            found = run_over(study, network, self._progress)
        for name, table in self._tables.items():
            if table.fingerprint() != self._pins[name]:
                raise InputError(f"{name}'s file was changed during the run. Run the study again.")
        if isinstance(found, JobOutcomes):
            outcomes = [
                (
                    job,
                    each
                    if isinstance(each, Error)
                    else or_failure(partial(self._with_enough_sources, each), (Error,)),
                )
                for job, each in found.outcomes
            ]
            require_some(outcomes)
            found = replace(found, outcomes=outcomes)
        else:
            self._with_enough_sources(found)
        missing = [f"The result is without {site}, because {why}." for site, why in sorted(absent.items())]
        return replace(found, warnings=(*missing, *self._cautions, *found.warnings)), network.traffic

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

    def _way_out(self, error: OverdueError) -> str:
        way_out = "The answers so far are kept: run the same command again to resume."
        if error.reasons.keys() & self._study.targets or len(self._study.sources) == 1:
            return way_out
        if self._options.min_sources is None:
            return f"{way_out} To go on without a source, add --min-sources."
        return f"That leaves fewer sources than the {self._needed} of --min-sources. {way_out}"
