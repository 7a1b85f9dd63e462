"""Reaching sites with no connection: their tasks leave the queue as files, and the command ends to wait."""

import math
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from mhdc_coordinator.coordinator_state import CoordinatorState
from mhdc_coordinator.errors import CoordinatorError
from mhdc_coordinator.runs.deadlines import Deadlines, OverdueError, out_of_network
from mhdc_coordinator.runs.inbox import Inbox
from mhdc_coordinator.state.file_sites import FileSite, OpenRequest
from mhdc_coordinator.state.run_records import Run
from mhdc_core.errors import Error, InputError
from mhdc_core.wording import listed
from mhdc_net.folder import Folder, OpenedFile, RequestFile
from mhdc_net.protocol import PAYLOAD_BYTES, WireError, format_time
from mhdc_net.tasks import Task

# Says how many trips remain, given the sites that work by files and the tasks that go out.
Trips = Callable[[Collection[str], list[Task]], str]


class AwaitingFilesError(CoordinatorError):
    """It is the sites' turn, which spoils no answer. `files` has each one's request, if it has joined."""

    exit_status = 5

    def __init__(self, files: Mapping[str, Path | None], reasons: Mapping[str, str], trips: str) -> None:
        super().__init__(f"It is the turn of {listed(list(files))}.")
        self.files, self.reasons, self.trips = files, reasons, trips


class Exchange:
    """One command's visit to the folder."""

    def __init__(self, state: CoordinatorState, path: Path, tell: Callable[[str], None]) -> None:
        self.state, self.folder, self.began = state, Folder(path, state.file_keys, tell), time.time()
        self.folder.create()
        received, self._sent = self.folder.read()
        self.inbox = Inbox(state, self.folder, received)
        self.run: str | None = None

    def begin(self, run: Run, label: str) -> None:
        self.run = run.id
        waiting = {request.run for request in self.state.file_sites.requests()}
        if not run.resumed and any(r.id in waiting and r.study == label for r in self.state.runs.records()):
            self.folder.tell(
                f"An earlier run of {label} still waits for files. The study, its options or mhdc has "
                "changed since, so this is a new run, from the first trip. Undo the change to go on with the "
                "earlier one. `mhdc coordinator prune --unfinished` drops all unfinished runs."
            )

    def sites(self) -> set[str]:
        """One that is only invited counts too, since its enrolment may be on its way."""
        invited = {name for name, member in self.state.roster.members().items() if member.status == "invited"}
        return invited | self.state.file_sites.admitted().keys()

    def payload(self, site: str, task: str) -> bytes:
        found = self.state.queue.read(site, task, 0, PAYLOAD_BYTES)
        assert found is not None
        return found[1]

    def send(self, site: FileSite, request: OpenRequest, trips: str) -> Path:
        """The request's file, which is written unless the folder has it."""
        for file in self._sent:
            # One from before the request was last put may look late to the site.
            is_current = (
                isinstance(sent := file.contents, RequestFile) and sent.number + 1 >= request.since * 1e6
            )
            if is_current and _addressed_task(file) == (request.task, site.keys):
                return file.path
        payload, file_sites = self.payload(site.name, request.task), self.state.file_sites
        contents = RequestFile(
            request.run,
            request.task,
            payload,
            {task: self.payload(site.name, task) for task in Task.decode(payload).earlier},
            file_sites.next_number(site.name),
            tuple(each.task for each in file_sites.requests() if each.site == site.name),
            file_sites.unfinished_runs(site.name),
            trips,
            self.state.site_records.log(site.name),
        )
        try:
            self._sent.append(written := self.folder.write(site.name, site.keys, contents))
        except InputError as error:
            # The run is not at fault, and can go on once the folder takes files.
            raise CoordinatorError(str(error)) from None
        except WireError as cause:
            raise InputError(f"The file for {site.name} cannot be made: {cause}. Split the study.") from None
        return written.path

    def tidy(self) -> None:
        """Name the answers that were of no use, and take back the requests that are no longer wanted."""
        self.inbox.name_unused(self.run)
        admitted = self.state.file_sites.admitted()
        wanted = {
            (r.task, admitted[r.site].keys) for r in self.state.file_sites.requests() if r.site in admitted
        }
        for file in self._sent:
            if _addressed_task(file) not in wanted and not self._was_replaced(file):
                self.folder.remove(file)

    def _was_replaced(self, file: OpenedFile) -> bool:
        return [each for each in self._sent if each.path == file.path][-1] is not file


def _addressed_task(file: OpenedFile) -> tuple[str, bytes]:
    assert isinstance(file.contents, RequestFile)
    return file.contents.task, file.header.recipient


@contextmanager
def exchanging(
    state: CoordinatorState, path: Path | None, tell: Callable[[str], None]
) -> Iterator[Exchange | None]:
    """`tell` is given a sentence for each site that joins or leaves, and for each file that is not used."""
    if path is None:
        yield None
        return
    exchange = Exchange(state, path, tell)
    try:
        yield exchange
    except Error:
        exchange.tidy()
        raise
    exchange.tidy()


def deadlines_for(
    state: CoordinatorState,
    exchange: Exchange | None,
    limits: tuple[float, float],
    progress: Callable[[str], None],
    trips: Trips,
    file_deadline: float | None = None,
) -> Deadlines:
    """`limits` are the deadline and the absence for connected sites. No port opens until one is awaited."""
    usual = (state.roster, state.queue, *limits, state.listen, progress)
    if exchange is None:
        return Deadlines(*usual)
    return FileDeadlines(*usual, exchange=exchange, trips=trips, file_deadline=file_deadline or math.inf)


def require_folder(state: CoordinatorState, sites: Collection[str], exchange: Exchange | None) -> None:
    if exchange is None and (by_files := sorted(state.file_sites.admitted().keys() & set(sites))):
        raise InputError(f"{listed(by_files)} can be reached only by files. Add --via FOLDER.")


@dataclass(kw_only=True)
class FileDeadlines(Deadlines):
    """Waits as usual for connected sites. Once only sites by files are left, raises `AwaitingFilesError`.

    For those, `file_deadline` runs from when a request was first written, across commands.
    """

    exchange: Exchange
    trips: Trips
    file_deadline: float
    _waiting: AwaitingFilesError | None = field(default=None, init=False)

    def restart(self) -> None:
        super().restart()
        self._waiting = None

    def check(self, run: str, awaited: Collection[str]) -> None:
        exchange, members = self.exchange, self.roster.members()
        if gone := {site: why for site in sorted(awaited) if (why := out_of_network(members.get(site)))}:
            raise OverdueError(gone)
        by_files = exchange.sites() & set(awaited)
        owed = {
            site: task for site, task in exchange.state.file_sites.open_tasks(run).items() if site in by_files
        }
        if len(owed) < len(by_files) or sum(exchange.inbox.deliver(*each) for each in owed.items()):
            return
        if owed and self._waiting is None:
            self._waiting = self._send(run, owed)
        if connected := set(awaited) - by_files:
            super().check(run, connected)
        elif by_files and self._waiting is not None:
            raise self._waiting

    def _send(self, run: str, owed: Mapping[str, str]) -> AwaitingFilesError:
        exchange, admitted = self.exchange, self.exchange.state.file_sites.admitted()
        requests = exchange.state.file_sites.put(run, owed)
        trips = self.trips(exchange.sites(), [Task.decode(exchange.payload(*each)) for each in owed.items()])
        files = {
            r.site: exchange.send(admitted[r.site], r, trips) if r.site in admitted else None
            for r in requests
        }
        earlier = [request for request in requests if request.since < exchange.began]
        reasons = {
            r.site: describe_request(r, r.site in admitted)
            for r in requests
            if r in earlier or not files[r.site]
        }
        if overdue := {
            r.site: reasons[r.site] for r in earlier if time.time() - r.since > self.file_deadline
        }:
            raise OverdueError(overdue)
        return AwaitingFilesError(files, reasons, trips)


def describe_request(request: OpenRequest, has_joined: bool) -> str:
    if not has_joined:
        return "it has not joined, or its file for that has not come"
    return request.waiting.rstrip(".") or f"no file has come for its request of {format_time(request.since)}"
