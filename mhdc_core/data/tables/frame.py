"""A table that is a pandas or polars data frame."""

from collections.abc import Collection, Sequence
from datetime import UTC, date, datetime
from typing import Any

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.data.formula.nodes import number_text
from mhdc_core.data.tables.array import place_by_position
from mhdc_core.data.tables.cells import Cells
from mhdc_core.data.tables.header import Header
from mhdc_core.data.tables.labels import Labels
from mhdc_core.data.tables.options import SiteFile
from mhdc_core.data.tables.site_column import rows_of, tally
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
        self._header = Header(site, [str(name) for name in self._frame.columns], self.options.columns)

    def headers(self) -> tuple[str, ...]:
        return self._header.names()

    def distinct(self, column: str) -> dict[str, int]:
        """How many rows of the whole frame hold each value of a site column."""
        return tally(self._site_labels(column))

    def _site_labels(self, column: str) -> Labels:
        place = self._header.locate([column])[column]
        return _labels(_objects(self._frame.get_column(self._frame.columns[place])))

    def read(self, names: Sequence[str], as_text: Collection[str] = ()) -> Cells:
        import narwhals.stable.v2 as nw

        own_names = self._frame.columns
        numeric, text, stamps = {}, {}, {}
        places, zoned, rows = self._header.locate(names), set(), None
        if wanted := self.options.rows:
            rows = rows_of(self.site, self._site_labels(wanted.column), wanted)
        for name, place in places.items():
            series = self._frame.get_column(own_names[place])
            series = series if rows is None else series[rows]
            dtype = series.dtype
            if dtype.is_numeric() and not (name in as_text and dtype.is_integer()):
                numeric[name] = series if dtype == nw.Float64 else series.cast(nw.Float64)
            elif dtype == nw.Datetime or dtype == nw.Date:
                stamps[name] = _seconds(series)
                if getattr(dtype, "time_zone", None):
                    zoned.add(name)
            elif dtype.is_nested():
                # Lists cannot be levels, and as text they are refused like any other unusable column.
                text[name] = _labels([str(cell) for cell in series.to_list()])
            elif dtype == nw.Enum or (dtype == nw.Categorical and series.implementation.is_pandas_like()):
                order = series.cat.get_categories().to_list() if dtype != nw.Enum else dtype.categories
                text[name] = _labels(_objects(series), order, declared=True)
            else:
                text[name] = _labels(_objects(series), declared=dtype == nw.Categorical)
        matrix = np.empty((len(self._frame if rows is None else rows), len(numeric)), order="F")
        for place, series in enumerate(numeric.values()):
            matrix[:, place] = series.to_numpy()
        index = {name: place for place, name in enumerate(numeric)}

        def place_of(row: int) -> str:
            return place_by_position(row if rows is None else int(rows[row]))

        units = self._header.units(places)
        cells = Cells(self.site, matrix, index, place_of, text, stamps, units, zoned=frozenset(zoned))
        return cells.with_missing(self.options.missing)


def _seconds(series: Any) -> Floats:
    import narwhals.stable.v2 as nw

    if series.dtype == nw.Date:
        series = series.cast(nw.Datetime("us"))
    elif series.dtype.time_zone is not None:
        series = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    moments = series.to_numpy().astype("datetime64[s]")
    return np.where(np.isnat(moments), np.nan, moments.astype(np.int64))


def _objects(series: Any) -> list[object]:
    gaps = series.is_null().to_list()
    return [None if gap else cell for cell, gap in zip(series.to_list(), gaps, strict=True)]


def _spelling(cell: object) -> str:
    """A cell as a CSV file would hold it, which is empty if the cell is missing."""
    if isinstance(cell, bool | np.bool_):
        return "TRUE" if cell else "FALSE"
    if isinstance(cell, float | np.floating):
        return "" if np.isnan(cell) else number_text(float(cell))
    if isinstance(cell, datetime) and cell.tzinfo is not None:
        cell = cell.astimezone(UTC)
    if isinstance(cell, date):
        return cell.isoformat()
    return "" if cell is None else str(cell).strip()


def _labels(cells: Sequence[object], order: Sequence[object] = (), declared: bool = False) -> Labels:
    codes = {"": -1}
    for level in order:
        codes.setdefault(_spelling(level), len(codes) - 1)
    found = [
        codes.setdefault(cell.strip() if type(cell) is str else _spelling(cell), len(codes) - 1)
        for cell in cells
    ]
    return Labels(np.array(found, dtype=np.int64), tuple(codes)[1:], declared, ordered=bool(order))
