"""The files that `file` stands for: one path, a pattern, or a list of either."""

import glob
import itertools
import os
import re
from collections.abc import Callable, Hashable
from pathlib import Path

from mhdc_core.errors import DataFileError

Paths = str | tuple[str, ...]

MOST_FILES = 2_000
_WILDCARD = re.compile(r"[*?]|\[[^/]+\]")
# Beside a workbook that is open, Excel keeps a file whose name begins so.
_OWNER_FILE = "~$"


class CannotOpenError(DataFileError):
    """`problem` is the message without its advice."""

    problem: str

    @staticmethod
    def at(site: str, path: str, reason: str) -> "CannotOpenError":
        problem = f"{site}: cannot open {path}: {reason}."
        error = CannotOpenError(
            f"{problem} Correct the file's name, or give its folder with --data.",
            shareable=f"{site} cannot open its data file: {reason}. Check the path at the site.",
        )
        error.problem = problem
        return error


def entries(paths: Paths) -> tuple[str, ...]:
    return paths if isinstance(paths, tuple) else (paths,) if paths else ()


def each_changed(paths: Paths, change: Callable[[str], str]) -> Paths:
    return tuple(map(change, paths)) if isinstance(paths, tuple) else paths and change(paths)


def is_pattern(entry: str) -> bool:
    """A file or a folder that exists is meant as it is written, whatever its name holds."""
    return bool(_WILDCARD.search(entry)) and bool(_WILDCARD.search(_split(entry)[1]))


def is_several(paths: Paths) -> bool:
    """Whether it is a list or a pattern, however many files that makes."""
    return isinstance(paths, tuple) or is_pattern(paths)


def _split(entry: str) -> tuple[Path, str]:
    """The longest beginning that exists, and the rest."""
    path = Path(entry)
    root = next((each for each in (path, *path.parents) if os.path.lexists(each)), Path(path.anchor))
    return root, path.relative_to(root).as_posix()


def matches(entry: str) -> list[str]:
    """A plain path stands for itself, even if there is no such file. The search stops past `MOST_FILES`."""
    if not is_pattern(entry):
        return [entry]
    root, rest = _split(entry)
    found = (root / name for name in glob.iglob(rest, root_dir=root, recursive=True))  # noqa: PTH207
    files = (str(path) for path in found if not os.path.isdir(path) and not path.name.startswith(_OWNER_FILE))  # noqa: PTH112
    return list(itertools.islice(files, MOST_FILES + 1))


def present_files(paths: Paths) -> list[str]:
    """The files in order, for a caller that leaves any fault to the reader."""
    return sorted(path for entry in entries(paths) for path in matches(entry))


def files_of(site: str, paths: Paths) -> list[str]:
    """The files as they are now, in the order of their paths."""
    files: list[str] = []
    for entry in entries(paths):
        if not (found := matches(entry)):
            raise CannotOpenError.at(site, entry, "no file matches the pattern")
        files += found
        if len(files) > MOST_FILES:
            problem = f"{site} has more than {MOST_FILES:,} files, which is the limit"
            advice = "Narrow the pattern, or join some of the files."
            raise DataFileError(f"{problem}, with {entry}. {advice}", shareable=f"{problem}. {advice}")
    seen: dict[Hashable, str] = {}
    for path in files if len(files) > 1 else ():
        if (key := identity(path)) in seen:
            raise given_twice(site, seen[key], path)
        seen[key] = path
    return sorted(files)


def given_twice(site: str, first: str, second: str) -> DataFileError:
    which = f"{first} is given twice" if first == second else f"{second} is the same as {first}"
    advice = "so its rows would count twice. Name each file once, or narrow the pattern."
    return DataFileError(f"{site}: {which}, {advice}", shareable=f"{site} has one file twice, {advice}")


def identity(path: str) -> Hashable:
    """The same for any two paths to one file. It opens nothing."""
    try:
        status = Path(path).stat()
    except OSError:
        return Path(path)
    return (status.st_dev, status.st_ino) if status.st_ino else Path(path).resolve()
