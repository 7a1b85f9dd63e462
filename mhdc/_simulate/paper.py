"""The designs of the paper's simulation study."""

import zlib
from dataclasses import dataclass
from itertools import product

import numpy as np

from mhdc._simulate.design import SimulationDesign, TrueCoefficients
from mhdc._simulate.variates import autoregress
from mhdc_core.data.tables import ArrayTable
from mhdc_core.study.plan import Plan
from mhdc_core.study.study import Study

_INTERCEPT = 3.14
_SLOPES = np.array([1.37, 0.98, 0.78, 1.28, 1.73, 0.68, 0.29, 1.29, 0.54, 1.80])
_OTHER_SLOPES = np.repeat([0.5, 1.0], 5)
_CORRELATION = 0.3
# Each source's mean of the first ten covariates, and their correlation if they form a block of their own.
_SHIFTS = {
    "mean": ((0.125, None), (-0.125, None)),
    "cov": ((0.0, 0.1), (0.0, 0.5)),
    "mean-cov": ((0.125, 0.5), (-0.125, 0.5)),
}
_TERMS = {1: (3,), 3: (1, 2, 3), 10: tuple(range(1, 11))}
_SITES = ("target", "A", "B")
_CASES = {
    "right": "the right outcome model",
    "wrong": "a wrong outcome model, which is ours since the paper's is not public: "
    "b(x) = x + max(x + 1, 0)² on the first ten covariates",
    "alternative": "the right outcome model, and other slopes at source B",
    "wrong-alternative": "a wrong outcome model, which is ours since the paper's is not public, "
    "and other slopes at source B",
}


@dataclass(frozen=True)
class PaperCell:
    """n₀ target rows, 2n₀ at each of two sources, p covariates and q coefficients."""

    n0: int
    p: int
    q: int
    shift: str
    case: str

    @property
    def name(self) -> str:
        return f"n{self.n0}-p{self.p}-q{self.q}-{self.shift}-{self.case}"

    @property
    def sources_agree(self) -> bool:
        return not self.case.endswith("alternative")

    @property
    def _wrong(self) -> bool:
        return self.case.startswith("wrong")

    @property
    def extent(self) -> tuple[list[int], int]:
        return [self.n0, 2 * self.n0, 2 * self.n0], self.p

    def draw(self, random: np.random.Generator) -> list[ArrayTable]:
        names = [*_named("x", 1, self.p), "y", *(_named("b", 1, 10) if self._wrong else [])]
        tables = []
        for site, (mean, block) in zip(_SITES, [(0.0, None), *_SHIFTS[self.shift]], strict=True):
            columns = np.empty((len(names), self.n0 if site == "target" else 2 * self.n0))
            random.standard_normal(out=columns[: self.p + 1])
            x, y = columns[: self.p], columns[self.p]
            if block is not None:
                autoregress(x[:10], block)
            autoregress(x if block is None else x[10:], _CORRELATION)
            x[:10] += mean
            y += _INTERCEPT + (_SLOPES if self.sources_agree or site != "B" else _OTHER_SLOPES) @ x[:10]
            if self._wrong:
                columns[self.p + 1 :] = x[:10] + np.maximum(x[:10] + 1, 0) ** 2
            tables.append(ArrayTable(site, names, columns.T))
        return tables

    def truth(self, study: Study) -> TrueCoefficients:
        """Σ_ZZ⁻¹ Σ_ZX ϖ. The intercept drops out, as Z has mean zero at the target."""
        covariance = _CORRELATION ** np.abs(np.subtract.outer(np.arange(10), np.arange(10)))
        z = np.array(_TERMS[self.q]) - 1
        coef = np.linalg.solve(covariance[np.ix_(z, z)], covariance[z] @ _SLOPES)
        return TrueCoefficients.exact(tuple(f"x{j}" for j in _TERMS[self.q]), coef.tolist())

    def design(self, methods: tuple[str, ...]) -> SimulationDesign:
        description = (
            f"The paper's {self.shift} shift, with {self.n0} target rows, {2 * self.n0} at each of two "
            f"sources, {self.p} covariates and {_CASES[self.case]}."
        )
        study = Study(self._plan(), _SITES[0], _SITES[1:], methods)
        return SimulationDesign(self.name, description, self, study, zlib.crc32(self.name.encode()))

    def _plan(self) -> Plan:
        neighbours = [f"x{j}:x{j + 1}" for j in range(1, 11)]
        # The eleventh covariate enters the true ratio through its correlation with the tenth.
        linear, quadratic = _named("x", 1, 11), neighbours + _squares(1, 11)
        ratio = {"mean": linear, "cov": quadratic, "mean-cov": linear + quadratic}[self.shift]
        if self._wrong:
            basis = _named("b", 1, 10) + _named("x", 11, self.p)
            outcome = [*basis, *_squares(11, 30), "x1", "x5", "x9"]
        else:
            outcome = _named("x", 1, self.p)
            basis = outcome + _squares(1, 10) + [f"x{i}:x{j}" for i in range(1, 11) for j in range(i + 1, 11)]
        return Plan(
            "y ~ 0 + " + " + ".join(f"x{j}" for j in _TERMS[self.q]),
            ratio_models=tuple(" + ".join(model) for model in (ratio, _named("x", 6, 15), neighbours)),
            outcome_models=(" + ".join(outcome),),
            basis=" + ".join(basis),
        )


def _named(letter: str, first: int, last: int) -> list[str]:
    return [f"{letter}{j}" for j in range(first, last + 1)]


def _squares(first: int, last: int) -> list[str]:
    return [f"I({name}^2)" for name in _named("x", first, last)]


def cells(*cases: str) -> list[PaperCell]:
    """The cells of these cases, by default of all, the cheaper first."""
    return [
        PaperCell(n0, p, q, shift, case)
        for p, n0, case, shift, q in product((200, 500), (40, 100), cases or _CASES, _SHIFTS, _TERMS)
    ]
