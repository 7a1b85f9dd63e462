"""What sites by files have sent: enrolments, notices of leaving, and answers."""

import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from mhdc_coordinator.coordinator_state import CoordinatorState
from mhdc_coordinator.errors import NotAdmittedError
from mhdc_coordinator.state.file_sites import FileSite
from mhdc_core.protocol.messages import Refusal
from mhdc_net.folder import AnswerFile, Folder, HoldFile, JoinFile, LeaveFile, OpenedFile
from mhdc_net.protocol import WireError, one_line
from mhdc_net.stubs import coordinator_pb2 as calls
from mhdc_net.tasks import Reply


class Inbox:
    """Enrolments and notices take effect at once. An answer does so only when a run waits for it."""

    def __init__(self, state: CoordinatorState, folder: Folder, files: list[OpenedFile]) -> None:
        self._state, self._folder = state, folder
        self._unused: dict[Path, tuple[FileSite, OpenedFile]] = {}
        for file in files:
            if isinstance(file.contents, JoinFile):
                self._enrol(file, file.contents)
        for file in files:
            if isinstance(file.contents, LeaveFile) and (site := self._sender(file)):
                state.roster.remove(site.name, "left")
                folder.tell(f"{site.name} has left the network.")
                folder.remove(file)
        for file in files:
            if isinstance(file.contents, AnswerFile | HoldFile) and (site := self._sender(file)):
                self._unused[file.path] = site, file

    def deliver(self, site: str, task: str) -> bool:
        """Pass on to the queue what a site has said of a task. Returns whether that was its answer."""
        state, answered = self._state, False
        for sender, file in list(self._unused.values()):
            said = file.contents
            if (
                answered
                or not isinstance(said, AnswerFile | HoldFile)
                or (sender.name, said.task) != (site, task)
            ):
                continue
            if isinstance(said, AnswerFile):
                state.site_records.note_log(site, said.log)
                state.queue.store_reply(site, task, said.reply)
                renewed = state.issuer.renew(site, sender.certificate).certificate
                state.file_sites.record(replace(sender, certificate=renewed))
                self._tell_of_trouble(site, said.reply)
                answered = True
            else:
                state.queue.defer(site, task, one_line(said.reason))
            state.roster.note_presence(site, False)
            self._folder.remove(file)
            del self._unused[file.path]
        return answered

    def _tell_of_trouble(self, site: str, payload: bytes) -> None:
        """At once, since the result that would show it may be days away."""
        with suppress(WireError):
            reply = Reply.decode(payload)
            refusals = [each for each in reply.answers if isinstance(each, Refusal) and each.by_guard]
            if reply.failure is not None:
                self._folder.tell(f"{site} could not answer: {one_line(reply.failure.message)}")
            elif refusals:
                self._folder.tell(
                    f"{site} refused: {one_line(str(refusals[0].as_reason()))}. This run will not ask again. "
                    "If its steward lifts that, start again with --fresh."
                )

    def name_unused(self, run: str | None) -> None:
        """`run` is the one that was driven."""
        state, folder = self._state, self._folder
        studies = {record.id: record.study for record in state.runs.records()}
        awaited = {request.task for request in state.file_sites.requests()}
        for site, file in self._unused.values():
            said = file.contents
            assert isinstance(said, AnswerFile | HoldFile)
            if said.run != run and said.task in awaited:
                why = f"it is from another run, of {studies[said.run]}, and stays until that is run again"
                folder.ignore(file.path, why)
            elif said.run != run:
                folder.ignore(file.path, "it is from another run, which no longer needs it. Delete it")
            elif state.queue.state(site.name, said.task) == "answered":
                folder.remove(file, f"it is a copy, or late: {site.name}'s answer was taken in already")
            elif said.task not in awaited:
                folder.ignore(file.path, "it is late: the run has gone on without it. Delete it")

    def _known(self, file: OpenedFile) -> FileSite | None:
        return next(
            (s for s in self._state.file_sites.admitted().values() if s.keys == file.header.sender), None
        )

    def _sender(self, file: OpenedFile) -> FileSite | None:
        if (site := self._known(file)) is None:
            self._folder.ignore(
                file.path,
                f"it claims to be from {one_line(file.header.site, 60)}, but no site of this network "
                "signed it. That site may have been revoked, or have left or joined again",
            )
        elif self._state.roster.members()[site.name].status == "expired":
            self._folder.ignore(file.path, f"{site.name}'s certificate has expired. Invite it again")
            return None
        return site

    def _enrol(self, file: OpenedFile, join: JoinFile) -> None:
        if site := self._known(file):
            self._folder.remove(file, f"it is a copy: {site.name} has joined already")
            return
        # A file takes days to come, and no handshake needs the two clocks to agree.
        request = calls.JoinRequest(
            secret=join.secret, signing_request=join.signing_request, time=time.time()
        )
        try:
            grant = self._state.issuer.join(request)
        except NotAdmittedError as error:
            self._folder.ignore(
                file.path, f"{one_line(file.header.site, 60)} cannot join. Tell it this: {error}"
            )
            return
        self._state.file_sites.record(FileSite(grant.site, file.header.sender, grant.certificate))
        self._folder.tell(f"{grant.site} has joined, by files.")
        self._folder.remove(file)
