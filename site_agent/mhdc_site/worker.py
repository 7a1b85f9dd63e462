"""Answering tasks from a site's data, and keeping each run's state between them."""

import hashlib
import logging
import traceback
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from mhdc_core.errors import DataFileError, Error, FederationError, FileChangedError
from mhdc_core.runtime.blas import one_blas_thread
from mhdc_net.kept_files import KeptFiles
from mhdc_net.protocol import WireError
from mhdc_net.tasks import OFFER, PREVIEW, RUN, Failure, Reply, Task
from mhdc_site.policy import ApprovalPendingError, AuditLogError, Policy, ReleaseControl, restores
from mhdc_site.policy.inquiries import describe_preview, make_offer, preview_verdict
from mhdc_site.policy.jobs_session import JobsSession
from mhdc_site.policy.release_control import TaskRecord
from mhdc_site.policy.run_session import RunSession
from mhdc_site.policy.span.store import SpanChangedError
from mhdc_site.site_data import FileSiteData, SiteData

_log = logging.getLogger(__name__)

# Each holds the site's rows. One that is dropped too soon only costs a replay.
_MOST_RUNS = 4
_MOST_HELD = 256
_LABEL_CHARACTERS = 200
# Far above what a study of a thousand sources asks of its target.
_MOST_REQUESTS = 10_000


@dataclass
class _Run:
    session: RunSession
    data: SiteData
    pin: str
    done: tuple[str, ...]


class _FetchError(Exception):
    """Carries an error from fetching an earlier task past the code that turns errors into replies."""


class Worker:
    """With `copies`, each run reads its own copy of the file. Without one, a change to the file stops it."""

    def __init__(self, name: str, data: SiteData, control: ReleaseControl, *, copies: bool = True) -> None:
        self._name = name
        self._data = data
        self._control = control
        self._copies, self._kept = copies, KeptFiles(control.ledger.path.parent)
        self._kept.remove(())
        self._runs: dict[str, _Run] = {}
        self._held: dict[bytes, tuple[str, str, Policy]] = {}

    @property
    def control(self) -> ReleaseControl:
        return self._control

    @property
    def held_runs(self) -> tuple[str, ...]:
        """Those for which anything is kept, in memory or on disk."""
        return tuple(dict.fromkeys((*self._runs, *self._kept.runs())))

    def open_runs(self) -> tuple[str, ...]:
        """The runs for which the site keeps anything. An unusable log is reported with the next task."""
        runs = list(self.held_runs)
        with suppress(AuditLogError):
            runs += self._control.open_runs()
        return tuple(dict.fromkeys(runs))

    def forget(self, runs: Iterable[str]) -> None:
        """Free the memory of runs that may yet be resumed."""
        for run in runs:
            self._runs.pop(run, None)

    def end(self, runs: Collection[str]) -> None:
        """Give up the rows, the budget and the holds kept for runs that will ask for nothing more."""
        self.forget(runs)
        self._kept.remove(runs)
        if runs:
            with suppress(AuditLogError):
                self._control.end_runs(runs)

    def reply(self, task_id: str, payload: bytes, recall: Callable[[str], bytes]) -> bytes:
        """The encoded reply to a task, once it is in the audit log. It may hold refusals, or a failure.

        `recall` fetches an earlier task by its id, should the run's state have to be rebuilt.
        Raises `ApprovalPendingError` while a steward has yet to decide,
        and `AuditLogError` if the log cannot be written.
        """
        record = TaskRecord(task_id, hashlib.sha256(f"{task_id}\n".encode() + payload).digest())
        if (stored := self._control.stored(record)) is not None:
            return stored
        try:
            policy = self._policy()
            self._check_held(record, policy)
            task = Task.decode(payload)
            record.run, record.study = task.run, task.study[:_LABEL_CHARACTERS]
            record.outline = task.outline
            with one_blas_thread():
                if task.kind == OFFER:
                    return self._offer(record, policy)
                if task.kind == PREVIEW:
                    return self._preview(record, task, policy)
                if task.kind != RUN:
                    raise WireError("it is a task of an unknown kind")
                restores.require_accepted(self._control.ledger, policy)
                return self._answer(record, task, policy, recall)
        except ApprovalPendingError as held:
            self._held[record.request] = held.approval_id, held.reason, policy
            if len(self._held) > _MOST_HELD:
                del self._held[next(iter(self._held))]
            raise
        except SpanChangedError:
            return self.reply(task_id, payload, recall)
        except AuditLogError:
            raise
        except _FetchError as carried:
            raise carried.args[0] from None
        except Exception as error:
            if isinstance(error, DataFileError | FileChangedError):
                # The copy is of no use, and must not hide a file that has been put right.
                self.forget([record.run])
                self._kept.remove([record.run])
            failure = self._failure(f"Task {task_id}", error)
        return self._control.release_free(record, Reply(failure=failure), "failed", [failure.message])

    def _offer(self, record: TaskRecord, policy: Policy) -> bytes:
        offer = make_offer(self._data.table(), policy)
        told = [f"the names and kinds of {', '.join(column.name for column in offer.columns) or 'no column'}"]
        if offer.first_month:
            told.append(f"the months {offer.first_month} to {offer.last_month}")
        return self._control.release_free(record, Reply(offer=offer), "described", told)

    def _preview(self, record: TaskRecord, task: Task, policy: Policy) -> bytes:
        verdict = restores.verdict(self._control.ledger, policy) or preview_verdict(
            self._control, self._data, policy, task
        )
        told = f"that the study would be {verdict.outcome}"
        told += f" by the rule {verdict.rule}: {verdict.reason}" if verdict.rule else ""
        record.asked = describe_preview(self._name, task)
        return self._control.release_free(record, Reply(verdict=verdict), "checked", [told])

    def _policy(self) -> Policy:
        try:
            return self._control.policy()
        except Error as error:
            _log.error("%s", error)
            raise FederationError(
                f"{self._name} cannot read its policy. Its log at the site says why."
            ) from None

    def _check_held(self, record: TaskRecord, policy: Policy) -> None:
        if record.request in self._held:
            approval, reason, held_under = self._held.pop(record.request)
            if held_under == policy and self._control.decision(approval) == "pending":
                raise ApprovalPendingError(approval, reason)

    def _failure(self, what: str, error: Exception) -> Failure:
        if isinstance(error, WireError):
            error = FederationError(
                f"A message to or from {self._name} cannot be used: {error}. "
                "Check the study, and that both ends have the same version of mhdc."
            )
        failure = Failure.of(self._name, error)
        where = "" if isinstance(error, Error) else "\n" + "".join(traceback.format_tb(error.__traceback__))
        _log.error("%s failed. %s%s", what, failure.message, where)
        return failure

    def _answer(
        self, record: TaskRecord, task: Task, policy: Policy, recall: Callable[[str], bytes]
    ) -> bytes:
        if max(len(task.requests), len(task.earlier)) > _MOST_REQUESTS:
            raise WireError(f"it has more than {_MOST_REQUESTS:,} requests or earlier tasks")
        # Taken out while in use, so that a failure leaves no half-changed state.
        run = self._runs.pop(task.run, None)
        if run is None or (run.done, run.session.as_target) != (task.earlier, task.as_target):
            run = self._rebuild(record, task, policy, recall)
        try:
            answers = tuple(run.session.answer(record, request, policy) for request in task.requests)
        finally:
            # After the work, to catch a change during it. A change also explains any error that it caused.
            self._check_pin(task.run, run.data, run.pin)
        answers, span = run.session.settle(record, answers, policy)
        pairs = zip(task.requests, answers, strict=True)
        reserve = sum(self._control.to_reserve(*pair, task.outline) for pair in pairs)
        payload = self._control.release(
            record, Reply(answers, run.pin), policy, run.session.scope, reserve, span
        )
        if span is not None and not span.saved:
            # The run knows sums that the span does not, so any later task must replay them through the guard.
            return payload
        run.done += (record.task,)
        self._runs[task.run] = run
        self.forget(tuple(self._runs)[:-_MOST_RUNS])
        return payload

    def _rebuild(
        self, record: TaskRecord, task: Task, policy: Policy, recall: Callable[[str], bytes]
    ) -> _Run:
        """The coordinator may say anything of earlier tasks, so they meet every guard again."""
        data = self._data
        if self._copies and isinstance(data, FileSiteData):
            data = data.copied(partial(self._kept.keep, task.run, self._name))
        if task.earlier:
            self._check_pin(task.run, data, task.pin)
        pin = task.pin if task.earlier else self._pin(task.run, data)
        run = _Run(JobsSession(self._control, data, task.as_target), data, pin, task.earlier)
        for earlier in task.earlier:
            try:
                payload = recall(earlier)
            except Exception as error:
                raise _FetchError(error) from None
            for request in Task.decode(payload).requests:
                run.session.answer(record, request, policy)
        return run

    def _pin(self, run: str, data: SiteData) -> str:
        """A digest of the data's version. With the run mixed in, it hides changes between two studies."""
        return hashlib.sha256(f"{run}\n{data.fingerprint()}".encode()).hexdigest()[:32]

    def _check_pin(self, run: str, data: SiteData, pin: str) -> None:
        if self._pin(run, data) != pin:
            raise FileChangedError(
                f"{self._name}'s file changed while the study was running, and two versions cannot be mixed. "
                "Start the study afresh."
            )
