"""The folder through which a site with no connection and its coordinator send each other files."""

import hashlib
import os
import re
import secrets
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import msgspec

from mhdc_core.errors import InputError
from mhdc_core.wording import listing
from mhdc_net.files import writing
from mhdc_net.protocol import LogPosition, one_line
from mhdc_net.sealing import FileKeys, Header, SealedFile, StrayFileError, UnusableFileError, seal

_MAIL_BYTES = 10_000_000
_NAMES_SHOWN = 12
_NO_LOG = LogPosition()


class JoinFile(msgspec.Struct, frozen=True, tag="join"):
    secret: bytes
    signing_request: bytes


class LeaveFile(msgspec.Struct, frozen=True, tag="leave"):
    pass


class RequestFile(msgspec.Struct, frozen=True, tag="request"):
    """One task, with the site's `earlier` ones in its run by their ids, since a site keeps no run in memory.

    `number` grows with each request to the site, and `awaited` lists every task that the coordinator then
    wanted from it. By these a site knows a late file. `unfinished` lists its runs that have not ended, and
    `trips` says how many remain in this one. `log` is the furthest that the site has reported.
    """

    run: str
    task: str
    payload: bytes
    earlier: dict[str, bytes]
    number: int
    awaited: tuple[str, ...]
    unfinished: tuple[str, ...]
    trips: str
    log: LogPosition = _NO_LOG


class AnswerFile(msgspec.Struct, frozen=True, tag="answer"):
    run: str
    task: str
    reply: bytes
    log: LogPosition = _NO_LOG


class HoldFile(msgspec.Struct, frozen=True, tag="hold"):
    """Why a task is not answered yet."""

    run: str
    task: str
    reason: str


Contents = JoinFile | LeaveFile | RequestFile | AnswerFile | HoldFile


@dataclass(frozen=True)
class OpenedFile:
    """`sealed` is the file as it travels."""

    path: Path
    sealed: bytes
    header: Header
    contents: Contents


def open_file(path: Path, own: FileKeys, sealed: SealedFile) -> OpenedFile:
    try:
        return OpenedFile(
            path, sealed.content, sealed.header, msgspec.msgpack.decode(sealed.open(own), type=Contents)
        )
    except (msgspec.DecodeError, ValueError, RecursionError):
        raise UnusableFileError("its contents make no sense. Install the same mhdc at both ends") from None


class Folder:
    """One end's view of the folder. Files are known by their contents, never by their names.

    `tell` is given a sentence for each file that is not used.
    """

    def __init__(self, path: Path, own: FileKeys, tell: Callable[[str], None]) -> None:
        self.path, self.own, self.tell = path, own, tell

    def create(self) -> None:
        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)

    def read(self) -> tuple[list[OpenedFile], list[OpenedFile]]:
        """The files to this end, and those from it. Hidden files, such as drafts, are passed over."""
        try:
            paths = sorted(path for path in self.path.iterdir() if not path.name.startswith("."))
        except OSError as error:
            raise InputError(
                f"Cannot read the folder {self.path}: {error.strerror}. Check --via, and its drive."
            ) from None
        opened, strays, others = [], [], []
        for path in paths:
            try:
                if not os.path.isfile(path):  # noqa: PTH113 (it never raises)
                    raise StrayFileError("it is not a file")
                sealed = SealedFile.read(path)
                if self.own.public in (sealed.header.sender, sealed.header.recipient):
                    opened.append(open_file(path, self.own, sealed))
                else:
                    side = "for" if sealed.header.to_site else "from"
                    others.append(f"{one_line(path.name)} ({side} {one_line(sealed.header.site, 60)})")
            except StrayFileError:
                strays.append(one_line(path.name))
            except UnusableFileError as error:
                self.ignore(path, str(error))
        if strays:
            self.tell(f"Ignored, as not mhdc's files: {listing(strays, _NAMES_SHOWN)}.")
        if others:
            self.tell(f"Ignored, as another site's or another network's: {listing(others, _NAMES_SHOWN)}.")
        sent = [each for each in opened if each.header.sender == self.own.public]
        return [each for each in opened if each.header.sender != self.own.public], sent

    def write(self, site: str, recipient: bytes, contents: Contents) -> OpenedFile:
        """Whole or not at all, and with the folder's usual permissions, since another user must read it."""
        header = Header(site, isinstance(contents, RequestFile), self.own.public, recipient)
        content = seal(self.own, header, msgspec.msgpack.encode(contents))
        path, draft = self.path / _name(header, contents), self.path / f".{secrets.token_hex(8)}.part"
        with writing(path):
            try:
                with draft.open("xb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
        if len(content) > _MAIL_BYTES:
            self.tell(f"{path.name} has {len(content) / 1e6:.0f} MB, which may be too much for e-mail.")
        return OpenedFile(path, content, header, contents)

    def ignore(self, path: Path, why: str) -> None:
        self.tell(f"Ignored {one_line(path.name)}: {why.rstrip('.')}.")

    def remove(self, file: OpenedFile, why: str = "") -> None:
        """Clear away a file that has served. One that must stay does no harm."""
        if why:
            self.ignore(file.path, why)
        with suppress(OSError):
            file.path.unlink()


def _name(header: Header, contents: Contents) -> str:
    site = re.sub(r"[\W_]+", "_", header.site)[:40]
    if isinstance(contents, JoinFile | LeaveFile):
        ending = f"{contents.__struct_config__.tag}-{header.sender.hex()[:8]}"
    else:
        ending = hashlib.sha256(contents.task.encode()).hexdigest()[:8]
    return f"{'to' if header.to_site else 'from'}-{site}-{ending}.mhdc"
