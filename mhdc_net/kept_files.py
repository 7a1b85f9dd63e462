"""Private copies of data files, so that a run keeps the rows that it began with.

Each run has a folder, with its copies and a `run.json` that names it. A copy is whole or absent.
A list or a pattern is copied to a folder of its own, so that a file which comes later is no part of the run.
"""

import hashlib
import json
import logging
import os
import shutil
import tempfile
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from msgspec import structs

from mhdc_core.data.tables import SiteFile
from mhdc_core.data.tables.content import CHUNK, chunks_of, slice_of
from mhdc_core.data.tables.paths import entries, files_of, is_several, present_files
from mhdc_core.errors import DataFileError, InputError
from mhdc_net.files import write_private

_log = logging.getLogger(__name__)

FORMAT = 1
FOLDER = "kept"
_RECORD, _ORIGINALS = "run.json", "originals.json"
_MOST_BYTES, _MOST_RUNS, _IDLE_DAYS = 4 << 30, 256, 30
# A file counts as written once it has been left alone this long. One that ends within a line needs longer.
_QUIET_SECONDS, _QUIET_SECONDS_WITHIN_A_LINE = 0.2, 2.0
_PATIENCE_SECONDS = 10.0


class KeptFiles:
    """The copies in a state folder."""

    def __init__(self, state: Path) -> None:
        self._folder = state / FOLDER

    def copies(self, run: str, file: SiteFile) -> dict[str, str]:
        """The path of each of the run's copies, by that of its original, in order."""
        if isinstance(file.path, str) and os.path.isfile(copy := self._copy_path(run, Path(file.path))):  # noqa: PTH113
            return {file.path: str(copy)}
        folder = self._set_folder(run, file)
        with suppress(OSError, ValueError):
            return {path: str(folder / name) for path, name in json.loads((folder / _ORIGINALS).read_bytes())}
        return {}

    def find(self, run: str, file: SiteFile) -> SiteFile | None:
        copies = tuple(self.copies(run, file).values())
        return structs.replace(file, path=copies if copies[1:] else copies[0]) if copies else None

    def keep(self, run: str, site: str, file: SiteFile) -> SiteFile:
        """The run's copy, made now if it has none. Where none can be made, `file` itself."""
        try:
            if self.find(run, file) is None:
                originals = [Path(path) for path in files_of(site, file.path)]
                if originals and all(original.is_file() for original in originals):
                    self._copy(run, site, file, originals)
            if kept := self.find(run, file):
                os.utime(self._run_folder(run))
                return kept
        except DataFileError:
            raise
        except (OSError, InputError) as error:
            _log.warning("%s's rows are not copied, so a change to its file stops this run: %s", site, error)
        return file

    def has_only_grown(self, run: str, file: SiteFile) -> bool:
        """Whether each file that the run has kept is still the site's, and begins with all that was kept."""
        copies = self.copies(run, file)
        if not copies or not copies.keys() <= set(present_files(file.path)):
            return False
        return all(_begins_with(Path(original), Path(copy)) for original, copy in copies.items())

    def runs(self) -> list[str]:
        found = []
        for path in self._folder.glob(f"*/{_RECORD}"):
            with suppress(OSError, ValueError, KeyError, TypeError):
                found.append(str(json.loads(path.read_bytes())["run"]))
        return found

    def remove(self, runs: Iterable[str]) -> None:
        """Delete these runs' copies, and any that have long been unused."""
        for run in runs:
            shutil.rmtree(self._run_folder(run), ignore_errors=True)
        for folder in self._folder.glob("*"):
            with suppress(OSError):
                if time.time() - folder.stat().st_mtime > _IDLE_DAYS * 86_400:
                    shutil.rmtree(folder)

    def remove_all(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def _run_folder(self, run: str) -> Path:
        return self._folder / _digest(run)

    def _copy_path(self, run: str, original: Path) -> Path:
        return self._run_folder(run) / (_digest(str(original)) + "".join(original.suffixes[-2:]))

    def _set_folder(self, run: str, file: SiteFile) -> Path:
        return self._run_folder(run) / _digest("\0".join(["files", *sorted(entries(file.path))]))

    def _copy(self, run: str, site: str, file: SiteFile, originals: Sequence[Path]) -> None:
        self.remove(())
        folder = self._run_folder(run)
        self._folder.mkdir(mode=0o700, exist_ok=True)
        self._require_room(sum(original.stat().st_size for original in originals))
        folder.mkdir(mode=0o700, exist_ok=True)
        write_private(folder / _RECORD, json.dumps({"format": FORMAT, "run": run}).encode(), replace=True)
        if not is_several(file.path):
            _copy_once_written(site, originals[0], self._copy_path(run, originals[0]))
            return
        draft = Path(tempfile.mkdtemp(prefix="draft-", dir=folder))
        try:
            # The numbers keep the files in their order.
            names = {str(path): f"{place:04}-{path.name[-60:]}" for place, path in enumerate(originals)}
            for original, name in names.items():
                _copy_once_written(site, Path(original), draft / name)
            write_private(draft / _ORIGINALS, json.dumps(list(names.items())).encode())
            draft.rename(self._set_folder(run, file))
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def _require_room(self, size: int) -> None:
        held = sum(path.stat().st_size for path in self._folder.rglob("*") if path.is_file())
        if held + size > _MOST_BYTES or len(self.runs()) >= _MOST_RUNS:
            raise OSError(f"{self._folder} may hold {_MOST_BYTES >> 30} GiB, of {_MOST_RUNS} runs")
        if 2 * size > shutil.disk_usage(self._folder).free:
            raise OSError(f"the copy would take over half of the space left in {self._folder}")


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:32]


def _stamp(path: Path) -> tuple[int, int, int, int]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _begins_with(original: Path, copy: Path) -> bool:
    with suppress(OSError), original.open("rb") as now:
        return all(now.read(len(chunk)) == chunk for chunk in chunks_of(copy))
    return False


def _copy_once_written(site: str, original: Path, copy: Path) -> None:
    until = time.monotonic() + _PATIENCE_SECONDS
    while not _copy_if_written(original, copy):
        if time.monotonic() > until:
            raise DataFileError(
                f"{site}'s file is still being written, after {_PATIENCE_SECONDS:g} seconds. "
                "Try again once it is complete."
            )


def _copy_if_written(original: Path, copy: Path) -> bool:
    """Wait until the file has been quiet, and copy it. False if it changed in the meantime."""
    before = _, size, modified, _ = _stamp(original)
    whole_line = slice_of(original, max(size - 1, 0), 1) in (b"\n", b"\r")
    quiet = _QUIET_SECONDS if whole_line else _QUIET_SECONDS_WITHIN_A_LINE
    until = time.monotonic() + quiet - max(time.time() - modified / 1e9, 0)
    while time.monotonic() < until:
        time.sleep(_QUIET_SECONDS / 4)
        if _stamp(original) != before:
            return False
    descriptor, draft = tempfile.mkstemp(prefix="draft-", dir=copy.parent)
    try:
        with os.fdopen(descriptor, "wb") as sink, original.open("rb") as source:
            shutil.copyfileobj(source, sink, CHUNK)
            sink.flush()
            os.fsync(sink.fileno())
        if _stamp(original) != before:
            return False
        Path(draft).replace(copy)
        return True
    finally:
        Path(draft).unlink(missing_ok=True)
