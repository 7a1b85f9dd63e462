"""Differences between the sources' estimates: their joint statistic, and those that drive it."""

from dataclasses import dataclass

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.stats.inference.distributions import chi2_tail, t_two_sided
from mhdc_core.stats.inference.estimates import Driver, Estimate


@dataclass(frozen=True)
class Contrasts:
    """The k differences from the first source under one covariance Σ: `form` is C'(CΣC')⁻¹C."""

    form: Floats
    statistic: float
    count: int

    @staticmethod
    def of(values: Floats, covariance: Floats) -> "Contrasts":
        sources, width = values.shape
        contrast = np.kron(np.hstack([np.ones((sources - 1, 1)), -np.eye(sources - 1)]), np.eye(width))
        # Sources that fit without error have no variance between them; the floor keeps 0/0 from being noise.
        variances = np.diag(covariance).reshape(sources, width).mean(axis=0)
        floor = 1e-12 * variances + (1e-10 * np.abs(values).max()) ** 2 + np.finfo(float).tiny ** 0.5
        inner = contrast @ covariance @ contrast.T + np.diag(np.tile(floor, sources - 1))
        scale = np.sqrt(np.diag(inner))
        root = np.linalg.solve(np.linalg.cholesky(inner / np.outer(scale, scale)), contrast / scale[:, None])
        return Contrasts(
            root.T @ root, float(((root @ (values - values[0]).ravel()) ** 2).sum()), len(contrast)
        )

    def as_f(self, size: float) -> tuple[float, float]:
        """T(ν − k + 1)/(νk), and the second degrees of freedom of its reference F(k, ν − k + 1)."""
        spare = size - self.count + 1
        return self.statistic * spare / (size * self.count), spare


def find_drivers(
    terms: tuple[str, ...], single: dict[str, Estimate], covariance: Floats
) -> tuple[Driver, ...]:
    """Each source against the mean of the rest, term by term, the clearest difference first."""
    sources = list(single)
    against_rest = (np.eye(len(sources)) * len(sources) - 1) / (len(sources) - 1)
    contrast = np.kron(against_rest, np.eye(len(terms)))
    coef = np.concatenate([estimate.coef for estimate in single.values()])
    variances = np.maximum(np.einsum("ij,ij->i", contrast @ covariance, contrast), 0.0)
    difference, se = contrast @ coef, np.sqrt(variances)
    floor = 1e-6 * np.sqrt(np.abs(np.diag(covariance))) + 1e-10 * np.abs(coef).max() + 1e-150
    strength = np.abs(difference) / np.maximum(se, floor)
    raw = t_two_sided(np.concatenate([estimate.dof for estimate in single.values()]), strength)
    order = np.lexsort((-np.round(strength, 6), raw))
    # Two sources give each contrast twice, with opposite signs.
    copies = 2 if len(sources) == 2 else 1
    remaining = (len(order) - np.arange(len(order)) + copies - 1) // copies
    holm = np.minimum(np.maximum.accumulate(raw[order] * remaining), 1.0)
    return tuple(
        Driver(sources[k // len(terms)], terms[k % len(terms)], float(difference[k]), float(se[k]), float(p))
        for k, p in zip(order, holm, strict=True)
    )


def homogeneity(values: Floats, variances: Floats) -> Floats:
    """For each column, the p-value of Cochran's Q: that the rows differ by their sampling error alone."""
    precision = 1 / (variances + (1e-10 * np.abs(values).max(axis=0)) ** 2 + 1e-150)
    statistics = (precision * (values - np.average(values, axis=0, weights=precision)) ** 2).sum(axis=0)
    return np.array([chi2_tail(len(values) - 1, each) for each in statistics])
