"""A site's raw data, from a file, a data frame or a matrix, behind one protocol."""

from mhdc_core.tables.array import ArrayTable
from mhdc_core.tables.cells import Cells, Table
from mhdc_core.tables.file import FileTable, SiteFile
from mhdc_core.tables.frame import FrameTable

__all__ = ["ArrayTable", "Cells", "FileTable", "FrameTable", "SiteFile", "Table"]
