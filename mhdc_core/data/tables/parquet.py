"""Parquet, whose columns come with their types."""

from collections.abc import Collection

import polars as pl

from mhdc_core.data.tables import content as contents
from mhdc_core.data.tables.columns import labels_of
from mhdc_core.data.tables.content import Content, for_polars, too_large
from mhdc_core.data.tables.file_format import FileReader
from mhdc_core.data.tables.na_labels import of_typed_file
from mhdc_core.data.tables.options import Reading
from mhdc_core.data.tables.parquet_metadata import ParquetMetadata
from mhdc_core.data.tables.unreadable import no_rows


class ParquetFile(FileReader):
    def __init__(self, content: Content, compression: str | None) -> None:
        self._metadata = ParquetMetadata(content)
        self._content = for_polars(self._metadata.with_plain_zones())
        self._names = pl.scan_parquet(self._content, glob=False).collect_schema().names()
        self._categoricals = self._metadata.categoricals()
        self.headers = ["" if name.startswith("__index_level_") else name.strip() for name in self._names]
        self.reading = Reading("Parquet", compression)

    def columns(self, places: Collection[int], as_text: Collection[int]) -> dict[int, pl.Series]:
        names = [self._names[place] for place in places]
        if sum(self._metadata.sizes.get(name, 0) for name in names) > contents.UNPACKED_BYTES:
            raise too_large()
        for name in names:
            self._metadata.check_pages(name)
        frame = pl.scan_parquet(self._content, glob=False).select(pl.nth(list(places))).collect()
        if not frame.height:
            raise no_rows()
        columns = [self._category(each) if each.name in self._categoricals else each for each in frame]
        return dict(zip(places, map(of_typed_file, columns), strict=True))

    def _category(self, series: pl.Series) -> pl.Series:
        """A pandas categorical. The file keeps the order of words. Numbers lose theirs, and are sorted."""
        if series.dtype.is_numeric() or series.dtype == pl.Boolean:
            labels = labels_of(series)
            levels = pl.Series([*labels.levels, None], dtype=pl.String)
            return levels.gather(labels.codes).cast(pl.Enum(labels.present()))
        if not isinstance(series.dtype, pl.Categorical | pl.Enum | pl.String):
            return series
        text = series.cast(pl.String)
        stored = [pl.read_parquet(each).to_series() for each in self._metadata.dictionaries(series.name)]
        levels = pl.concat([*stored, text.unique().sort()]).str.strip_chars().replace("", None)
        order = pl.Enum(levels.drop_nulls().unique(maintain_order=True))
        return text.str.strip_chars().cast(order, strict=False)

    def place(self, row: int) -> str:
        return f"row {row + 1}"

    def held_bytes(self) -> int:
        return len(self._content) if isinstance(self._content, bytes) else 0
