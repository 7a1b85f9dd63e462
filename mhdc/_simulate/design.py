"""A design: a population to draw sites from, and the study to run on each draw."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mhdc_core.data.tables import ArrayTable
from mhdc_core.methods.hdc import HDC
from mhdc_core.methods.registry import computing
from mhdc_core.study.study import Study


@dataclass(frozen=True)
class TrueCoefficients:
    """The target's coefficients. `error` is their Monte Carlo error, and `rows` the rows drawn for them."""

    terms: tuple[str, ...]
    coef: tuple[float, ...]
    error: tuple[float, ...]
    how: str
    rows: int = 0

    @staticmethod
    def exact(terms: tuple[str, ...], coef: list[float], how: str = "by construction") -> "TrueCoefficients":
        return TrueCoefficients(terms, tuple(coef), (0.0,) * len(coef), how)


class Population(Protocol):
    """Its `repr` says all that its draws depend on, since checkpoints are keyed by it."""

    @property
    def sources_agree(self) -> bool:
        """Whether the response follows one law at every source, which is the test's null hypothesis."""

    @property
    def extent(self) -> tuple[list[int], int]:
        """The rows that each site is sure to have, the target's first, and the number of variables."""

    def draw(self, random: np.random.Generator) -> list[ArrayTable]:
        """The target, with its response, and then the sources."""

    def truth(self, study: Study) -> TrueCoefficients: ...


@dataclass(frozen=True)
class SimulationDesign:
    """Designs with the same `stream` and seed share their random numbers."""

    name: str
    description: str
    population: Population
    study: Study
    stream: int = 0

    @property
    def tested(self) -> bool:
        """Whether draws run the test of agreement: only if a method makes the single-source fits anyway."""
        return len(self.study.sources) > 1 and HDC in map(computing, self.study.methods)
