"""An exponential tilt of some rows towards given means, as a function of the features."""

from mhdc_core.arrays import Floats
from mhdc_core.stats.calibration.models import LinearIndex
from mhdc_core.stats.calibration.product_columns import ProductColumns
from mhdc_core.stats.site_rows import sparse_index
from mhdc_core.stats.solver import exponential_tilt


def tilt(columns: ProductColumns, base: Floats, penalty: float, backend: str, shift: float) -> LinearIndex:
    """The log of the tilt, plus `shift`. Without the shift, its mean under `base` is one."""
    fit = exponential_tilt(columns, penalty, base=base, backend=backend)
    values = fit.coefficients * columns.factor
    return sparse_index(fit.intercept - float(values @ columns.centre) + shift, columns.feature, values)
