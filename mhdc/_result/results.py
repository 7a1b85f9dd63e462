"""The object that `fit` returns for a study with `by` or several targets."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mhdc._output import check_output, write_output
from mhdc._report.files import NAMES, all_files, to_plain
from mhdc._result import results_text
from mhdc._result.loading import read_document
from mhdc._result.result import Result
from mhdc._result.results_document import ResultsDocument
from mhdc_core.arrays import Floats
from mhdc_core.errors import InputError

if TYPE_CHECKING:
    import polars
    from matplotlib.axes import Axes


class SparseWeights:
    """A group's weights by method and source, without the zeros of all other groups' rows."""

    def __init__(self, weights: Mapping[str, Mapping[str, Floats]]) -> None:
        self._parts = {
            (method, source): (len(values), rows := np.flatnonzero(values).astype(np.uint32), values[rows])
            for method, by_source in weights.items()
            for source, values in by_source.items()
        }

    def whole(self) -> dict[str, dict[str, Floats]]:
        weights: dict[str, dict[str, Floats]] = {}
        for (method, source), (size, rows, values) in self._parts.items():
            weights.setdefault(method, {})[source] = np.zeros(size)
            weights[method][source][rows] = values
        return weights


class Results:
    """A `Result` for each target and group that has an estimate. `failures` has the others.

    They come in the order of the targets, and then of the groups. Each has its `target` and `group`.
    """

    def __init__(
        self,
        _document: ResultsDocument,
        _weights: Sequence[SparseWeights] = (),
        _stored: dict[str, Any] | None = None,
    ) -> None:
        self._document, self._weights, self._stored = _document, _weights, _stored

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Results":
        """Read a `result.json`, or the folder that holds one."""
        document, stored = read_document(Path(path))
        if not isinstance(document, ResultsDocument):
            way_out = "Use mhdc.Result.load." if document.kind == "fit" else "`mhdc report` can draw it."
            raise InputError(f"{path} holds a {document.kind}, not the results of several. {way_out}")
        return Results(document, (), stored)

    def __len__(self) -> int:
        return len(self._document.fitted)

    def __getitem__(self, place: int) -> Result:
        entry, fit = self._document.fitted[place]
        return Result(fit, self._weights[place].whole if self._weights else None, None, entry.group)

    def __iter__(self) -> Iterator[Result]:
        return (self[place] for place in range(len(self)))

    @property
    def failures(self) -> list[dict[str, Any]]:
        """The `target`, `group` and `failure` of each that has no estimate."""
        failed = (entry for entry in self._document.results if entry.result is None)
        return [{"target": e.target, "group": dict(e.group), "failure": e.failure} for e in failed]

    def tidy(self, level: float = 0.95) -> "polars.DataFrame":
        """The headline estimates: `target`, a column of text for each entry of `by`, then a `Result`'s."""
        return results_text.tidy_table(self._document, level)

    def summary(self, full: bool = False) -> str:
        """One table of the results, with the reasons for those that are lacking, and the warnings.

        It is cut to 50 lines. `full` gives every result and warning, and adds the notes.
        """
        return results_text.summarise_results(self._document, full).as_summary()

    def __repr__(self) -> str:
        return str(self.summary())

    def plot(self, *, term: str | None = None, ax: "Axes | None" = None) -> Any:
        """Draw every result's interval, and return the axes: one `Axes`, or an array of them.

        There is a panel for each term, or for `term` alone; with groups, for each target too.
        """
        from mhdc._report.plots import draw_figure
        from mhdc._report.results_page import results_forest

        return draw_figure(results_forest(self._document, term), "results", ax)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write what `--out` writes: result.json, estimates.csv, balance.csv and report.html."""
        from mhdc._report.settings import recorded_paths

        check_output(Path(folder), NAMES["fits"], map(Path, recorded_paths(self._document.study)))
        write_output(Path(folder), all_files(self._document, self._stored))

    def to_dict(self) -> dict[str, Any]:
        """All results and failures as plain data, ready for JSON."""
        return to_plain(self._stored or self._document)
