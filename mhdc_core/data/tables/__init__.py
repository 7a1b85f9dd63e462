"""A site's raw data, from a file, a data frame or a matrix, behind one protocol."""

from mhdc_core.data.tables.array import ArrayTable
from mhdc_core.data.tables.cells import Cells, Table
from mhdc_core.data.tables.file_table import FileTable
from mhdc_core.data.tables.frame import FrameTable
from mhdc_core.data.tables.options import Reading, ReadOptions, RowFilter, SiteFile, TimeOptions

__all__ = [
    "ArrayTable",
    "Cells",
    "FileTable",
    "FrameTable",
    "ReadOptions",
    "Reading",
    "RowFilter",
    "SiteFile",
    "Table",
    "TimeOptions",
]
