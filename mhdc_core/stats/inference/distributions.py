"""The few distribution functions that inference needs. scipy.stats is slow to import, so not from there."""

from typing import Any

import numpy as np

from mhdc_core.arrays import Floats

_NORMAL_DOF = 1e10


def _special() -> Any:
    """An agent loads this module, but never needs it."""
    from scipy import special

    return special


def t_quantile(dof: Floats, probability: float) -> Floats:
    return np.asarray(_special().stdtrit(np.minimum(dof, _NORMAL_DOF), probability))


def t_two_sided(dof: Floats, statistic: Floats) -> Floats:
    return np.asarray(2 * _special().stdtr(np.minimum(dof, _NORMAL_DOF), -np.abs(statistic)))


def chi2_tail(dof: float, statistic: float) -> float:
    return float(_special().chdtrc(dof, statistic))


def f_tail(numerator: float, denominator: float, statistic: float) -> float:
    return float(_special().fdtrc(numerator, min(denominator, _NORMAL_DOF), statistic))


def normal_cdf(value: Floats) -> Floats:
    return np.asarray(_special().ndtr(value))
