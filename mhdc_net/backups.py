"""A state folder as one ZIP file, made while the folder is in use, and unpacked into an empty one.

`backup.json` in it gives the format, the end that made it and the time. The files are under `state/`.
"""

import os
import shutil
import sqlite3
import tempfile
import time
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import closing
from pathlib import Path, PureWindowsPath

import msgspec

from mhdc_core.errors import InputError
from mhdc_net import kept_files
from mhdc_net.files import make_folder, sync_folder, writing

FORMAT = 1
_RECORD, _STATE = "backup.json", "state/"
# Copies of rows must not travel with a backup, and a lock means nothing without its process.
_LEFT_OUT = (kept_files.FOLDER, "locks", "lost+found")
_DATABASE = ".sqlite"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, RuntimeError, msgspec.MsgspecError)


class _Versioned(msgspec.Struct):
    format: int


class _Record(_Versioned):
    end: str
    made: float
    files: list[str]


def write_backup(folder: Path, end: str, backup: Path, without: Collection[Path] = ()) -> None:
    """Write the state of `end`, "site" or "coordinator". The file is private, and whole or absent."""
    _require_absent(backup)
    if backup.resolve().is_relative_to(folder.resolve()):
        raise InputError(
            f"{backup} is inside the state folder, and would be lost with it. Name another place."
        )
    record = _Record(FORMAT, end, time.time(), [])
    with writing(backup), tempfile.TemporaryDirectory(prefix=f".{end}-backup-", dir=backup.parent) as drafts:
        draft = Path(drafts, "backup")
        with open(draft, "wb", opener=_private) as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
                for path in _files(folder, {each.resolve() for each in without}):
                    record.files.append(name := path.relative_to(folder).as_posix())
                    archive.write(_snapshot(path, Path(drafts, str(len(record.files)))), _STATE + name)
                archive.writestr(_RECORD, msgspec.json.encode(record))
            file.flush()
            os.fsync(file.fileno())
        _require_absent(backup)
        draft.rename(backup)
        sync_folder(backup.parent)


def unpack_backup(
    backup: Path, end: str, folder: Path, last: str, prepare: Callable[[Path, float], None]
) -> None:
    """Fill an empty `folder`. The file `last` comes last, so that half a restore never passes for a state.

    Before any file is in place, `prepare` is given a folder that holds them all, and the backup's time.
    """
    make_folder(folder)
    with writing(folder):
        if any(each.name != "lost+found" for each in folder.iterdir()):
            raise InputError(
                f"{folder} is not empty, and a restore overwrites nothing. "
                "Stop what runs from it and move its files away, or name another folder with --state."
            )
        with tempfile.TemporaryDirectory(prefix=".restore-", dir=folder) as drafts:
            prepare(Path(drafts), _unpack(backup, end, Path(drafts)))
            for path in sorted(Path(drafts).iterdir(), key=lambda path: path.name == last):
                path.rename(folder / path.name)
        sync_folder(folder)


def _require_absent(backup: Path) -> None:
    if os.path.lexists(backup):
        raise InputError(f"{backup} exists, and is never overwritten. Name a new file for the backup.")


def _private(path: str, flags: int) -> int:
    return os.open(path, flags | os.O_EXCL, 0o600)


def _files(folder: Path, without: Collection[Path]) -> Iterator[Path]:
    """Not drafts, whose names begin with a dot, nor SQLite's journals, which a snapshot takes in."""
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or path.name in _LEFT_OUT or f"{_DATABASE}-" in path.name:
            continue
        if path.is_dir() and not path.is_symlink():
            yield from _files(path, without)
        elif path.is_file() and path.resolve() not in without:
            yield path


def _snapshot(path: Path, copy: Path) -> Path:
    """A database as it is between two transactions. The other files are only ever replaced whole."""
    try:
        copy.touch(mode=0o600)
        if path.suffix != _DATABASE:
            return shutil.copyfile(path, copy)
        with closing(sqlite3.connect(path, timeout=30)) as source, closing(sqlite3.connect(copy)) as sink:
            source.backup(sink)
    except (OSError, sqlite3.Error) as error:
        raise InputError(
            f"Cannot copy {path}: {getattr(error, 'strerror', error)}. No backup was made. "
            "Check that this user may read it, and the space where the backup goes."
        ) from None
    return copy


def _unpack(backup: Path, end: str, folder: Path) -> float:
    try:
        file = backup.open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {backup}: {error.strerror}. Check its path and its owner.") from None
    try:
        with file, zipfile.ZipFile(file) as archive:
            record = _read_record(backup, end, archive.read(_RECORD))
            for name in record.files:
                if PureWindowsPath(name).anchor or ".." in PureWindowsPath(name).parts:
                    raise ValueError(name)
                (path := folder / name).parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                with archive.open(_STATE + name) as source, open(path, "wb", opener=_private) as sink:
                    shutil.copyfileobj(source, sink)
                    sink.flush()
                    os.fsync(sink.fileno())
    except _DAMAGE:
        raise InputError(
            f"{backup} is damaged, or was not made by `mhdc {end} backup`. Nothing was restored. "
            "Try another copy, or an earlier backup."
        ) from None
    return record.made


def _read_record(backup: Path, end: str, text: bytes) -> _Record:
    if (found := msgspec.json.decode(text, type=_Versioned).format) != FORMAT:
        raise InputError(
            f"{backup} has format {found}, and this version of mhdc reads format {FORMAT}. Upgrade mhdc."
        )
    record = msgspec.json.decode(text, type=_Record)
    if record.end != end:
        other = "site" if end == "coordinator" else "coordinator"
        raise InputError(f"{backup} is a {other}'s backup. Restore it with `mhdc {other} restore`.")
    return record
