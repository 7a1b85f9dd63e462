"""State on disk: folders and files that only their owner can read, written whole or not at all."""

import os
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mhdc_core.errors import InputError

_LARGEST_SETTINGS = 10_000_000


def state_folder(given: Path | None, end: str) -> Path:
    """`given`, or else the platform's usual folder for `end`, which is "site" or "coordinator"."""
    if given is not None:
        return given.absolute()
    import platformdirs

    return platformdirs.user_state_path("mhdc", appauthor=False) / end


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Check its folder's permissions and the disk's space."
        ) from None


def make_folder(folder: Path) -> None:
    with writing(folder):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # One that holds other things, such as a home folder, is not ours to close.
        is_ours = sys.platform == "win32" or folder.stat().st_uid == os.geteuid()
        if not any(folder.iterdir()) and folder.stat().st_mode & 0o077 and is_ours:
            folder.chmod(0o700)


def write_private(path: Path, content: bytes, *, replace: bool = False) -> None:
    with writing(path):
        descriptor, draft = tempfile.mkstemp(prefix=f".{path.name}.", dir=path.parent)
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            if not replace and os.path.lexists(path):
                raise InputError(
                    f"{path} exists, and is never overwritten. Name another folder with --state."
                )
            Path(draft).replace(path)
        finally:
            Path(draft).unlink(missing_ok=True)
        sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    if sys.platform != "win32":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def read_file(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_SETTINGS + 1)
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Check its path and its owner, or restore a backup."
        ) from None
    if len(content) > _LARGEST_SETTINGS:
        raise InputError(f"{path} is over {_LARGEST_SETTINGS // 10**6} MB, so it is not the file meant.")
    return content


def read_settings(path: Path, version: int) -> dict[str, Any]:
    """The keys of a TOML file of format `version`, but for `format` itself."""
    try:
        keys = tomllib.loads(read_file(path).decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}. Correct it, or restore it from a backup.") from None
    found = keys.pop("format", None)
    if type(found) is not int:
        raise InputError(f"{path} is damaged: it lacks the line `format = {version}`. Restore it.")
    if found != version:
        raise InputError(
            f"{path} has format {found}, and this version of mhdc reads format {version}. Upgrade mhdc."
        )
    return keys
