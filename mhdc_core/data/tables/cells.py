"""What any table gives: its headers, and the cells of the columns that are asked for."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.data.formula.nodes import column
from mhdc_core.data.tables.labels import Labels, code_values, is_logical, widened
from mhdc_core.data.tables.options import SiteFile
from mhdc_core.data.tables.origins import Origins
from mhdc_core.data.tables.unit_columns import RowUnits
from mhdc_core.errors import DETAILS_AT_SITE, InputError
from mhdc_core.wording import excerpt


@dataclass(frozen=True)
class Ambiguity:
    """Why a column's numbers could be read in two ways, and the first row that shows it."""

    problem: str
    row: int
    advice: str


@dataclass(frozen=True)
class TypedColumn:
    """Exactly one of `chunks`, `labels` and `stamps` is set. `chunks` are consecutive series of numbers."""

    chunks: Sequence[Any] = ()
    labels: Labels | None = None
    stamps: Floats | None = None
    zoned: bool = False
    ambiguity: Ambiguity | None = None
    note: str | None = None

    def with_codes(self, codes: Mapping[str, float]) -> "TypedColumn":
        """With the numbers that its value labels stand for."""
        return replace(self, labels=replace(self.labels, numbers=codes)) if codes and self.labels else self


@dataclass(frozen=True)
class Cells:
    """Some columns of a table. Each is in exactly one of `index`, `text` and `stamps`.

    matrix: the numeric columns, NaN where missing. Do not write to it.
    index: each numeric column's place in `matrix`.
    stamps: columns of dates and times, as seconds since 1970.
    place: where the user finds a row, such as "line 12".
    units: of the columns that state one, in a normal spelling.
    row_units: of those for which another column states one in each row.
    notes: what the reader assumed. They quote no cell.
    zoned: the stamps that carried a zone, and are now in UTC.
    ambiguities: for a column in `text`, why it was not read as numbers.
    written: a numeric column's cells as text, where a category may need their digits.
    origins: of a long file, which measurement each variable's cells are.
    precisions: the type in which a numeric column was stored, if not float64.
    responses, operands: for advice, the columns that only the response reads, and those that C() cannot help.
    """

    site: str
    matrix: Floats
    index: Mapping[str, int]
    place: Callable[[int], str]
    text: Mapping[str, Labels] = field(default_factory=dict)
    stamps: Mapping[str, Floats] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    row_units: Mapping[str, RowUnits] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    zoned: frozenset[str] = frozenset()
    ambiguities: Mapping[str, Ambiguity] = field(default_factory=dict)
    written: Mapping[str, Labels] = field(default_factory=dict)
    precisions: Mapping[str, np.dtype[Any]] = field(default_factory=dict)
    origins: Origins | None = None
    responses: frozenset[str] = frozenset()
    operands: frozenset[str] = frozenset()

    @staticmethod
    def of_columns(site: str, rows: int, columns: Mapping[str, TypedColumn], **fields: Any) -> "Cells":
        index = {name: place for place, name in enumerate(name for name in columns if columns[name].chunks)}
        matrix, precisions = np.empty((rows, len(index)), order="F"), {}
        for name, place in index.items():
            chunks = [chunk.to_numpy() for chunk in columns[name].chunks]
            np.concatenate([widened(chunk) for chunk in chunks], out=matrix[:, place])
            if chunks[0].dtype in (np.float16, np.float32):
                precisions[name] = chunks[0].dtype
        return Cells(
            site,
            matrix,
            index,
            text={name: each.labels for name, each in columns.items() if each.labels is not None},
            stamps={name: each.stamps for name, each in columns.items() if each.stamps is not None},
            zoned=frozenset(name for name, each in columns.items() if each.zoned),
            ambiguities={name: each.ambiguity for name, each in columns.items() if each.ambiguity},
            precisions=precisions,
            **fields,
        )

    @property
    def rows(self) -> int:
        return len(self.matrix)

    def numbers(self, name: str) -> Floats:
        if name in self.index:
            return self.matrix[:, self.index[name]]
        labels = self.labels(name)
        if ambiguity := self.ambiguities.get(name):
            code = labels.codes[ambiguity.row]
            cell = labels.levels[code] if code >= 0 else None
            raise self.fault(f"{name} {ambiguity.problem}", ambiguity.row, cell, ambiguity.advice)
        values = labels.spread(labels.quantities())
        stray = np.flatnonzero(np.isnan(values) & (labels.codes >= 0))
        if not len(stray) and not np.isin(values[labels.codes >= 0], (0, 1)).all():
            # Among readings, FALSE is what a spreadsheet's IF left behind, and no zero.
            stray = np.flatnonzero(labels.spread([is_logical(level) for level in labels.levels]) == 1)
        if len(stray):
            raise self.fault(
                f"{name} should hold numbers, but has text",
                int(stray[0]),
                labels.levels[labels.codes[stray[0]]],
                f"Correct such cells, or list them under [missing] codes. {self._if_category(name)}",
                extent=", first",
            )
        return values

    def _if_category(self, name: str) -> str:
        label = column(name).label
        if name in self.responses:
            return (
                f'If the response is a category, write I({label} == "level") with the level of the event, '
                "or list its two levels under [levels], with that one last."
            )
        if name in self.operands:
            return f'If the column is a category, compare it with a level, as in {label} == "level".'
        return f"If the column is a category, write C({label})."

    def labels(self, name: str) -> Labels:
        if name in self.stamps:
            raise InputError(
                f"{self.site}: {name} holds dates or times, which are neither numbers nor levels. "
                "Name it under [time], or leave it out."
            )
        return self.text[name] if name in self.text else Labels.of_numbers(self.numbers(name))

    def with_missing(
        self, codes: Collection[str], own: Mapping[str, Collection[str]] | None = None
    ) -> "Cells":
        """These cells, missing where they hold one of `codes`, or of a column's `own` in their place.

        A code that is a number matches by value, at the precision in which the column was stored.
        """
        if not codes and not own:
            return self
        matrix, own = self.matrix, own or {}
        for name, place in self.index.items():
            values = code_values(own.get(name, codes))
            if values and name in self.precisions:
                with np.errstate(over="ignore"):
                    values = widened(np.array(values, self.precisions[name])).tolist()
            if values and (coded := np.isin(matrix[:, place], values)).any():
                matrix = matrix.copy(order="F") if matrix is self.matrix else matrix
                matrix[coded, place] = np.nan
        text = {name: labels.without(own.get(name, codes)) for name, labels in self.text.items()}
        return replace(self, matrix=matrix, text=text)

    def fault(self, problem: str, row: int, cell: str | None, advice: str, extent: str = "") -> InputError:
        """An error about a row. Its place, its `cell` and `extent` (" in 3 rows, first") stay at the site."""
        shown = "" if cell is None else f" ({excerpt(cell)})"
        place = (self.origins and self.origins.place_in(problem, row)) or self.place(row)
        return InputError(
            f"{self.site}: {problem}{extent} at {place}{shown}. {advice}",
            shareable=f"{self.site}: {problem}. {advice} {DETAILS_AT_SITE}",
        )


class Table(Protocol):
    """A site's data."""

    @property
    def site(self) -> str: ...

    @property
    def options(self) -> SiteFile: ...

    def headers(self) -> tuple[str, ...]:
        """The columns' names, as a study would write them."""

    def read(self, names: Sequence[str], as_text: Collection[str] = ()) -> Cells:
        """The columns `names`. Those in `as_text` keep digits that a float would lose."""
