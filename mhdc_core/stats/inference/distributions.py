"""The few distribution functions that inference needs. scipy.stats is slow to import, so not from there."""

import sys
from contextlib import suppress
from importlib import import_module, util
from typing import Any

import numpy as np

from mhdc_core.arrays import Floats

_NORMAL_DOF = 1e10
_PACKAGE = "scipy.special"
_USED = ("stdtrit", "stdtr", "chdtrc", "fdtrc", "ndtr")
_loaded_alone: Any = None


def load_functions_alone() -> None:
    """Take the compiled functions of scipy.special without its Python part, which is most of its import.

    Meanwhile the package looks empty, so call this only in a process that has no other threads.
    If SciPy keeps them elsewhere, the package is imported as usual when they are needed.
    """
    global _loaded_alone
    if _PACKAGE in sys.modules or not (spec := util.find_spec(_PACKAGE)):
        return
    sys.modules[_PACKAGE] = util.module_from_spec(spec)
    try:
        with suppress(Exception):
            functions = import_module(f"{_PACKAGE}._ufuncs")
            if all(hasattr(functions, name) for name in _USED):
                _loaded_alone = functions
    finally:
        del sys.modules[_PACKAGE]


def _special() -> Any:
    """An agent loads this module, but never needs it."""
    return _loaded_alone or import_module(_PACKAGE)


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
