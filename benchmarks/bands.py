"""Whether a simulated rate misses its band by more than Monte Carlo error."""

import math
from typing import Any

from mhdc._simulate.summary import show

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


def shown(rate: dict[str, Any] | None, missed: bool = False) -> str:
    return show(rate, 3) + " *" * missed
