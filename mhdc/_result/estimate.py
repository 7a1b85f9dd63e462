"""One method's coefficients."""

from typing import TYPE_CHECKING

import numpy as np

from mhdc._result.summary import Summary, coefficient_table
from mhdc_core import findings
from mhdc_core.arrays import Floats
from mhdc_core.distributions import t_two_sided
from mhdc_core.errors import InputError

if TYPE_CHECKING:
    import polars


class Estimate:
    """Arrays follow the order of `terms`, and are on the formula's own scale."""

    def __init__(self, _method: str, _terms: tuple[str, ...], _numbers: findings.Estimate) -> None:
        self._method, self._terms, self._numbers = _method, _terms, _numbers

    @property
    def terms(self) -> tuple[str, ...]:
        return self._terms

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
        with np.errstate(divide="ignore", invalid="ignore"):
            p_values = t_two_sided(numbers.dof, numbers.coef / numbers.se)
        columns = {"estimate": numbers.coef, "se": numbers.se, "lower": lower, "upper": upper}
        return polars.DataFrame({"term": self._terms, **columns, "p_value": p_values})

    def summary(self) -> str:
        return Summary(f"{self._method}\n{coefficient_table(self._terms, self._numbers)}")

    def __repr__(self) -> str:
        return str(self.summary())


def checked_level(level: float) -> float:
    if not isinstance(level, float) or not 0 < level < 1:
        raise InputError(f"A confidence level lies between 0 and 1, such as 0.95, and {level!r} does not.")
    return level
