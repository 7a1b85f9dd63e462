"""Which sites may be expected to behave alike: the parts of the site-level model's Gaussian process."""

from collections.abc import Sequence

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.stats.inference.site_model import Kernel

_EARTH_KILOMETRES = 6371.0
# A trend across sites costs precision where there is none. What the user brings is likelier to matter.
_DOUBTFUL, _OFFERED = (0.7, 0.15, 0.1, 0.05), (0.4, 0.2, 0.2, 0.2)


def _spread(differences: Floats) -> float:
    """The sum of the columns' variances, but not far below their mean square.

    Sources that are all alike, and far from the target, say nothing of a trend over that distance.
    """
    return max(float(differences.var(axis=0, ddof=1).sum()), float((differences**2).sum(axis=1).mean()) / 4)


def trend_kernel(differences: Floats, offered: bool = False) -> Kernel | None:
    """A linear trend in the columns of `differences`, which hold each source's values less the target's."""
    if not (spread := _spread(differences)) > 1e-20:
        return None
    return Kernel(differences @ differences.T / spread, _OFFERED if offered else _DOUBTFUL)


def adjustment_kernel(adjustments: Floats) -> Kernel | None:
    """Part of the model's adjustment from each source to the target may be spurious, as for an offset."""
    if not (square := float(np.mean(adjustments**2))) > 0:
        return None
    supported = min(1.0, 4 * float(adjustments.var(ddof=1)) / square)
    return Kernel(np.outer(adjustments, adjustments) * supported / 4, _DOUBTFUL, relative=False)


def distance_kernel(kilometres: Floats) -> Kernel | None:
    """Neighbours behave alike. `kilometres` is between all sites, with the target first."""
    if not (kilometres > 0).any():
        return None
    near = np.exp(-kilometres / np.median(kilometres[kilometres > 0]))
    return Kernel(4 * (near[1:, 1:] - near[:1, 1:] - near[1:, :1] + 1), _OFFERED)


def great_circle_kilometres(positions: Sequence[tuple[float, float]]) -> Floats:
    latitude, longitude = np.radians(positions).T
    across = (
        np.outer(np.cos(latitude), np.cos(latitude))
        * np.sin(np.subtract.outer(longitude, longitude) / 2) ** 2
    )
    chord = np.sqrt(np.sin(np.subtract.outer(latitude, latitude) / 2) ** 2 + across)
    return np.asarray(2 * _EARTH_KILOMETRES * np.arcsin(np.minimum(chord, 1.0)))


def attribute_differences(attributes: Sequence[Sequence[float | str | None]]) -> Floats:
    """Each source's attributes less the target's, which is the first site.

    Numbers and each word's indicator are centred, with zero for a missing value, and each attribute has
    a variance of one in all.
    """
    parts = []
    for values in attributes:
        known = np.array([value is not None for value in values])
        given = [value for value in values if value is not None]
        if any(isinstance(value, str) for value in given):
            coded = np.array(
                [[value == word for word in dict.fromkeys(given)] for value in given], dtype=float
            )
        else:
            coded = np.array(given, dtype=float)[:, None]
            coded /= np.abs(coded).max(initial=0.0) or 1.0
        part = np.zeros((len(values), coded.shape[1]))
        if given and (sd := np.sqrt(coded.var(axis=0).sum())) > 1e-12:
            part[known] = (coded - coded.mean(axis=0)) / sd
        parts.append(part[1:] - part[0])
    return np.hstack(parts)
