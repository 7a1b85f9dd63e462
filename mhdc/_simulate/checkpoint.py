"""Finished draws on disk, so that a run can be resumed or extended.

A file has a header, then a line for each draw. A line's checksum covers the file's key as well, so a
line that is cut short, altered or from another run is never read: its draw is made again.
"""

import hashlib
import json
import os
import sys
import zlib
from dataclasses import asdict
from functools import cache
from pathlib import Path

import numpy as np

import mhdc
import mhdc_core
from mhdc._simulate.design import SimulationDesign
from mhdc._simulate.draw import DrawResult
from mhdc_core.errors import InputError

FORMAT = 1
_DRAWING = ("design", "draw", "fits", "paper", "population", "variates")


@cache
def code_stamp() -> str:
    """The version, and a digest of the code behind a draw, since a checkout changes between versions."""
    digest = hashlib.sha256(np.__version__.encode())
    core, here = Path(mhdc_core.__file__).parent, Path(__file__).parent
    for path in [*sorted(core.rglob("*.py")), *(here / f"{name}.py" for name in _DRAWING)]:
        digest.update(path.read_bytes())
    return f"{mhdc.__version__}-{digest.hexdigest()[:10]}"


def cache_folder() -> Path:
    usual = {"win32": "AppData/Local", "darwin": "Library/Caches"}.get(sys.platform, ".cache")
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / usual) / "mhdc" / "checkpoints"


class Checkpoint:
    """One design's draws under `folder`, as made by the code `stamp`, by default this code."""

    def __init__(self, folder: Path, design: SimulationDesign, stamp: str | None = None) -> None:
        stamp, study = stamp or code_stamp(), design.study
        keyed = (FORMAT, stamp, design.population, design.stream, study.plan, study.methods, study.variance)
        key = hashlib.sha256(repr(keyed).encode()).hexdigest()[:32]
        self.path = folder / stamp / f"{key}.txt"
        self._header = json.dumps({"format": FORMAT, "kind": "simulation checkpoint", "key": key}).encode()

    def _checksum(self, body: bytes) -> bytes:
        return b"%08x" % zlib.crc32(self._header + body)

    def read(self) -> tuple[dict[int, DrawResult], int]:
        """The draws by number, and how many lines were damaged."""
        try:
            lines = self.path.read_bytes().split(b"\n")
        except (FileNotFoundError, NotADirectoryError):
            return {}, 0
        except OSError as error:
            raise self._unusable(error) from None
        results, damaged = {}, 0
        for line in lines:
            checksum, _, body = line.partition(b" ")
            if body and checksum == self._checksum(body):
                number, fields = json.loads(body)
                results[number] = DrawResult(**fields)
            elif line and line != self._header:
                damaged += 1
        return results, damaged

    def add(self, number: int, result: DrawResult) -> None:
        body = json.dumps([number, asdict(result)], separators=(",", ":")).encode()
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("ab", buffering=0) as stream:
                # The line break comes first, to end a line that a crash left unfinished.
                line = b"\n" + self._checksum(body) + b" " + body
                stream.write(line if stream.tell() else self._header + line)
        except OSError as error:
            raise self._unusable(error) from None

    def _unusable(self, error: OSError) -> InputError:
        return InputError(
            f"Cannot use the checkpoint {self.path}: {error.strerror}. "
            "Free some space, or choose another folder with --out."
        )
