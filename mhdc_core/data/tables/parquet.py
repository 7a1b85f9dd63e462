"""Parquet, whose columns come with their types."""

import io
from collections.abc import Collection

import polars as pl

from mhdc_core.data.tables import content as contents
from mhdc_core.data.tables.content import Content, for_polars, size_of, slice_of, too_large
from mhdc_core.data.tables.file_format import FileReader
from mhdc_core.data.tables.options import Reading
from mhdc_core.data.tables.thrift import read_struct
from mhdc_core.data.tables.unreadable import damaged, no_rows

# The numbers of fields in the format's parquet.thrift.
_ROW_GROUPS, _CHUNKS, _CHUNK_METADATA, _VALUES, _PATH, _UNPACKED = 4, 1, 3, 5, 3, 6


class ParquetFile(FileReader):
    def __init__(self, content: Content, compression: str | None) -> None:
        self._content = for_polars(content)
        self._sizes = _unpacked_sizes(content)
        self._names = pl.scan_parquet(self._content, glob=False).collect_schema().names()
        self.headers = ["" if name.startswith("__index_level_") else name.strip() for name in self._names]
        self.reading = Reading("Parquet", compression)

    def columns(self, places: Collection[int], as_text: Collection[int]) -> dict[int, pl.Series]:
        if sum(self._sizes.get(self._names[place], 0) for place in places) > contents.UNPACKED_BYTES:
            raise too_large()
        frame = pl.scan_parquet(self._content, glob=False).select(pl.nth(list(places))).collect()
        if not frame.height:
            raise no_rows()
        return dict(zip(places, frame.get_columns(), strict=True))

    def place(self, row: int) -> str:
        return f"row {row + 1}"

    def held_bytes(self) -> int:
        return len(self._content) if isinstance(self._content, bytes) else 0


def _unpacked_sizes(content: Content) -> dict[str, int]:
    """Each column's bytes by the file's own account, and at least eight for each value."""
    end = max(0, size_of(content) - 8)
    length = int.from_bytes(slice_of(content, end, 4), "little")
    if slice_of(content, end + 4) != b"PAR1" or length > end:
        raise damaged("Parquet")
    sizes: dict[str, int] = {}
    try:
        for group in read_struct(io.BytesIO(slice_of(content, end - length, length)))[_ROW_GROUPS]:
            for chunk in group[_CHUNKS]:
                facts = chunk[_CHUNK_METADATA]
                name = facts[_PATH][0].decode()
                sizes[name] = sizes.get(name, 0) + max(facts[_UNPACKED], 8 * facts[_VALUES])
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError):
        raise damaged("Parquet") from None
    return sizes
