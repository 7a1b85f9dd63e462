"""How many rows a file has, without reading it."""

from pathlib import Path

from mhdc_core.data.tables.content import packing_of, slice_of
from mhdc_core.runtime import footprint
from mhdc_core.runtime.memory import require

_PROBES, _PROBE_BYTES = 16, 1 << 16


def rows_about(path: Path) -> int:
    """Exact for Parquet, and from evenly spread samples for text. Zero where only reading can tell."""
    if not path.is_file():
        return 0
    from mhdc_core.data.tables.formats import format_of

    size, head = path.stat().st_size, slice_of(path, 0, 10)
    if packing_of(head) or head.startswith(b"PK\x03\x04") or format_of(path):
        return 0
    if head.startswith(b"PAR1"):
        from mhdc_core.data.tables.parquet_metadata import stated_rows

        return stated_rows(path)
    probes = [
        slice_of(path, start, _PROBE_BYTES) for start in range(0, size, max(_PROBE_BYTES, size // _PROBES))
    ]
    return size * sum(probe.count(b"\n") for probe in probes) // max(1, sum(map(len, probes)))


def require_room_to_read(site: str, path: Path, columns: int) -> None:
    require_room_for(site, rows_about(path), columns)


def require_room_for(site: str, rows: int, columns: int) -> None:
    require(
        footprint.to_read(rows, columns),
        f"Reading {site}'s file",
        f"{columns:,} columns of about {rows:,} rows",
        "Use fewer covariates, or give it more memory. Or cut the file down to the rows that the study "
        "uses, since it is read whole whatever the period and `where`.",
    )
