"""`[sites]`: a table with a row for each site, which gives its position and its attributes."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.data.formula import limits
from mhdc_core.data.tables import Cells, FileTable, FrameTable, ReadOptions, SiteFile
from mhdc_core.data.tables.header import AbsentColumnError, Header
from mhdc_core.data.tables.labels import Labels, number_in
from mhdc_core.data.tables.site_column import rows_named
from mhdc_core.errors import InputError
from mhdc_core.study.analysis import SiteFacts
from mhdc_core.study.keys import TABLES, table_section
from mhdc_core.study.section import stated, write_keys
from mhdc_core.study.site_keys import read_file_keys
from mhdc_core.wording import excerpt, like_column, listed, listing, suggestion

_TITLE = "The [sites] table"
_SITE = "site"
_RANGES = {"latitude": (-90, 90), "longitude": (-180, 360)}
_LONGITUDE_FIRST = re.compile(r"(?is)(lon|lng).*\0lat.*")


@dataclass(frozen=True)
class SiteTable:
    """`path` is empty if the table was a frame. `facts` are those of the study's sites alone."""

    path: str
    read: ReadOptions
    facts: SiteFacts = field(hash=False)
    position: tuple[str, ...] = ()
    attributes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        keys = {"file": self.path or None, **write_keys(TABLES["sites"], self)}
        return stated(keys | {"read": write_keys(TABLES["read"], self.read)})


def read_site_table(values: object, sites: Sequence[str], locate: Callable[[str], str]) -> SiteTable:
    """The target is the first of `sites`. The rows of any other site are not looked at."""
    section = table_section("sites", values)
    if section.get("file") is None:
        raise InputError('[sites] needs a table with a row for each site, as in file = "sites.csv".')
    position, attributes = section.texts("position"), tuple(dict.fromkeys(section.texts("attributes")))
    _check_keys(position, attributes)
    frame = section.frame("file")
    path = "" if frame is not None else locate(str(section.text("file")))
    options = SiteFile(path, read_file_keys(section, "sites.").read)
    table = FileTable(_TITLE, options) if path else FrameTable(_TITLE, frame, options)
    names = list(dict.fromkeys([*position, *attributes]))
    _require_columns(table.headers(), names)
    cells = table.read(names)
    rows = _find_rows(table.site_labels(_SITE), sites, cells)
    facts = SiteFacts(
        _positions(cells, position, rows) if position else {},
        {name: _attribute(cells, name, rows) for name in attributes},
    )
    return SiteTable(path, options.read, facts, position, attributes)


def _check_keys(position: Sequence[str], attributes: Sequence[str]) -> None:
    example = 'position = ["latitude", "longitude"]'
    if not position and not attributes:
        raise InputError(f'[sites] names no column to use. Add {example}, attributes = ["region"], or both.')
    if position and not len(set(position)) == len(position) == 2:
        raise InputError(f"[sites] position must name two columns, as in {example}.")
    if _LONGITUDE_FIRST.fullmatch("\0".join(position)):
        raise InputError(f"[sites] position takes the latitude first. {_swap(position)}")
    if any(name.casefold() == _SITE for name in (*position, *attributes)):
        raise InputError("The column site names the rows of [sites]. Take it out of position and attributes.")
    if len(attributes) > limits.ATTRIBUTES:
        raise InputError(
            f"[sites] has {len(attributes):,} attributes, and the limit is {limits.ATTRIBUTES:,}. Use fewer."
        )


def _swap(position: Sequence[str]) -> str:
    return f"Write position = [{excerpt(position[1])}, {excerpt(position[0])}]."


def _require_columns(headers: Sequence[str], names: Sequence[str]) -> None:
    header = Header(_TITLE, headers, {})
    for name in (_SITE, *names):
        try:
            header.locate([name])
        except AbsentColumnError:
            advice = "Give that header to the sites' names." if name == _SITE else "Correct it under [sites]."
            raise InputError(
                f"{_TITLE} has no column {excerpt(name)}.{like_column(name, headers)} "
                f"Its columns are {listing([excerpt(each) for each in headers])}. {advice}"
            ) from None


def _find_rows(names: Labels, sites: Sequence[str], cells: Cells) -> dict[str, int]:
    """A row that has one site's very name is no other's, as "7" and "007" may be two sites."""
    taken = set(sites)
    found = {site: rows_named(names, site.strip(), taken).tolist() for site in sites}
    if absent := [site for site in sites if not found[site]]:
        advice = f"Add {'a row for each' if absent[1:] else 'one'}, or correct the name."
        if absent[0] == sites[0] == "target":
            advice += ' In Python, name the target with target={"file": frame, "name": "..."}.'
        raise InputError(
            f"{_TITLE} has no row for {listed([excerpt(site) for site in absent])}."
            f"{suggestion(absent[0], sorted(set(names.levels) - taken))} {advice}"
        )
    owners: dict[int, str] = {}
    for site, rows in found.items():
        if rows[1:]:
            raise InputError(
                f"{_TITLE} has {excerpt(site)} more than once, at {listed(list(map(cells.place, rows)), 5)}. "
                "Keep one row for each site."
            )
        if (other := owners.setdefault(rows[0], site)) != site:
            raise InputError(
                f"{_TITLE} has one row for both {excerpt(other)} and {excerpt(site)}, at "
                f"{cells.place(rows[0])}. Give each a row, with its name spelt as in the study."
            )
    return {site: row for row, site in owners.items()}


def _cells_of(cells: Cells, name: str, rows: dict[str, int]) -> Labels:
    """The column at the sites' rows, with only the levels that occur there."""
    if name in cells.stamps:
        raise InputError(f"{_TITLE} has dates in {name}. Give numbers, such as a year, or words.")
    if ambiguity := cells.ambiguities.get(name):
        raise InputError(
            f"{_TITLE}: {name} {ambiguity.problem}, at {cells.place(ambiguity.row)}. Write its numbers "
            'one way, and say which under [sites], as in read = { decimal = "." }.'
        )
    labels = cells.labels(name).take(np.array(list(rows.values())))
    levels = labels.present()
    return Labels(np.nan_to_num(labels.places(levels), nan=-1).astype(np.int64), levels, labels.declared)


def _numbers(labels: Labels, name: str, rows: dict[str, int], advice: str) -> dict[str, float | None]:
    numbers: dict[str, float | None] = dict.fromkeys(rows)
    for site, code in zip(rows, labels.codes.tolist(), strict=True):
        if code >= 0:
            numbers[site] = number = number_in(cell := labels.levels[code])
            if number is None or not math.isfinite(number):
                raise InputError(
                    f"{_TITLE} gives {site} the {name} {excerpt(cell)}, which is not a number. {advice}"
                )
    return numbers


def _attribute(cells: Cells, name: str, rows: dict[str, int]) -> dict[str, float | str | None]:
    labels = _cells_of(cells, name, rows)
    if not labels.is_category():
        advice = "Correct it, or leave the cell empty. For a category, write every value as a word."
        return dict(_numbers(labels, name, rows, advice))
    words = [None if code < 0 else labels.levels[code] for code in labels.codes.tolist()]
    return dict(zip(rows, words, strict=True))


def _positions(cells: Cells, names: Sequence[str], rows: dict[str, int]) -> dict[str, tuple[float, float]]:
    advice = "Write decimal degrees, such as 47.61, with a minus for south and west."
    columns = []
    for name in names:
        numbers = _numbers(_cells_of(cells, name, rows), name, rows, advice)
        if lacking := [site for site, number in numbers.items() if number is None]:
            raise InputError(
                f"{_TITLE} has no {name} for {listed(lacking)}. Fill it in, or take position out of [sites]."
            )
        columns.append(np.array(list(numbers.values()), dtype=np.float64))
    if _out_of_range(columns[::-1], list(rows)) is None:
        advice = f"The two columns look swapped. {_swap(names)}"
    if problem := _out_of_range(columns, list(rows)):
        raise InputError(f"{_TITLE} gives {problem}. {advice}")
    return {site: (float(north), float(east)) for site, north, east in zip(rows, *columns, strict=True)}


def _out_of_range(columns: Sequence[Floats], sites: Sequence[str]) -> str | None:
    for (kind, (lowest, highest)), column in zip(_RANGES.items(), columns, strict=True):
        for site, degrees in zip(sites, column, strict=True):
            if not lowest <= degrees <= highest:
                return f"{site} the {kind} {degrees:.10g}, which is outside {lowest} to {highest}"
    return None
