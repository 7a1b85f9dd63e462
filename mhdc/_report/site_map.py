"""The sites' positions as data. The page draws them as SVG, and `plot()` with matplotlib."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from mhdc._report.charts import AFTER, BEFORE, TRANSPORT, Style

_EARTH_RADIUS = 6371.0
_MOST_LABELS, _LABEL_LETTERS = 12, 16
# Sizes in pixels, on the narrowest map, which is a phone's.
_SIDE, _LETTER, _LINE = 340, 7.5, 14
_SMALLEST, _LARGEST, _TARGET = 1.5, 11.0, 6.0
TARGET_STYLE = Style(TRANSPORT.colour, "D")


@dataclass(frozen=True)
class Place:
    """`east` and `north` are in kilometres from the target, and `radius` is in pixels.

    `label` is drawn to the right if `side` is 1, to the left if it is -1, and not at all if it is 0.
    """

    name: str
    east: float
    north: float
    weight: float | None
    radius: float
    side: int = 0

    @property
    def style(self) -> Style:
        return TARGET_STYLE if self.weight is None else BEFORE if self.weight < 0 else AFTER

    @property
    def label(self) -> str:
        return self.name if len(self.name) <= _LABEL_LETTERS else f"{self.name[: _LABEL_LETTERS - 1]}…"


@dataclass(frozen=True)
class SiteMap:
    """A square of `width` kilometres, whose south-west corner is at (`west`, `south`)."""

    title: str
    places: list[Place]
    west: float
    south: float
    width: float

    caption = (
        "A circle's area is the source's weight. North is up at the target, and distances and directions "
        "from the target are true. The heaviest sources are named where there is room."
    )

    @property
    def legend(self) -> dict[str, Style]:
        names = {TARGET_STYLE: "Target", AFTER: "Source", BEFORE: "Source with a negative weight"}
        used = {place.style for place in self.places}
        return {name: style for style, name in names.items() if style in used}

    @property
    def scale(self) -> float:
        """A round number of kilometres, for the scale bar."""
        power = 10.0 ** math.floor(math.log10(self.width / 4))
        return max(k * power for k in (1, 2, 5) if k == 1 or k * power <= self.width / 4)

    def percent(self, place: Place) -> tuple[float, float]:
        """From the left and from the top."""
        across, up = (place.east - self.west) / self.width, (place.north - self.south) / self.width
        return round(100 * across, 2), round(100 * (1 - up), 2)


def project(origin: tuple[float, float], position: tuple[float, float]) -> tuple[float, float]:
    """Kilometres east and north in the azimuthal equidistant projection, which has no seam near `origin`."""
    start, end, turn = map(math.radians, (origin[0], position[0], position[1] - origin[1]))
    east = math.cos(end) * math.sin(turn)
    north = math.cos(start) * math.sin(end) - math.sin(start) * math.cos(end) * math.cos(turn)
    along = math.sin(start) * math.sin(end) + math.cos(start) * math.cos(end) * math.cos(turn)
    distance, bearing = _EARTH_RADIUS * math.atan2(math.hypot(east, north), along), math.atan2(east, north)
    return distance * math.sin(bearing), distance * math.cos(bearing)


def site_map(
    title: str, target: str, positions: Mapping[str, tuple[float, float]], weights: Mapping[str, float]
) -> SiteMap:
    """The target comes first, and then the sources from the heaviest."""
    heaviest = max(map(abs, weights.values()), default=0.0) or 1.0
    places = [Place(target, 0.0, 0.0, None, _TARGET)]
    for name in sorted(weights.keys() & positions.keys(), key=lambda name: (-abs(weights[name]), name)):
        radius = max(_SMALLEST, _LARGEST * math.sqrt(abs(weights[name]) / heaviest))
        places.append(Place(name, *project(positions[target], positions[name]), weights[name], radius))
    easts, norths = [place.east for place in places], [place.north for place in places]
    width = 1.25 * max(max(easts) - min(easts), max(norths) - min(norths), 0.01)
    west, south = ((min(values) + max(values) - width) / 2 for values in (easts, norths))
    unnamed = SiteMap(title, places, west, south, width)
    return replace(unnamed, places=_with_labels(unnamed))


def _with_labels(drawn: SiteMap) -> list[Place]:
    """Each label goes where it stays on the map, clear of earlier labels and of the marks that they name."""
    places, taken = list(drawn.places), list[tuple[float, float, float]]()
    for k, place in enumerate(places[:_MOST_LABELS]):
        x, y = (value * _SIDE / 100 for value in drawn.percent(place))
        length = _LETTER * sum(1 if letter < "\u1100" else 2 for letter in place.label)
        for side in (1, -1):
            left, right = sorted(x + side * (place.radius + reach) for reach in (2, 2 + length))
            clear = all(abs(y - height) > _LINE or right < a or left > b for a, b, height in taken)
            if clear and left >= 0 and right <= _SIDE:
                places[k] = replace(place, side=side)
                taken.append((left, right, y))
                break
        taken.append((x - place.radius, x + place.radius, y))
    return places
