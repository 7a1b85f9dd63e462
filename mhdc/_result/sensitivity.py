"""How far the target must differ from the sources to change a conclusion, and what each source adds."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mhdc._result.contrast import find_term
from mhdc._result.document import FitDocument
from mhdc_core.arrays import Floats
from mhdc_core.errors import InputError
from mhdc_core.methods.transport import TRANSPORT

if TYPE_CHECKING:
    import polars


def moves_without(document: FitDocument) -> dict[str, Floats]:
    """The transport estimate without each source, less that with all of them."""
    model, estimate = document.transport_model, document.transport
    if model is None or estimate is None:
        return {}
    return {
        name: np.subtract(source.without, estimate.coef)
        for name, source in model.sources.items()
        if source.without is not None
    }


def sensitivity_table(document: FitDocument, value: object) -> "polars.DataFrame":
    import polars as pl

    method = TRANSPORT.name if document.transport else document.headline
    estimate, values = document.intervals[method], _values(document, value)
    unknown = np.full(len(values), np.nan)
    tau = np.array(document.transport_model.tau) if document.transport_model else unknown
    unit = np.where(tau > 0, tau, np.nan)
    shift, interval_shift = values - estimate.coef, values - np.clip(values, estimate.lower, estimate.upper)
    moves = moves_without(document)
    furthest = [max(moves, key=lambda name: abs(moves[name][j]), default=None) for j in range(len(values))]
    columns = {
        "term": document.terms,
        "estimate": estimate.coef,
        "shift": shift,
        "shift_in_tau": shift / unit,
        "interval_shift": interval_shift,
        "interval_shift_in_tau": interval_shift / unit,
        "value": values,
        "tau": tau,
        "lower": estimate.lower,
        "upper": estimate.upper,
        "method": [method] * len(values),
        "most_influential": pl.Series(furthest, dtype=pl.String),
        "largest_move": np.array([moves[name][j] for j, name in enumerate(furthest) if name] or unknown),
        **{f"move_without:{name}": move for name, move in moves.items()},
    }
    return pl.DataFrame(columns, nan_to_null=True)


def _values(document: FitDocument, value: Any) -> Floats:
    """One for each term. A term that a dict leaves out gets the value of no effect."""
    terms, usual = document.terms, document.main.no_effect
    entries = usual if value is None else value
    if isinstance(value, Mapping):
        given = {find_term(terms, name): each for name, each in value.items()}
        entries = [given.get(j, usual[j]) for j in range(len(terms))]
    problem = InputError(
        f"`value` must be a finite number, a list with one for each term ({len(terms)} here), or a dict "
        f'such as {{"{terms[-1]}": 0.5}}.'
    )
    try:
        numbers = np.asarray(entries)
    except (TypeError, ValueError):
        raise problem from None
    if numbers.dtype.kind not in "iuf" or numbers.shape not in ((), (len(terms),)):
        raise problem
    if not np.isfinite(numbers).all():
        raise problem
    return np.full(len(terms), numbers, dtype=np.float64)
