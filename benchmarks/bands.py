"""Whether a simulated rate misses its band by more than Monte Carlo error."""

import math
from typing import Any

from mhdc._result.simulation_document import Measure
from mhdc._simulate import summary

Z = 1.96


def outside(rate: dict[str, Any] | None, band: tuple[float, float], binomial: bool = False) -> bool:
    """`rate` has a value, an error and its draws.

    A `binomial` rate takes its error at the band's nearer edge, and so does one whose draws were all alike.
    """
    if rate is None:
        return False
    edge = min(max(rate["value"], band[0]), band[1])
    error = math.sqrt(edge * (1 - edge) / rate["draws"]) if binomial or not rate["error"] else rate["error"]
    return bool(abs(rate["value"] - edge) > Z * error)


def show(measure: dict[str, Any] | None, places: int) -> str:
    return summary.show(Measure(measure["value"], measure["error"]) if measure else None, places)


def shown(rate: dict[str, Any] | None, missed: bool = False) -> str:
    return show(rate, 3) + " *" * missed
