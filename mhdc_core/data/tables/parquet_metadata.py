"""What a Parquet file states and polars does not show: sizes, checksums, and the order of categories."""

import base64
import io
import json
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mhdc_core.data.tables.content import Content, size_of, slice_of, stream_of
from mhdc_core.data.tables.thrift import Int64, read_struct, struct_bytes
from mhdc_core.data.tables.unreadable import UnreadableError, damaged

# The numbers of fields in the format's parquet.thrift: of the file, a group of rows, a chunk and a page.
_ROWS, _ROW_GROUPS, _PAIRS = 3, 4, 5
_CHUNKS, _CHUNK_METADATA = 1, 3
_PATH, _CODEC, _VALUES, _UNPACKED, _PACKED, _FIRST_PAGE, _DICTIONARY_PAGE = 3, 4, 5, 6, 7, 9, 11
_PAGE_UNPACKED, _PAGE_PACKED, _CHECKSUM, _DICTIONARY = 2, 3, 4, 7
# A string of Arrow's schema, after its length, that names a zone by its offset.
_OFFSET_ZONE = re.compile(rb"\x06\0\0\0[-+]\d\d:\d\d\0")

_Struct = dict[int, Any]


class ParquetMetadata:
    """sizes: each column's bytes by the file's own account, and at least eight for each value."""

    def __init__(self, content: Content) -> None:
        self._content = content
        end = max(0, size_of(content) - 8)
        length = int.from_bytes(slice_of(content, end, 4), "little")
        if slice_of(content, end + 4) != b"PAR1" or length > end:
            raise damaged("Parquet")
        self._chunks: dict[str, list[_Struct]] = {}
        with _as_damage():
            footer = read_struct(io.BytesIO(slice_of(content, end - length, length)))
            for group in footer[_ROW_GROUPS]:
                for chunk in group[_CHUNKS]:
                    facts = chunk[_CHUNK_METADATA]
                    self._chunks.setdefault(facts[_PATH][0].decode(), []).append(facts)
            self.rows = int(footer[_ROWS])
            self.sizes = {
                name: sum(max(facts[_UNPACKED], 8 * facts[_VALUES]) for facts in chunks)
                for name, chunks in self._chunks.items()
            }
            self._pairs = {pair[1]: pair.get(2, b"") for pair in footer.get(_PAIRS, ())}

    def with_plain_zones(self) -> Content:
        """polars knows no zone such as +05:30. The times are stored in UTC, so that name serves as well."""
        with _as_damage():
            stored = self._pairs.get(b"ARROW:schema", b"")
            schema, changes = _OFFSET_ZONE.subn(b"\x03\0\0\0UTC\0\0\0\0", base64.b64decode(stored))
        return slice_of(self._content).replace(stored, base64.b64encode(schema)) if changes else self._content

    def categoricals(self) -> set[str]:
        """The columns that were categoricals in pandas."""
        try:
            columns = json.loads(self._pairs[b"pandas"])["columns"]
            return {str(c.get("field_name", c["name"])) for c in columns if c["pandas_type"] == "categorical"}
        except (LookupError, TypeError, ValueError, AttributeError, RecursionError):
            return set()

    def check_pages(self, name: str) -> None:
        """A writer gives a checksum to all of a chunk's pages, or to none."""
        with _as_damage():
            for facts in self._chunks.get(name, ()):
                for header, data in self._pages(facts):
                    if _CHECKSUM not in header:
                        break
                    if zlib.crc32(data) != header[_CHECKSUM] & 0xFFFF_FFFF:
                        raise UnreadableError(
                            "is damaged: a page of it fails its checksum",
                            "Copy or export it again.",
                            quoted=name,
                        )

    def dictionaries(self, name: str) -> Iterator[bytes]:
        """Each different dictionary of a column of text, as a Parquet file that polars can unpack."""
        seen = set()
        with _as_damage():
            for facts in self._chunks.get(name, ()):
                header, data = next(self._pages(facts), ({}, b""))
                if _DICTIONARY in header and header[_DICTIONARY][1] and data not in seen:
                    seen.add(data)
                    yield _file_of_texts(data, header[_PAGE_UNPACKED], header[_DICTIONARY][1], facts[_CODEC])

    def _pages(self, facts: _Struct) -> Iterator[tuple[_Struct, bytes]]:
        start = min(facts.get(_DICTIONARY_PAGE) or facts[_FIRST_PAGE], facts[_FIRST_PAGE])
        end = min(start + facts[_PACKED], size_of(self._content)) if facts[_VALUES] else 0
        with stream_of(self._content) as stream:
            stream.seek(max(0, min(start, end)))
            while stream.tell() < end:
                header = read_struct(stream)
                if not 0 <= header[_PAGE_PACKED] <= end:
                    raise damaged("Parquet")
                yield (
                    header,
                    stream.read(header[_PAGE_PACKED] if header.keys() & {_CHECKSUM, _DICTIONARY} else 0),
                )


def stated_rows(content: Content) -> int:
    """Zero for a damaged file, which reading will report."""
    try:
        return ParquetMetadata(content).rows
    except UnreadableError:
        return 0


def _file_of_texts(data: bytes, unpacked: int, count: int, codec: int) -> bytes:
    """A dictionary's page is laid out as a plain page of a required column is."""
    plain, run_length, required, byte_array, utf_8 = 0, 3, 0, 6, 0
    header = struct_bytes(
        {1: 0, 2: unpacked, 3: len(data), 5: {1: count, 2: plain, 3: run_length, 4: run_length}}
    )
    rows, start = Int64(count), Int64(4)
    sizes = {_UNPACKED: Int64(len(header) + unpacked), _PACKED: Int64(len(header) + len(data))}
    chunk = {
        1: byte_array,
        2: [plain],
        _PATH: [b"text"],
        _CODEC: codec,
        _VALUES: rows,
        **sizes,
        _FIRST_PAGE: start,
    }
    schema = [{4: b"schema", 5: 1}, {1: byte_array, 3: required, 4: b"text", 6: utf_8}]
    group = {_CHUNKS: [{2: start, _CHUNK_METADATA: chunk}], 2: sizes[_UNPACKED], 3: rows}
    footer = struct_bytes({1: 1, 2: schema, _ROWS: rows, _ROW_GROUPS: [group]})
    return b"PAR1" + header + data + footer + len(footer).to_bytes(4, "little") + b"PAR1"


@contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError):
        raise damaged("Parquet") from None
