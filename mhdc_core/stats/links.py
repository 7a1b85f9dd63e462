"""Link functions, by name."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mhdc_core.arrays import Floats

_TINY = 1e-8


@dataclass(frozen=True)
class Link:
    """The mean h(η), its slope h'(η), and the index h⁻¹(μ) of one mean, kept finite."""

    mean: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    index: Callable[[float], float]


def _exp(index: Floats) -> Floats:
    return np.exp(np.minimum(index, 300.0))


def _expit(index: Floats) -> Floats:
    return 1 / (1 + _exp(-index))


LINKS = {
    "identity": Link(lambda index: index, np.ones_like, lambda mean: mean),
    "logit": Link(
        _expit,
        lambda index: _expit(index) * _expit(-index),
        lambda mean: math.log(max(mean, _TINY) / max(1 - mean, _TINY)),
    ),
    "log": Link(_exp, _exp, lambda mean: math.log(max(mean, 1e-300))),
}
