"""A design: a population to draw sites from, and the study to run on each draw."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mhdc_core.data.tables import ArrayTable
from mhdc_core.study.study import Study


@dataclass(frozen=True)
class Truth:
    """The target's coefficients. `error` is their Monte Carlo error, and `rows` the rows drawn for them."""

    terms: tuple[str, ...]
    coef: tuple[float, ...]
    error: tuple[float, ...]
    how: str
    rows: int = 0

    @staticmethod
    def exact(terms: tuple[str, ...], coef: list[float], how: str = "by construction") -> "Truth":
        return Truth(terms, tuple(coef), (0.0,) * len(coef), how)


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

    def truth(self, study: Study) -> Truth: ...


@dataclass(frozen=True)
class Design:
    """Designs with the same `stream` and seed share their random numbers."""

    name: str
    description: str
    population: Population
    study: Study
    stream: int = 0

    @property
    def estimators(self) -> tuple[str, ...]:
        """The names under which the methods give their estimates."""
        singles = [f"hdc:{source}" for source in self.study.sources]
        return tuple(
            name for method in self.study.methods for name in (singles if method == "hdc" else [method])
        )

    @property
    def tested(self) -> bool:
        """The test needs the single-source fits, which are too costly to make for it alone."""
        return len(self.study.sources) > 1 and bool({"hdc", "lc-hdc"} & set(self.study.methods))
