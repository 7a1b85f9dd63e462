"""`--out`: a folder of files, written whole or not at all, and never over an input."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from mhdc_core.errors import InputError
from mhdc_core.wording import as_unicode


def check_output(folder: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Raise before any work is done if `names` cannot go into `folder`."""
    from mhdc_core.data.tables.paths import present_files

    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"--out names a folder, and {existing} is a file. Choose another name.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"The folder {existing} is not writable. Choose another for --out.")
    inputs = [path for path in map(Path, present_files(tuple(map(str, inputs)))) if path.exists()]
    for path in (folder / name for name in names):
        if path.is_dir():
            raise InputError(f"{path} is a folder, so it cannot be written. Choose another folder for --out.")
        if path.exists() and any(path.samefile(source) for source in inputs):
            raise InputError(
                f"{path} is one of the inputs, and would be replaced. Choose another folder for --out."
            )


def write_output(folder: Path, files: Mapping[str, str]) -> None:
    """Every file is complete on disk before any takes its name."""
    staging = None
    try:
        folder.absolute().parent.mkdir(parents=True, exist_ok=True)
        fresh = not folder.exists()
        staging = Path(tempfile.mkdtemp(prefix=".mhdc-", dir=folder.absolute().parent if fresh else folder))
        ready = staging / "out"
        ready.mkdir()
        for name, content in files.items():
            with (ready / name).open("w", encoding="utf-8", newline="") as stream:
                stream.write(as_unicode(content))
                stream.flush()
                os.fsync(stream.fileno())
        if fresh:
            ready.rename(folder)
        else:
            for name in files:
                (ready / name).replace(folder / name)
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Free some space, or choose another --out."
        ) from None
    finally:
        if staging is not None:
            shutil.rmtree(staging, ignore_errors=True)
