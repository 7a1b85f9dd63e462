"""A table that is a pandas or polars data frame."""

from collections.abc import Collection, Sequence
from datetime import UTC, date, datetime
from typing import Any

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.data.formula.nodes import number_text
from mhdc_core.data.tables.array import place_by_position
from mhdc_core.data.tables.cells import Cells, Table, TypedColumn
from mhdc_core.data.tables.header import Header
from mhdc_core.data.tables.labels import Labels, widened
from mhdc_core.data.tables.options import SiteFile
from mhdc_core.data.tables.site_column import rows_by_site, rows_of, rows_without_site, tally
from mhdc_core.data.tables.unit_columns import units_by_row
from mhdc_core.errors import InputError


class FrameTable:
    def __init__(self, site: str, frame: object, options: SiteFile | None = None) -> None:
        import narwhals.stable.v2 as nw
        from narwhals.exceptions import DuplicateError

        self.site = site
        self.options = options or SiteFile("")
        try:
            self._frame = nw.from_native(frame, eager_only=True)  # type: ignore[call-overload]
        except DuplicateError:
            raise InputError(f"{site} has two columns of the same name. Rename one.") from None
        except TypeError:
            raise InputError(
                f"{site} must be a pandas or polars DataFrame, not {type(frame).__name__}."
            ) from None
        self._own_names = self._frame.columns
        self._header = Header(site, [str(name) for name in self._own_names], self.options.columns)

    def headers(self) -> tuple[str, ...]:
        return self._header.names()

    def distinct(self, column: str) -> dict[str, int]:
        """How many rows of the whole frame hold each value of a site column."""
        lines, frame = tally(self.site_labels(column)), self._frame.to_native()
        if self.options.read.long is None:
            return lines
        return rows_by_site(lines, column, self.options, lambda own: frame_table(self.site, frame, own))

    def site_labels(self, column: str) -> Labels:
        return _labels_of(self._series(self._header.locate([column])[column]))

    def _series(self, place: int) -> Any:
        import narwhals.stable.v2 as nw

        series = self._frame.get_column(self._own_names[place])
        # Arrow cannot pick rows of a string_view.
        if _native_type(series) == "string_view[pyarrow]":
            return nw.from_native(series.to_native().array.__arrow_array__().to_pandas(), series_only=True)
        return series

    def read(self, names: Sequence[str], as_text: Collection[str] = ()) -> Cells:
        places, wanted = self._header.locate(names), self.options.rows
        rows, notes = None, []
        if wanted:
            sites = self.site_labels(wanted.column)
            rows, notes = rows_of(self.site, sites, wanted), rows_without_site(sites, wanted.column)
        found = {
            name: _typed(self._series(place) if rows is None else self._series(place)[rows], name in as_text)
            for name, place in places.items()
        }

        def place_of(row: int) -> str:
            return place_by_position(row if rows is None else int(rows[row]))

        height, units = len(self._frame if rows is None else rows), self._header.units(places)
        beside = self._header.unit_columns(places)
        series = {
            place: self._series(place) if rows is None else self._series(place)[rows] for place in beside
        }
        by_row = units_by_row(beside, {place: _labels_of(each) for place, each in series.items()})
        said = tuple(f"{self.site}: {note}" for note in notes)
        cells = Cells.of_columns(
            self.site, height, found, place=place_of, units=units, row_units=by_row, notes=said
        )
        return cells.with_missing(self.options.missing)


def frame_table(site: str, frame: object, options: SiteFile) -> Table:
    """The frame as `[read] long` has it. A `FrameTable` gives the columns as they are."""
    if options.read.long is None:
        return FrameTable(site, frame, options)
    from mhdc_core.data.tables.pivot import PivotedTable

    return PivotedTable(FrameTable(site, frame, options))


def _native_type(series: Any) -> str:
    """Of a pandas column. Narwhals tells all that matters of any other."""
    return str(series.to_native().dtype) if series.implementation.is_pandas_like() else ""


def _is_half(series: Any) -> bool:
    # Older versions of narwhals have no name for a float16.
    return _native_type(series) in ("float16", "halffloat[pyarrow]")


def _typed(series: Any, as_text: bool) -> TypedColumn:
    import narwhals.stable.v2 as nw

    dtype = series.dtype
    if dtype.is_float() or _is_half(series):
        return TypedColumn([series])
    if dtype.is_numeric() and not (as_text and dtype.is_integer()):
        # NumPy rounds a huge integer, where Arrow's own cast would fail. But it has no 128-bit integers,
        # and polars would give narrow ones that have gaps in single precision.
        as_is = dtype.is_integer() and (dtype == nw.Int64 or not series.implementation.is_polars())
        return TypedColumn([series if as_is else series.cast(nw.Float64)])
    if dtype == nw.Datetime or dtype == nw.Date:
        return TypedColumn(stamps=_seconds(series), zoned=bool(getattr(dtype, "time_zone", None)))
    return TypedColumn(labels=_labels_of(series))


def _labels_of(series: Any) -> Labels:
    import narwhals.stable.v2 as nw

    dtype = series.dtype
    declared = dtype in (nw.Enum, nw.Categorical)
    if declared and series.implementation.is_pandas_like():
        return _pandas_category(series.to_native())
    if dtype.is_float() or _is_half(series):
        return _labels(widened(series.to_numpy()).tolist())
    if dtype.is_nested():
        # Lists cannot be levels, and as text they are refused like any other unusable column.
        return _labels([str(cell) for cell in series.to_list()])
    cells = series.to_list()
    if not _only_text(cells):
        cells = [None if gap else cell for cell, gap in zip(cells, series.is_null().to_list(), strict=True)]
    return _labels(cells, dtype.categories if dtype == nw.Enum else (), declared)


def _pandas_category(series: Any) -> Labels:
    if hasattr(series.dtype, "pyarrow_dtype"):
        # An Arrow dictionary that is not ordered lists its values as the rows happened to bring them.
        whole = series.array.__arrow_array__().combine_chunks()
        values, ordered = whole.dictionary.to_pandas(), whole.type.ordered
        codes = whole.indices.cast("int64").fill_null(-1).to_numpy()
    else:
        values, codes, ordered = series.cat.categories, series.cat.codes.to_numpy(), True
    # Only NumPy's own scalars keep the precision of a float.
    levels = _labels(list(values.to_numpy() if values.dtype.kind == "f" else values))
    return Labels(np.append(levels.codes, -1)[codes], levels.levels, declared=True, ordered=ordered)


def _seconds(series: Any) -> Floats:
    import narwhals.stable.v2 as nw

    if series.dtype == nw.Date:
        series = series.cast(nw.Datetime("us"))
    elif series.dtype.time_zone is not None:
        series = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    moments = series.to_numpy().astype("datetime64[s]")
    return np.where(np.isnat(moments), np.nan, moments.astype(np.int64))


def _spelling(cell: object) -> str:
    """A cell as a CSV file would hold it, which is empty if the cell is missing."""
    if type(cell) is str:
        return cell.strip()
    if isinstance(cell, bool | np.bool_):
        return "TRUE" if cell else "FALSE"
    if isinstance(cell, float | np.floating):
        return "" if np.isnan(cell) else number_text(float(str(cell)))
    if isinstance(cell, datetime) and cell.tzinfo is not None:
        cell = cell.astimezone(UTC)
    if isinstance(cell, date):
        return cell.isoformat()
    return "" if cell is None else str(cell).strip()


def _labels(cells: Sequence[object], order: Sequence[object] = (), declared: bool = False) -> Labels:
    codes = {"": -1}
    for level in order:
        codes.setdefault(_spelling(level), len(codes) - 1)
    if _only_text(cells):
        by_cell = {cell: codes.setdefault(_spelling(cell), len(codes) - 1) for cell in dict.fromkeys(cells)}
        found = list(map(by_cell.__getitem__, cells))
    else:
        # Cells of other types can be equal but spelt differently, as 1 and True are.
        found = [codes.setdefault(_spelling(cell), len(codes) - 1) for cell in cells]
    return Labels(np.array(found, dtype=np.int64), tuple(codes)[1:], declared, ordered=bool(order))


def _only_text(cells: Sequence[object]) -> bool:
    return set(map(type, cells)) <= {str, type(None)}
