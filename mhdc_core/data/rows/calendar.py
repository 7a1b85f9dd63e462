"""The calendar functions of a formula."""

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.data.rows.dates import DAY

# 1 January 1970 was a Thursday.
_FIRST_WEEKDAY = 3


def calendar_values(function: str, wall: Floats) -> Floats:
    """The function at times on the wall, in seconds since 1970. Seasons, months and weekdays count from 1."""
    seconds = np.floor(np.nan_to_num(wall)).astype(np.int64)
    months = seconds.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)
    values = {
        "year": 1970 + months // 12,
        "season": 1 + (months + 1) % 12 // 3,
        "month": 1 + months % 12,
        "weekday": 1 + (seconds // DAY + _FIRST_WEEKDAY) % 7,
        "hour": seconds % DAY // 3600,
    }[function]
    return np.where(np.isnan(wall), np.nan, values)
