"""How users state an estimating equation of their own, and how an installed one is found."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mhdc_core.errors import InputError

ENTRY_POINTS = "mhdc.equations"


@dataclass(frozen=True, kw_only=True)
class Equation:
    """An estimating equation S = S_a + S_b, whose root on the target is the estimate.

    `y` has n values, `z` is the formula's n × q terms, and `beta` has k values.

    source: S_a, n × k, as `source(y, z)` or, if it needs the parameters, `source(y, z, beta)`.
    target: S_b, n × k, as `target(z, beta)`. It may not use the response. By default it is zero.
    parameters: the k names, or a function from the terms' names to them. By default, the terms.
    start: `start(y, z)`, where Newton's method starts on one source's rows. By default, zeros.
    report: `report(beta, terms)`, a mapping from names to the smooth functions of `beta` that the
        result shows in place of the parameters.
    source_jacobian, target_jacobian: the rows' derivatives in `beta`, n × k × k, with the arguments of
        `source(y, z, beta)` and `target`. By default they are numerical.
    name: what results and errors call it.
    """

    source: Callable[..., Any]
    target: Callable[[Any, Any], Any] | None = None
    parameters: Sequence[str] | Callable[[Sequence[str]], Sequence[str]] | None = None
    start: Callable[[Any, Any], Any] | None = None
    report: Callable[[Any, Sequence[str]], Mapping[str, float]] | None = None
    source_jacobian: Callable[[Any, Any, Any], Any] | None = None
    target_jacobian: Callable[[Any, Any], Any] | None = None
    name: str = "custom"


def installed_equation(name: str) -> Equation:
    """Only a package installed here can supply one: a name from elsewhere is never imported."""
    from importlib.metadata import entry_points

    from mhdc_core.stats.equations.partial_correlation import PARTIAL_CORRELATION

    if name == PARTIAL_CORRELATION.name:
        return PARTIAL_CORRELATION
    offered = entry_points(group=ENTRY_POINTS)
    if name not in offered.names:
        raise InputError(
            f'The equation "{name}" is not installed. Every site must install the package that offers it, '
            f"under the entry point group {ENTRY_POINTS}. "
            f"Installed: {', '.join(sorted({PARTIAL_CORRELATION.name, *offered.names}))}."
        )
    try:
        found = offered[name].load()
    except Exception as error:
        raise InputError(
            f'The equation "{name}" could not be imported ({type(error).__name__}). Reinstall its package.'
        ) from error
    if not isinstance(found, Equation):
        raise InputError(
            f'The entry point "{name}" is not an mhdc.Equation. Mend the package that offers it.'
        )
    return found
