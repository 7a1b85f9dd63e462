"""A site with no connection: answering the requests in a folder, and reading a file for its steward."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from mhdc_core.errors import InputError
from mhdc_net.files import make_folder, write_private
from mhdc_net.folder import AnswerFile, Folder, HoldFile, JoinFile, OpenedFile, RequestFile, open_file
from mhdc_net.protocol import WireError, one_line
from mhdc_net.sealing import SealedFile, UnusableFileError
from mhdc_net.tasks import Reply, Task, study_of
from mhdc_site.client.agent import hold_reason
from mhdc_site.client.file_link import FileLink
from mhdc_site.client.membership import file_keys
from mhdc_site.policy import ApprovalPendingError, restores
from mhdc_site.policy.wording import as_plain_data, describe_answers
from mhdc_site.site_data import FileSiteData
from mhdc_site.state import Settings
from mhdc_site.worker import Worker

# In the state folder: each run's newest request, which holds all its earlier ones too.
RECEIVED = "received"


@dataclass(frozen=True)
class Answered:
    """`file` is to go to the analyst. With an `approval`, it only says that the study waits for that.

    It `declines` if it holds a guard's refusal or a failure.
    """

    study: str
    file: Path
    trips: str
    approval: str | None = None
    declines: bool = False


def answer_requests(
    settings: Settings, via: Path, tell: Callable[[str], None]
) -> tuple[list[Answered], list[Path]]:
    """Answer each request that the coordinator still wants. `tell` hears of every file that is not used.

    Also returns this site's earlier files that are still in the folder, and still of use.
    """
    folder, link = Folder(via, file_keys(settings), tell), FileLink.load(settings.folder)
    received, sent = folder.read()
    requests = []
    for file in received:
        if file.header.sender == link.coordinator and isinstance(file.contents, RequestFile):
            requests.append((file, file.contents))
        else:
            folder.ignore(file.path, "this site's coordinator did not sign it")
    newest = max((request for _, request in requests), key=lambda request: request.number, default=None)
    data = FileSiteData(settings.name, settings.file)
    worker, outcomes = Worker(settings.name, data, settings.control()), list[Answered]()
    if newest is not None and newest.number > link.number:
        worker.end([run for run in worker.open_runs() if run not in newest.unfinished])
        done = tuple(task for task in link.answered if task in newest.awaited)
        link = replace(link, number=newest.number, awaited=newest.awaited, answered=done)
        link.save(settings.folder)

    if newest is not None:
        restores.catch_up(worker.control.ledger, worker.control.recipient, newest.log)
    answered = {each.contents.task for each in sent if isinstance(each.contents, AnswerFile)}
    held: set[str] = set()
    for file, request in sorted(requests, key=lambda each: each[1].number):
        if request.task not in link.awaited:
            folder.remove(file, "it is late, or from an earlier run: the coordinator no longer waits for it")
        elif request.task in answered | held:
            folder.remove(file, "it is a copy of a request that has been dealt with")
        else:
            if request.run not in worker.held_runs:
                # Sent as the answer, a file that is away for now would cost a trip.
                data.table().headers()
            outcomes.append(outcome := _answer(settings, worker, folder, file, request))
            (held if outcome.approval else answered).add(request.task)
            if request.task in link.answered:
                name = one_line(file.path.name)
                tell(f"{name} is a copy of a request that was answered. The answer goes again.")
            elif not outcome.approval:
                (link := replace(link, answered=(*link.answered, request.task))).save(settings.folder)
    unsent = []
    for file in sent:
        said = file.contents
        if not (said.task in link.awaited if isinstance(said, AnswerFile | HoldFile) else link.number == 0):
            folder.remove(file)
        elif file.path not in [outcome.file for outcome in outcomes]:
            unsent.append(file.path)
    return outcomes, unsent


def _answer(
    settings: Settings, worker: Worker, folder: Folder, file: OpenedFile, request: RequestFile
) -> Answered:
    def recall(task: str) -> bytes:
        if task not in request.earlier:
            raise InputError(f"{one_line(file.path.name)} lacks a part of its run. Have it sent again.")
        return request.earlier[task]

    study, trips, coordinator = (
        one_line(study_of(request.payload)),
        one_line(request.trips),
        file.header.sender,
    )
    make_folder(kept := settings.folder / RECEIVED)
    name = "".join(c for c in request.run[:32] if c.isascii() and c.isalnum())
    write_private(kept / f"run-{name}.mhdc", file.sealed, replace=True)
    try:
        reply = worker.reply(request.task, request.payload, recall)
    except ApprovalPendingError as held:
        note = folder.write(
            settings.name, coordinator, HoldFile(request.run, request.task, hold_reason(held))
        )
        return Answered(study, note.path, trips, held.approval_id)
    answer = folder.write(
        settings.name,
        coordinator,
        AnswerFile(request.run, request.task, reply, restores.position(worker.control.ledger)),
    )
    folder.remove(file)
    return Answered(study, answer.path, trips, declines=Reply.decode(reply).may_change)


def read_in_full(settings: Settings, path: Path) -> dict[str, Any]:
    """All that a file to or from this site holds, as plain data. It is decrypted from the file itself."""
    own, link = file_keys(settings), FileLink.load(settings.folder)
    try:
        sealed = SealedFile.read(path)
        if {sealed.header.sender, sealed.header.recipient} != {own.public, link.coordinator}:
            raise UnusableFileError(f"it is not between {settings.name} and its coordinator")
        contents = open_file(path, own, sealed).contents
        facts = {name: getattr(contents, name) for name in contents.__struct_fields__}
        if isinstance(contents, RequestFile | AnswerFile):
            facts["log"] = contents.log._asdict()
        if isinstance(contents, RequestFile):
            facts["payload"] = as_plain_data(Task.decode(contents.payload))
            facts["earlier"] = {
                task: as_plain_data(Task.decode(each)) for task, each in contents.earlier.items()
            }
        elif isinstance(contents, AnswerFile):
            reply = Reply.decode(contents.reply)
            facts = {"in_words": describe_answers(reply.answers), **facts, "reply": as_plain_data(reply)}
        elif isinstance(contents, JoinFile):
            facts = {
                "secret": "the token's, which is not shown",
                "signing_request": contents.signing_request.decode(),
            }
    except (UnusableFileError, WireError) as cause:
        raise InputError(f"{path} cannot be shown: {cause}.") from None
    ends = ("the coordinator", settings.name) if sealed.header.to_site else (settings.name, "the coordinator")
    return {"kind": contents.__struct_config__.tag, "from": ends[0], "to": ends[1], **facts}
