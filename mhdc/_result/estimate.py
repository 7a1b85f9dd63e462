"""One method's coefficients."""

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mhdc._result.contrast import Contrast, wald_test
from mhdc._result.document import FitDocument
from mhdc._result.prediction import predict
from mhdc._result.printing import Summary
from mhdc._result.summary import coefficient_table
from mhdc_core.arrays import Floats
from mhdc_core.data.tables import FrameTable
from mhdc_core.errors import InputError
from mhdc_core.stats.inference.distributions import t_two_sided

if TYPE_CHECKING:
    import polars


class Estimate:
    """Arrays follow the order of `terms`, and are on the formula's own scale."""

    def __init__(self, _document: FitDocument, _method: str) -> None:
        self._document, self._method = _document, _method
        self._numbers = _document.intervals[_method].as_estimate()

    @property
    def terms(self) -> tuple[str, ...]:
        return self._document.terms

    def coef(self) -> Floats:
        return self._numbers.coef.copy()

    def se(self) -> Floats:
        return self._numbers.se

    def vcov(self) -> Floats:
        return self._numbers.vcov.copy()

    def confint(self, level: float = 0.95) -> Floats:
        """One row of (lower, upper) for each term."""
        return np.column_stack(self._numbers.interval(checked_level(level)))

    def tidy(self, level: float = 0.95) -> "polars.DataFrame":
        """One row for each term: `term`, `estimate`, `se`, `lower`, `upper` and `p_value`."""
        import polars

        numbers = self._numbers
        lower, upper = self.confint(level).T
        p_values = t_two_sided(numbers.dof, numbers.statistics)
        columns = {"estimate": numbers.coef, "se": numbers.se, "lower": lower, "upper": upper}
        return polars.DataFrame({"term": self.terms, **columns, "p_value": p_values})

    def contrast(
        self,
        weights: Mapping[str, float] | Sequence[Mapping[str, float]] | ArrayLike,
        value: ArrayLike = 0.0,
        level: float = 0.95,
    ) -> Contrast:
        """Test that linear combinations of the coefficients equal `value`.

        `weights` is one combination or a list of them, each a dict by term or a number for every term.
        """
        return wald_test(self.terms, self._numbers, weights, value, checked_level(level))

    def predict(self, frame: object, level: float = 0.95) -> "polars.DataFrame":
        """The fitted mean or quantile for each row of a pandas or polars frame, with its confidence interval.

        The columns are `prediction`, `lower` and `upper`; a row with a missing value gets nulls. The
        interval is for the regression's value there, and not for a new response. Values outside the target's
        range bring a `UserWarning`.
        """
        table = FrameTable("The frame", frame)
        predictions, outside = predict(self._document, self._numbers, table, checked_level(level))
        for message in outside:
            warnings.warn(message, stacklevel=2)
        return predictions

    def summary(self) -> str:
        return Summary(f"{self._method}\n{coefficient_table(self._document, self._method, False)}")

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        from mhdc._report.markup import notebook_table

        return notebook_table(self._document, self._method, whole=False)


def checked_level(level: float) -> float:
    if not isinstance(level, float) or not 0 < level < 1:
        raise InputError(f"A confidence level lies between 0 and 1, such as 0.95, and {level!r} does not.")
    return level
