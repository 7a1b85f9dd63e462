"""How many rows a file has, without reading it."""

from pathlib import Path

from mhdc_core.data.tables.content import for_polars, slice_of
from mhdc_core.runtime import footprint
from mhdc_core.runtime.memory import require

_PROBES, _PROBE_BYTES = 16, 1 << 16
_PACKED = (b"\x1f\x8b", b"PK\x03\x04")


def rows_about(path: Path) -> int:
    """Exact for Parquet, and from evenly spread samples for text. Zero where only reading can tell."""
    if not path.is_file():
        return 0
    size, head = path.stat().st_size, slice_of(path, 0, 4)
    if head.startswith(_PACKED):
        return 0
    if head == b"PAR1":
        import polars as pl

        try:
            return int(pl.scan_parquet(for_polars(path), glob=False).select(pl.len()).collect().item())
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
            return 0
    probes = [
        slice_of(path, start, _PROBE_BYTES) for start in range(0, size, max(_PROBE_BYTES, size // _PROBES))
    ]
    return size * sum(probe.count(b"\n") for probe in probes) // max(1, sum(map(len, probes)))


def require_room_to_read(site: str, path: Path, columns: int) -> None:
    rows = rows_about(path)
    require(
        footprint.to_read(rows, columns),
        f"Reading {site}'s file",
        f"{columns:,} columns of about {rows:,} rows",
        "Use fewer covariates, or give it more memory. Or cut the file down to the rows that the study "
        "uses, since it is read whole whatever the period and `where`.",
    )
