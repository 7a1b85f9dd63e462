"""A file of rows to predict: how it is read, and its columns beside the predictions."""

import re
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from msgspec.structs import replace

from mhdc._result.document import FitDocument
from mhdc_core.data.tables import Cells, FileTable, SiteFile
from mhdc_core.data.tables.paths import present_files
from mhdc_core.errors import InputError
from mhdc_core.study.keys import source_section, table_section, top_section
from mhdc_core.study.site_keys import overlaid, read_file_keys, read_site_keys

if TYPE_CHECKING:
    import polars

# Digits that a number would not keep, as in 007 or a long identifier.
_CODE = re.compile(r"0[0-9]+|[0-9]{16,}")
_EXACT = 2.0**53


def open_rows(document: FitDocument, path: Path) -> FileTable:
    """A file with the name of a site's is read as that site's was.

    Any other has its format detected, and takes the target's codes for missing, and those of its
    `columns` that the file has.
    """
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check its path.")
    study = document.study
    shared = read_file_keys(top_section(study), "")
    sections = [table_section("target", study.get("target"))]
    sections += [source_section(name, keys) for name, keys in study.get("sources", {}).items()]
    files = [overlaid(shared, read_site_keys(each, "", each.paths("file"))) for each in sections]
    if long_table := table_section("table", study.get("table")).paths("file"):
        files.append(replace(files[0], path=long_table))
    known = [(Path(each), file) for file in files for each in present_files(file.path)]
    same = [file for each, file in known if each == path.absolute()]
    for file in same or [file for each, file in known if each.name == path.name]:
        return FileTable(path.name, replace(file, path=str(path)))
    plain = SiteFile(str(path), missing=files[0].missing)
    headers = FileTable(path.name, plain).headers()
    columns = {name: header for name, header in files[0].columns.items() if header in headers}
    return FileTable(path.name, replace(plain, columns=columns))


def beside_input(table: FileTable, predictions: "polars.DataFrame") -> "polars.DataFrame":
    """The file's columns that have a name of their own, and then the predictions."""
    import polars as pl

    plain = FileTable(table.site, SiteFile(table.options.path, table.options.read))
    names = [name for name, times in Counter(plain.headers()).items() if name and times == 1]
    typed, written = plain.read(names), plain.read(names, as_text=names)
    columns = {}
    for name in names:
        title = name
        while title in predictions.columns or (title != name and title in names):
            title += "_input"
        columns[title] = _column(name, typed, written)
    return pl.DataFrame({**columns, **predictions.to_dict()})


def _column(name: str, typed: Cells, written: Cells) -> "polars.Series":
    import polars as pl

    if name in typed.stamps:
        milliseconds = pl.Series(np.round(1000 * typed.stamps[name]), nan_to_null=True).cast(pl.Int64)
        form = "%Y-%m-%d %H:%M:%S%.f" + ("Z" if name in typed.zoned else "")
        return milliseconds.cast(pl.Datetime("ms")).dt.to_string(form)
    labels = written.text.get(name)
    if name in typed.index and not (labels and any(map(_CODE.fullmatch, labels.levels))):
        numbers = pl.Series(typed.numbers(name), nan_to_null=True)
        whole = ((numbers == numbers.floor()) & (numbers.abs() < _EXACT)).all()
        return numbers.cast(pl.Int64) if whole else numbers
    labels = labels or typed.labels(name)
    return pl.Series([*labels.levels, None], dtype=pl.String).gather(labels.codes)
