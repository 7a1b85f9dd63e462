"""Opening a file by its content, once for all the sites and calls that want it while it is unchanged."""

import os
import re
import threading
from collections import OrderedDict
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from mhdc_core.data.tables.columns import labels_of
from mhdc_core.data.tables.content import SAVE_AS, slice_of, unpacked
from mhdc_core.data.tables.delimited import DelimitedFile
from mhdc_core.data.tables.file_format import FileReader
from mhdc_core.data.tables.formats import stored_table
from mhdc_core.data.tables.labels import Labels
from mhdc_core.data.tables.options import ReadOptions
from mhdc_core.data.tables.parquet import ParquetFile
from mhdc_core.data.tables.unreadable import UnreadableError
from mhdc_core.data.tables.versions import checksum_of, stamp_of

_KEPT_FILES, _KEPT_BYTES = 128, 64 << 20
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|\x1f\x8b": "packed in an unsupported way",
    rb"\*\*COMPRESSED\*\* ": "a SAS CPORT file, which only SAS reads",
    rb"%PDF-": "a PDF document",
    rb"(?i)\s*<(!doctype|html|\?xml)": "a web page or XML",
    rb'\s*(\[\s*)?\{\s*"': "JSON",
    rb"version https://git-lfs": "a Git LFS pointer, not the data",
}


@dataclass
class CachedFile:
    """`checksum` is kept while the file is too fresh for `stamp` to be trusted."""

    reader: FileReader
    stamp: tuple[int, ...]
    checksum: int | None
    _whole: dict[int, pl.Series] = field(default_factory=dict)
    _sites: dict[int, Labels] = field(default_factory=dict)

    def shared_columns(self, places: Collection[int]) -> dict[int, pl.Series]:
        """A long table's columns, left untyped so that each site's own rows decide."""
        if new := [place for place in places if place not in self._whole]:
            self._whole.update(self.reader.columns(new, new))
        return {place: self._whole[place] for place in places}

    def site_labels(self, place: int) -> Labels:
        if place not in self._sites:
            self._sites[place] = labels_of(self.reader.columns([place], [place])[place])
        return self._sites[place]

    def held_bytes(self) -> int:
        return self.reader.held_bytes() + sum(
            int(each.estimated_size()) for each in list(self._whole.values())
        )


_kept: OrderedDict[tuple[Path, ReadOptions], CachedFile] = OrderedDict()
_lock = threading.Lock()


def opened(path: Path, options: ReadOptions) -> CachedFile:
    stamp, fresh = stamp_of(path)
    if not path.is_file():
        raise UnreadableError("is a folder or a device, not a file", "Give the path of a file.")
    key = (path.absolute(), options)
    with _lock:
        entry = _kept.pop(key, None)
    if (
        entry is None
        or entry.stamp != stamp
        or (entry.checksum is not None and entry.checksum != checksum_of(path))
    ):
        _forget_deleted()
        checksum = checksum_of(path) if fresh else None
        entry = CachedFile(_open(key[0], options), stamp, checksum)
    elif not fresh:
        entry.checksum = None
    with _lock:
        while len(_kept) >= _KEPT_FILES or sum(each.held_bytes() for each in _kept.values()) > _KEPT_BYTES:
            _kept.popitem(last=False)
        _kept[key] = entry
    return entry


def _forget_deleted() -> None:
    """An agent reads each run's own copy of its file, and deletes the copy when the run ends."""
    with _lock:
        for key in [key for key in _kept if not os.access(key[0], os.F_OK)]:
            del _kept[key]


def _open(path: Path, options: ReadOptions) -> FileReader:
    content, compression = unpacked(path)
    head = slice_of(content, 0, 64)
    if re.match(rb"PAR1[\x00-\x08\x15-\x19]", head):
        return ParquetFile(content, compression)
    if head.startswith(b"PK\x03\x04"):
        from mhdc_core.data.tables.workbook import Workbook

        return Workbook(content, options, compression)
    if reader := stored_table(content, path, options, compression):
        return reader
    for start, kind in _FOREIGN.items():
        if re.match(start, head):
            raise UnreadableError(f"is {kind}", SAVE_AS)
    return DelimitedFile(content, options, compression)
