"""Estimate a regression for a site that never measured the response, from sites that did.

The method is high-dimensional debiased calibration (Zhan, Kim and Qiu, arXiv:2512.04412).
The names in `__all__` are the whole public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mhdc_core.errors import Error, EstimationError, FederationError, InfeasibleError, InputError

if TYPE_CHECKING:
    from mhdc._calibrate import calibrate
    from mhdc._fit import fit
    from mhdc._result import Result
    from mhdc._result.results import Results
    from mhdc._study import Study
    from mhdc_core.stats.equations.definition import Equation

__version__ = "0.1.0"

__all__ = [
    "Equation",
    "Error",
    "EstimationError",
    "FederationError",
    "InfeasibleError",
    "InputError",
    "Result",
    "Results",
    "Study",
    "calibrate",
    "fit",
]

# Imported on first use, so that the command line starts quickly.
_HOMES = {
    "Equation": "mhdc_core.stats.equations.definition",
    "Result": "mhdc._result",
    "Results": "mhdc._result.results",
    "Study": "mhdc._study",
    "calibrate": "mhdc._calibrate",
    "fit": "mhdc._fit",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mhdc' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
