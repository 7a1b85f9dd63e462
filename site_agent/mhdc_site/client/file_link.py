"""What a site by files knows of its coordinator. The file that holds it marks the site as a member."""

import os
from pathlib import Path

import msgspec

from mhdc_core.errors import InputError
from mhdc_net.files import read_file, write_private

FILE = "by-files.json"
FORMAT = 1


class _Versioned(msgspec.Struct, frozen=True):
    format: int


class FileLink(_Versioned, frozen=True):
    """`coordinator` is its `FileKeys.public`. `number` and `awaited` are those of its newest request.

    `answered` lists those of the awaited tasks that the site has answered.
    """

    coordinator: bytes
    number: int = 0
    awaited: tuple[str, ...] = ()
    answered: tuple[str, ...] = ()

    def save(self, folder: Path) -> None:
        write_private(folder / FILE, msgspec.json.encode(self), replace=True)

    @staticmethod
    def load(folder: Path) -> "FileLink":
        path = folder / FILE
        try:
            if (found := msgspec.json.decode(content := read_file(path), type=_Versioned).format) != FORMAT:
                raise InputError(
                    f"{path} has format {found}, and this version of mhdc reads format {FORMAT}. "
                    "Upgrade mhdc."
                )
            return msgspec.json.decode(content, type=FileLink)
        except (msgspec.DecodeError, ValueError):
            raise InputError(
                f"{path} is damaged. Restore it from a backup, or run `mhdc site leave` and join again."
            ) from None


def works_by_files(folder: Path) -> bool:
    return os.path.lexists(folder / FILE)
