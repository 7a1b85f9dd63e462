"""The cells of several files, one under another, with each column's type settled over all of them."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from mhdc_core.data.formula.nodes import number_text
from mhdc_core.data.tables.cells import Cells, TypedColumn
from mhdc_core.data.tables.columns import retyped
from mhdc_core.data.tables.labels import Labels, number_in
from mhdc_core.data.tables.texts import LONG, Texts, factorised, series_of
from mhdc_core.data.tables.unit_columns import RowUnits
from mhdc_core.data.tables.units import canonical
from mhdc_core.errors import InputError
from mhdc_core.wording import excerpt


def stacked(
    parts: Mapping[str, Cells],
    names: Sequence[str],
    as_text: Collection[str],
    written: Callable[[str, str], Cells],
) -> Cells:
    """`parts` are by path. `written(path, name)` reads one column of one of them again, as text."""
    paths, cells = list(parts), list(parts.values())
    starts, places = np.cumsum([0, *(part.rows for part in cells)]), [part.place for part in cells]

    def place(row: int) -> str:
        at = int(np.searchsorted(starts, row, side="right")) - 1
        return f"{places[at](row - int(starts[at]))} of {paths[at]}"

    def column(name: str) -> TypedColumn:
        filled = [part for part in cells if not _is_empty(part, name)] or cells
        if all(name in part.index for part in filled):
            return TypedColumn([pl.Series(_numbers(part, name)) for part in cells])
        if all(name in part.stamps for part in filled) and len({name in part.zoned for part in filled}) == 1:
            stamps = [part.stamps.get(name, np.full(part.rows, np.nan)) for part in cells]
            return TypedColumn(stamps=np.concatenate(stamps), zoned=name in filled[0].zoned)
        labels = joined([_labels(parts[path], name, lambda path=path: written(path, name)) for path in paths])  # type: ignore[misc]
        for start, part in zip(starts.tolist(), cells, strict=False):
            if found := part.ambiguities.get(name):
                return TypedColumn(labels=labels, ambiguity=replace(found, row=start + found.row))
        numeric = name not in as_text and any(name in part.index for part in filled)
        return retyped(labels) if numeric else TypedColumn(labels=labels)

    row_units = _row_units(cells)
    whole = Cells.of_columns(
        cells[0].site,
        int(starts[-1]),
        {name: column(name) for name in names},
        place=place,
        units={name: unit for name, unit in _units(parts).items() if name not in row_units},
        row_units=row_units,
        notes=tuple(dict.fromkeys(note for part in cells for note in part.notes)),
    )
    precisions = {name: kind for part in cells for name, kind in part.precisions.items()}
    # A code is rounded to a column's precision, which would hide it in the files that have more digits.
    alike = {n: kind for n, kind in precisions.items() if all(n in part.precisions for part in cells)}
    return replace(whole, precisions=alike)


def joined(parts: Sequence[Labels]) -> Labels:
    """A type's order holds if one part lists all the levels in it. A bare code takes the others' label."""
    numbers = _value_labels(parts)
    if numbers:
        label_of = {number: level for level, number in numbers.items()}
        parts = [
            part
            if part.numbers
            else replace(part, levels=[label_of.get(number_in(s), s) for s in part.levels])  # type: ignore[arg-type]
            for part in parts
        ]
        numbers |= {
            s: n
            for part in parts
            for s in part.levels
            if s not in numbers and (n := number_in(s)) is not None
        }
    places, levels = factorised(pl.concat([series_of(part.levels) for part in parts]))
    own = np.split(places, np.cumsum([len(part.levels) for part in parts])[:-1])
    codes = np.concatenate([np.append(new, -1)[part.codes] for new, part in zip(own, parts, strict=True)])
    for new, part in zip(own, parts, strict=True):
        if part.declared and part.ordered and len(set(new.tolist())) == len(new) == len(levels):
            return replace(part, codes=np.append(np.argsort(new), -1)[codes], numbers=numbers)
    texts = Texts(levels) if len(levels) > LONG else tuple(levels.to_list())
    return Labels(codes, texts, any(part.declared for part in parts), numbers=numbers)


def _value_labels(parts: Sequence[Labels]) -> dict[str, float]:
    """The codes of the files' value labels, or none if two files code a label differently."""
    numbers = {level: number for part in parts for level, number in part.numbers.items()}
    return numbers if all(part.numbers.items() <= numbers.items() for part in parts) else {}


def _is_empty(part: Cells, name: str) -> bool:
    if name in part.text:
        return not (part.text[name].codes >= 0).any()
    return bool(np.isnan(part.stamps[name] if name in part.stamps else part.numbers(name)).all())


def _numbers(part: Cells, name: str) -> np.ndarray:
    return part.numbers(name) if name in part.index else np.full(part.rows, np.nan)


def _labels(part: Cells, name: str, written: Callable[[], Cells]) -> Labels:
    """Any column as text. Numbers keep their spelling, as in 007, unless it is one file's own, as in 1,5."""
    if name in part.text:
        return part.text[name]
    if name in part.stamps:
        seconds = pl.Series(part.stamps[name], nan_to_null=True).cast(pl.Int64)
        form = "%Y-%m-%d %H:%M:%S" + ("Z" if name in part.zoned else "")
        codes, levels = factorised((seconds * 1000).cast(pl.Datetime("ms")).dt.to_string(form))
        return Labels(codes, Texts(levels))
    labels = written().labels(name)
    values = np.full(len(labels.levels) + 1, np.nan)
    values[labels.codes] = part.numbers(name)
    spelt = [
        level if np.isnan(value) or number_in(level) == value else number_text(value)
        for level, value in zip(labels.levels, values.tolist(), strict=False)
    ]
    return Labels(labels.codes, spelt)


def _row_units(parts: Sequence[Cells]) -> dict[str, RowUnits]:
    """If any file has a column of units, a unit in another's header counts as such a column."""

    def units(part: Cells, name: str) -> Labels:
        if name in part.row_units and name not in part.units:
            return part.row_units[name].cells
        return Labels(np.full(part.rows, 0 if name in part.units else -1), (part.units.get(name, ""),))

    given = {name: each for part in parts for name, each in part.row_units.items()}
    return {
        name: replace(each, cells=joined([units(p, name) for p in parts])) for name, each in given.items()
    }


def _units(parts: Mapping[str, Cells]) -> dict[str, str]:
    """A file that states no unit for a column is taken to share the others'."""
    first: dict[str, tuple[str, str]] = {}
    for path, part in parts.items():
        for name, unit in part.units.items():
            other, known = first.setdefault(name, (path, unit))
            if canonical(known) != canonical(unit):
                advice = "Convert it in one of them. If the two are one unit, spell it alike in both."
                raise InputError(
                    f"{part.site}: {name} is in {excerpt(known)} in {other}, but in {excerpt(unit)} in "
                    f"{path}. {advice}",
                    shareable=f"{part.site}: {name} has different units in two of its files. {advice}",
                )
    return {name: unit for name, (_, unit) in first.items()}
