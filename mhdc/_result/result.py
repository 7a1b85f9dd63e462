"""The object that `fit` returns."""

import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from mhdc._output import check_output, write_output
from mhdc._report.files import NAMES, all_files, to_plain
from mhdc._result.document import FitDocument
from mhdc._result.estimate import Estimate
from mhdc._result.loading import read_document
from mhdc._result.sensitivity import sensitivity_table
from mhdc._result.summary import summarise
from mhdc._result.tables import balance_table, models_table
from mhdc._result.transport_text import describe_absence
from mhdc_core.arrays import Floats
from mhdc_core.errors import InputError
from mhdc_core.methods.method import Label
from mhdc_core.methods.transport import TRANSPORT
from mhdc_core.stats.inference.estimates import Agreement

if TYPE_CHECKING:
    import polars
    from matplotlib.axes import Axes

_Weights = dict[str, dict[str, Floats]]


class _UnknownMethodError(InputError, KeyError):
    __str__ = InputError.__str__


class Result(Estimate):
    """Every method's estimate. `coef()` and the like give the headline's; `result["lc-hdc"]` another's."""

    def __init__(
        self,
        _document: FitDocument,
        _weights: "_Weights | Callable[[], _Weights] | None" = None,
        _stored: dict[str, Any] | None = None,
        _group: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(_document, _document.headline)
        self._weights, self._stored, self._group = _weights, _stored, _group or {}

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Result":
        """Read a `result.json`, or the folder that holds one. All but `weights()` works as it did."""
        document, stored = read_document(Path(path), only_a_fit=True)
        return Result(document, None, stored)

    @property
    def target(self) -> str:
        return self._document.target

    @property
    def group(self) -> dict[str, str]:
        """In one of `Results`, its level of each entry of `by`."""
        return dict(self._group)

    @property
    def headline(self) -> str:
        return self._method

    @property
    def test(self) -> Agreement | None:
        """The test that the sources agree, or None with one source."""
        return self._document.test

    @property
    def transport(self) -> Estimate | None:
        """The estimate that allows for sites differing, with its own centre and interval.

        It needs three usable sources or labelled rows. If it is None, `result["transport"]` says why.
        """
        return None if self._document.transport is None else Estimate(self._document, TRANSPORT.name)

    @property
    def excluded(self) -> dict[str, str]:
        """The sources that some method left out, with the reason."""
        return dict(self._document.excluded)

    @property
    def warnings(self) -> list[str]:
        return list(self._document.warnings)

    @property
    def notes(self) -> list[str]:
        """What was done on the way, and calls for no action."""
        return list(self._document.notes)

    def __iter__(self) -> Iterator[str]:
        return iter(list(self._document.estimates))

    def __getitem__(self, method: str) -> Estimate:
        estimates = self._document.estimates
        if method not in self._document.intervals:
            reason = self._document.excluded.get(Label.parse(str(method)).source or method, "")
            if method == TRANSPORT.name:
                reason = describe_absence(self._document)
            raise _UnknownMethodError(
                f"This result has no {method!r}. {reason} It has {', '.join(estimates)}.".replace("  ", " ")
            )
        return Estimate(self._document, method)

    def weights(self, method: str | None = None) -> dict[str, Floats]:
        """For each source, a weight for every row of its input, and zero for those that were not used.

        `method` is the headline by default. The weights of `hdc` sum to one within each source, and the
        others' over all sources. `lc-hdc` combines coefficients, so its weights are those of `hdc`.
        Those of `transport` are its anchor's.
        """
        if self._weights is None:
            raise InputError(
                "Rows' weights are not stored, and in a federation they never leave their site. "
                "Run the study with mhdc.fit to get them."
            )
        method = self._method if method is None else method
        kind, source = Label.parse(method)
        by_method = self._weights() if callable(self._weights) else self._weights
        weights = by_method.get(kind, {})
        if not weights or (source and source not in weights):
            names = ", ".join(by_method) or "none"
            raise InputError(f"This result has no weights for {method!r}. It has them for: {names}.")
        return {name: values.copy() for name, values in weights.items() if source in ("", name)}

    def balance(self) -> "polars.DataFrame":
        """For each weighting and covariate, the means and their differences from the target's in its SDs.

        The columns are `method`, `covariate`, `target_mean`, `target_sd`, `mean_before`, `mean_after`,
        `difference_before` and `difference_after`. What a site withholds is null.
        """
        return balance_table(self._document)

    def models(self) -> "polars.DataFrame":
        """The fitted working models' non-zero coefficients, in the covariates' own units.

        The columns are `source`, `kind` (ratio or outcome), `number`, `link`, `feature` and `coefficient`.
        """
        return models_table(self._document)

    def sensitivity(self, value: Mapping[str, float] | ArrayLike | None = None) -> "polars.DataFrame":
        """For each term, how far the target must differ from the sources to reach `value`.

        `value` is a number, one for each term, or a dict by term. By default it is zero, or one for a
        treatment's ratio.
        There is one row for each term, with these columns:

        - `term`, `method`, `estimate`, `lower`, `upper`, `value` and `tau`. The method is `transport`, or if
          there is none the headline, and then all that rests on τ or on single sources is null.
        - `shift` and `shift_in_tau`: what must be added to the estimate to make it `value`.
        - `interval_shift` and `interval_shift_in_tau`: the same for the nearer limit of its 95% interval,
          or zero if the interval holds `value`.
        - `move_without:NAME`: the estimate without that source, less that with all. `most_influential`
          names the source with the `largest_move`.
        """
        return sensitivity_table(self._document, value)

    def summary(self, full: bool = False) -> str:
        """The answer, which interval to report, what to do next and the warnings, as text.

        `full` adds every source and method, the test's details and the notes.
        """
        return summarise(self._document, full).as_summary()

    def _repr_html_(self) -> str:
        from mhdc._report.markup import notebook_table

        return notebook_table(self._document, self._method, whole=True)

    def plot(self, kind: str = "forest", *, term: str | None = None, ax: "Axes | None" = None) -> Any:
        """Draw the report's "forest", "curve", "balance", "weights" or "sources" plot, and return its axes.

        One panel gives an `Axes`, and several an array of them. The forest plot has a panel for each term,
        or for `term` alone. "sources" shows each source's weight in the transport estimate, for `term` or
        as a mean over the terms, on a map if there are positions. "curve" shows the fitted response
        against each numeric variable, or the one named by `term`. `ax` takes a plot of one panel.
        """
        from mhdc._report.plots import plot

        return plot(self._document, kind, term, ax)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write what `--out` writes: result.json, estimates.csv, balance.csv and report.html."""
        from mhdc._report.settings import recorded_paths

        check_output(Path(folder), NAMES["fit"], map(Path, recorded_paths(self._document.study)))
        write_output(Path(folder), all_files(self._document, self._stored))

    def to_dict(self) -> dict[str, Any]:
        """The whole result as plain data, ready for JSON."""
        return to_plain(self._stored or self._document)
