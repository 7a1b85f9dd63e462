"""The Python objects among `fit`'s keys: an equation, and outcome models with `fit` and `predict`."""

from collections.abc import Mapping
from typing import Any

from mhdc_core.errors import InputError
from mhdc_core.stats.equations.definition import Equation


def split_objects(keys: dict[str, Any]) -> tuple[dict[str, Any], Equation | None, dict[int, Any]]:
    """The keys with text in place of each object, the equation, and the learners by position."""
    keys, equation, learners = dict(keys), keys.get("equation"), {}
    if isinstance(equation, Equation):
        keys["equation"] = equation.name
    elif equation is not None and not isinstance(equation, str):
        raise InputError("`equation` is an installed equation's name, or an mhdc.Equation(source=..., ...).")
    models = keys.get("models")
    if isinstance(models, Mapping) and models.get("outcome") is not None:
        outcome = models["outcome"]
        entries = list(outcome) if isinstance(outcome, list | tuple) and not _is_pair(outcome) else [outcome]
        for position, entry in enumerate(entries):
            if not isinstance(entry, str):
                learners[position], entries[position] = entry if _is_pair(entry) else (entry, ".")
                _check_learner(learners[position], position)
        keys["models"] = {**models, "outcome": entries}
    return keys, equation if isinstance(equation, Equation) else None, learners


def _is_pair(entry: Any) -> bool:
    return (
        isinstance(entry, tuple)
        and len(entry) == 2
        and hasattr(entry[0], "fit")
        and isinstance(entry[1], str)
    )


def _check_learner(learner: object, position: int) -> None:
    if isinstance(learner, type) or not all(
        callable(getattr(learner, verb, None)) for verb in ("fit", "predict")
    ):
        raise InputError(
            f'Outcome model {position + 1} must be a right-hand side such as "x1 + x2", an object (not a '
            'class) with `fit` and `predict`, or a pair (object, "x1 + x2").'
        )
