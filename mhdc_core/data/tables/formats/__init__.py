"""Databases and the files of statistics programs. A reader is imported when a file needs it."""

from pathlib import Path

from mhdc_core.data.tables.content import Content
from mhdc_core.data.tables.file_format import FileReader
from mhdc_core.data.tables.formats.signatures import SQLITE, R, format_of, with_companions
from mhdc_core.data.tables.options import ReadOptions

__all__ = ["format_of", "stored_table", "with_companions"]


def stored_table(
    content: Content, path: Path, options: ReadOptions, compression: str | None
) -> FileReader | None:
    """None if the content is in none of these formats."""
    if (kind := format_of(content)) is None:
        return None
    if kind == SQLITE:
        from mhdc_core.data.tables.formats.sqlite import Database

        return Database(content, options, compression)
    if kind == R:
        from mhdc_core.data.tables.formats.r_data import RFile

        return RFile(content, options, compression)
    from mhdc_core.data.tables.formats.readstat import ReadStatFile

    return ReadStatFile(kind, content, path, options, compression)
