"""The sites' positions as data. The page draws them as SVG, and `plot()` with matplotlib."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from mhdc._report.charts import AFTER, BEFORE, TRANSPORT, Style, signed

_EARTH_RADIUS = 6371.0
_MOST_NUMBERED = 9
# Sizes in pixels, on the narrowest map, which is a phone's.
_SIDE, _DIGIT = 340, 11
_SMALLEST, _LARGEST, _TARGET = 1.5, 12.0, 5.0
TARGET_STYLE = Style(TRANSPORT.colour, "D")


@dataclass(frozen=True)
class Place:
    """`east` and `north` are in kilometres from the target, and `radius` is in pixels.

    `rank` numbers the heaviest sources, and is zero for the rest. The target has no `weight`.
    """

    name: str
    east: float
    north: float
    weight: float | None
    radius: float
    rank: int = 0

    @property
    def style(self) -> Style:
        return TARGET_STYLE if self.weight is None else BEFORE if self.weight < 0 else AFTER

    @property
    def offset(self) -> float:
        """Pixels from the centre to the rank, which stands beside a circle that is too small for it."""
        return 0.0 if self.radius > _DIGIT / 2 else self.radius + _DIGIT / 2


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
        "from the target are true. The heaviest sources are numbered, as far as there is room."
    )

    @property
    def legend(self) -> dict[str, Style]:
        names = {TARGET_STYLE: "Target", AFTER: "Source", BEFORE: "Negative weight"}
        used = {place.style for place in self.places}
        return {name: style for style, name in names.items() if style in used}

    @property
    def key(self) -> list[str]:
        return [f"{p.rank}: {p.name}, {signed(f'{p.weight:.1%}')}" for p in self.places if p.rank]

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
    width = 1.2 * max(max(easts) - min(easts), max(norths) - min(norths), 0.01)
    west, south = ((min(values) + max(values) - width) / 2 for values in (easts, norths))
    drawn = SiteMap(title, places, west, south, width)
    return replace(drawn, places=_with_ranks(drawn))


def _with_ranks(drawn: SiteMap) -> list[Place]:
    """A number that would cover an earlier one is left out."""
    places, taken = list(drawn.places), list[tuple[float, float]]()
    for rank, place in enumerate(places[1 : _MOST_NUMBERED + 1], 1):
        x, y = (value * _SIDE / 100 for value in drawn.percent(place))
        if all(abs(x + place.offset - a) > 0.7 * _DIGIT or abs(y - b) > 0.8 * _DIGIT for a, b in taken):
            places[rank] = replace(place, rank=rank)
            taken.append((x + place.offset, y))
    return places
