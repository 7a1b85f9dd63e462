"""The layout of a SAS transport file, which may hold several tables and need not state their lengths."""

import re
from itertools import pairwise

from mhdc_core.data.tables.formats.signatures import XPORT
from mhdc_core.data.tables.formats.stored import chosen_table
from mhdc_core.data.tables.unreadable import damaged

_CARD = 80
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8)  HEADER RECORD")
_ROWS = re.compile(rb"HEADER RECORD\*{7}OBS(?:  |V8)   HEADER RECORD!{7}(.{15})")


def one_member(data: bytes, wanted: str | None) -> tuple[bytes, str | None]:
    """A transport file of the wanted table alone, and its name if there were others."""
    starts = [found.start() for found in _MEMBER.finditer(data) if not found.start() % _CARD]
    if len(data) % _CARD or not starts:
        raise damaged(XPORT)
    width = 32 if data.startswith(b"LIBV8", 20) else 8
    spans = {
        data[start + 2 * _CARD + 8 :][:width].decode("latin-1").strip(): slice(start, end)
        for start, end in pairwise([*starts, len(data)])
    }
    if len(starts) == 1:
        return data, None
    name = chosen_table(list(spans), wanted)
    return data[: starts[0]] + data[spans[name]], name


def row_count(data: bytes, row_bytes: int) -> int:
    """At most this many. Only blanks, to fill the last card, may follow the last whole row."""
    if not (header := _ROWS.search(data)) or not row_bytes:
        raise damaged(XPORT)
    rows, rest = divmod(len(data) - header.start() - _CARD, row_bytes)
    stated = int(header[1]) if b"OBSV8" in header[0] and header[1].strip().isdigit() else 0
    if rest >= _CARD or data[len(data) - rest :].strip(b" \0") or stated > rows:
        raise damaged(XPORT)
    return rows
