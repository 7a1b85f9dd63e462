"""Whether files have changed, and what was worked out from them while they had not."""

import threading
import time
import zlib
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

from mhdc_core.data.tables.content import chunks_of
from mhdc_core.data.tables.formats import with_companions

# A file's times are coarse, so a second change soon after the first may not show in them.
_SETTLED_SECONDS = 3
_KEPT_ENTRIES, _KEPT_BYTES = 4096, 128 << 20
_T = TypeVar("_T")


def stamp_of(path: Path) -> tuple[tuple[int, ...], bool]:
    """What the file system says of a file, and whether the file is too fresh for that to be trusted."""
    statuses = [each.stat() for each in with_companions(path)]
    fresh = time.time() - max(max(s.st_mtime, s.st_ctime) for s in statuses) < _SETTLED_SECONDS
    return tuple(n for s in statuses for n in (s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns)), fresh


def checksum_of(path: Path) -> int:
    checksum = 0
    for chunk in chain.from_iterable(map(chunks_of, with_companions(path))):
        checksum = zlib.crc32(chunk, checksum)
    return checksum


def _version(path: Path) -> Hashable:
    stamp, fresh = stamp_of(path)
    return path.absolute(), stamp, checksum_of(path) if fresh and path.is_file() else None


_kept: OrderedDict[Hashable, tuple[Hashable, Any, int]] = OrderedDict()
_lock = threading.Lock()


def remembered(key: Hashable, files: Sequence[str], make: Callable[[], _T], size: Callable[[_T], int]) -> _T:
    """What `make` gives, made anew only once one of the files has changed. `size` is in bytes."""
    try:
        version = hash(tuple(_version(Path(file)) for file in files))
    except OSError:
        return make()
    with _lock:
        entry = _kept.pop(key, None)
    if entry is None or entry[0] != version:
        made = make()
        entry = version, made, size(made)
    with _lock:
        held = sum(each[2] for each in _kept.values())
        while len(_kept) >= _KEPT_ENTRIES or held > _KEPT_BYTES:
            held -= _kept.popitem(last=False)[1][2]
        _kept[key] = entry
    found: _T = entry[1]
    return found
