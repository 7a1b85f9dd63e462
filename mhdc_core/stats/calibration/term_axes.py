"""Axes for the whitened terms that are the same however the formula orders and codes them.

Two ways of writing a model give Z̃s that differ by a rotation. Lassos and soft constraints go column by
column, so they would tell the two apart.
"""

from dataclasses import dataclass

import numpy as np

from mhdc_core.arrays import Flags, Floats
from mhdc_core.stats.calibration.models import Models
from mhdc_core.stats.calibration.product_columns import ProductColumns
from mhdc_core.stats.site_rows import SiteRows

# Axes that the rows do not tell apart, as in a balanced design, follow the formula and not rounding errors.
_TIE = 1e-6


@dataclass(frozen=True)
class ModelsOnAxes(Models):
    """Models whose fit takes Z̃ · `axes`, a rotation, for Z̃. The first axis may be the `constant` 1.

    The axes stand in for the `spanned` features, and for the products of the `spanned_products` with Z̃.
    """

    axes: Floats
    constant: bool
    spanned: Flags
    spanned_products: Flags


def on_axes(models: Models, rows: SiteRows) -> ModelsOnAxes:
    """The constant, if the terms span it, and then the eigenvectors of the rows' mean of |Z̃|² Z̃Z̃'."""
    z, count = rows.whitened, rows.whitened.shape[1]
    inverse_gram = np.asarray(np.linalg.pinv((z.T * rows.weights) @ z, hermitian=True), dtype=float)
    first = inverse_gram @ (rows.weights @ z)
    constant = bool(np.abs(z @ first - 1).max() < 1e-6)
    axes = np.linalg.qr(first[:, None], mode="complete")[0] if constant else np.eye(count)
    moments = (z.T * (rows.weights * np.einsum("ij,ij->i", z, z))) @ z
    moments += _TIE * np.diag(np.arange(count))
    rest = axes[:, int(constant) :]
    rest[:] = rest @ np.linalg.eigh(rest.T @ moments @ rest)[1]
    spanned = _spanned(rows, np.ones(rows.count), inverse_gram)
    # If a feature times an arbitrary combination of the terms lies in their span, so do all its products.
    products = _spanned(rows, z @ np.sqrt(np.arange(2, 2 + count)), inverse_gram)
    return ModelsOnAxes(
        models.ratio, models.outcome, models.centre, models.notes, axes, constant, spanned, products
    )


def _spanned(rows: SiteRows, multiplier: Floats, inverse_gram: Floats) -> Flags:
    """The features, other than covariates, whose product with `multiplier` is a combination of the terms."""
    index = np.arange(rows.features.shape[1])
    columns = ProductColumns.of(rows.features, multiplier[:, None], index, np.zeros_like(index))
    moments = columns.moments(rows.weights)
    cross = rows.features.cross(rows.whitened * (rows.weights * multiplier)[:, None])
    explained = np.einsum("ij,ij->i", cross @ inverse_gram, cross)
    found: Flags = explained >= (1 - 1e-9) * (moments.variances + moments.means**2)
    for covariate in rows.design.covariates:
        found[covariate.features] = False
    return found
