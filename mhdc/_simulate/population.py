"""The population that a design file describes, and how its sites are drawn.

Every variable and the noise are functions of standard normals. Correlation, clusters and time act on
those normals, so none of them changes a marginal distribution or the response's mean.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import special

from mhdc._simulate import variates
from mhdc._simulate.design import TrueCoefficients
from mhdc._simulate.fits import without_models
from mhdc._simulate.truth import Batch, find_truth
from mhdc_core.arrays import Floats
from mhdc_core.data.formula import nodes
from mhdc_core.data.formula.nodes import Node
from mhdc_core.data.formula.parser import parse_expression
from mhdc_core.data.rows.timeline import Timeline
from mhdc_core.data.rows.values import Values
from mhdc_core.data.tables import ArrayTable
from mhdc_core.errors import InputError
from mhdc_core.study.plan import Clock, Plan
from mhdc_core.study.study import Study

RESPONSE, CLUSTER, WEIGHT = "y", "cluster", "weight"
CLOCK = ("year", "month", "day", "hour")
# The range of each family's mean.
FAMILIES = {"linear": (-1e100, 1e100), "logistic": (0.0, 1.0), "poisson": (0.0, 1e9)}
_FIRST_HOUR = np.datetime64("2020-01-01T00", "h")
_BATCH_ROWS = 50_000
_BATCH_VALUES = 20_000_000

# A number, or an expression in the variables.
Quantity = float | str


@dataclass(frozen=True)
class VariableGroup:
    """Variables of one kind, each a function of a normal u: u, exp(skew·u), or 1 in a `share` of rows."""

    names: tuple[str, ...]
    kind: str
    skew: float
    share: float
    correlation: float

    def values(self, normal: Floats) -> Floats:
        if self.kind == "binary":
            return np.asarray(normal > special.ndtri(1 - self.share), dtype=np.float64)
        return np.exp(self.skew * normal) if self.kind == "skewed" else normal


@dataclass(frozen=True)
class ResponseLaw:
    family: str
    mean: Quantity
    noise: Quantity
    shape: str


@dataclass(frozen=True)
class SimulatedSite:
    """`shift` and `scale` act on the variables' normals. `correlation` is of neighbours in each group."""

    name: str
    rows: int
    shift: tuple[tuple[str, float], ...]
    scale: tuple[tuple[str, float], ...]
    correlation: tuple[float, ...]
    response: ResponseLaw
    probability: Quantity | None


@dataclass(frozen=True)
class Dependence:
    """Correlations of a normal: within a cluster, with the hour before, and between sites at one hour."""

    cluster: float = 0.0
    persistence: float = 0.0
    shared: float = 0.0


@dataclass(frozen=True)
class CustomPopulation:
    """`sites` has the target first. `cluster_size` is 0 without clusters."""

    groups: tuple[VariableGroup, ...]
    sites: tuple[SimulatedSite, ...]
    cluster_size: int
    hourly: bool
    variables: Dependence
    noise: Dependence
    stated_truth: tuple[float, ...]

    @property
    def sources_agree(self) -> bool:
        return len({site.response for site in self.sites[1:]}) == 1

    @property
    def names(self) -> list[str]:
        """The columns that the response may depend on."""
        names = [name for group in self.groups for name in group.names]
        return [*names, *([CLUSTER] if self.cluster_size else []), *(CLOCK if self.hourly else [])]

    @property
    def extent(self) -> tuple[list[int], int]:
        return [site.rows if site.probability is None else 0 for site in self.sites], len(self.names)

    def draw(self, random: np.random.Generator) -> list[ArrayTable]:
        shared = None
        if self.hourly:
            count = sum(len(group.names) for group in self.groups)
            shared = random.standard_normal((count + 1, max(site.rows for site in self.sites)))
        return [self._sampled(site, self._columns(site, random, shared)[0], random) for site in self.sites]

    def truth(self, study: Study) -> TrueCoefficients:
        return _truth(replace(self, sites=(replace(self.sites[0], rows=0),)), without_models(study.plan))

    def batch(self, random: np.random.Generator, read: set[str]) -> Batch:
        target = self.sites[0]
        needed = read | _columns_in(target.response.mean) | _columns_in(target.response.noise)
        # A variable depends only on those before it in its group, so the rest need not be drawn.
        groups = tuple(replace(group, names=_up_to_last(group.names, needed)) for group in self.groups)
        reduced = replace(self, groups=groups)
        names = [*reduced.names, RESPONSE]
        rows = min(_BATCH_ROWS, _BATCH_VALUES // len(names))
        columns, mean = reduced._columns(replace(target, rows=rows), random, None)
        normal = [
            (name, number, place)
            for number, group in enumerate(groups)
            for place, name in enumerate(group.names)
            if group.kind == "normal" and name in needed
        ]
        places = [names.index(name) for name, _, _ in normal]
        return Batch(names, columns.T, mean, target.response.family, places, _moments(target, normal))

    def _normals(
        self,
        dependence: Dependence,
        shape: tuple[int, int],
        common: Floats | None,
        random: np.random.Generator,
    ) -> Floats:
        normal = random.standard_normal(shape)
        if common is not None:
            normal = variates.mix(normal, common[:, : shape[1]], dependence.shared)
        if self.hourly:
            variates.autoregress(normal.T, dependence.persistence)
        if self.cluster_size:
            cluster = np.arange(shape[1]) // self.cluster_size
            effects = random.standard_normal((shape[0], cluster[-1] + 1))
            normal = variates.mix(normal, effects[:, cluster], dependence.cluster)
        return normal

    def _columns(
        self, site: SimulatedSite, random: np.random.Generator, shared: Floats | None
    ) -> tuple[Floats, Floats]:
        """One array row for each of `names` and a last for the response; and the response's mean."""
        names, count = self.names, sum(len(group.names) for group in self.groups)
        common = (None, None) if shared is None else (shared[:-1], shared[-1:])
        columns = np.empty((len(names) + 1, site.rows))
        columns[:count] = self._normals(self.variables, (count, site.rows), common[0], random)
        first, shift, scale = 0, dict(site.shift), dict(site.scale)
        for group, correlation in zip(self.groups, site.correlation, strict=True):
            block = variates.autoregress(columns[first : first + len(group.names)], correlation)
            block *= np.array([scale.get(name, 1.0) for name in group.names])[:, None]
            block += np.array([shift.get(name, 0.0) for name in group.names])[:, None]
            block[:] = group.values(block)
            first += len(block)
        if self.cluster_size:
            columns[count] = np.arange(site.rows) // self.cluster_size
        if self.hourly:
            columns[-1 - len(CLOCK) : -1] = _hours(site.rows)

        table, law = ArrayTable(site.name, names, columns[:-1].T), site.response
        mean = _evaluate(law.mean, table, f"the mean of a {law.family} response", *FAMILIES[law.family])
        normal = self._normals(self.noise, (1, site.rows), common[1], random)[0]
        if law.family == "linear":
            noise = _evaluate(law.noise, table, "the noise", 0, 1e100)
            columns[-1] = mean + noise * variates.shaped(normal, law.shape)
        elif law.family == "logistic":
            columns[-1] = np.where(np.isnan(mean), np.nan, special.ndtr(-normal) < mean)
        else:
            columns[-1] = variates.poisson(normal, mean)
        return columns, mean

    def _sampled(self, site: SimulatedSite, columns: Floats, random: np.random.Generator) -> ArrayTable:
        names = [*self.names, RESPONSE]
        table = ArrayTable(site.name, names, columns.T)
        if site.probability is None:
            return table
        probability = _evaluate(site.probability, table, "the probability of keeping a row", 0, 1)
        kept = random.random(site.rows) < probability
        return ArrayTable(site.name, [*names, WEIGHT], np.vstack([columns[:, kept], 1 / probability[kept]]).T)


@lru_cache(maxsize=64)
def _truth(target: CustomPopulation, plan: Plan) -> TrueCoefficients:
    """Designs that differ only in their sizes, sources or working models share one large draw."""
    return find_truth(plan, target.batch, target.stated_truth)


@lru_cache(maxsize=512)
def parse(text: str) -> Node:
    return parse_expression(text, "The expression")


def _columns_in(quantity: Quantity) -> set[str]:
    return {name for name, _ in nodes.leaves(parse(quantity))} if isinstance(quantity, str) else set()


def _up_to_last(names: tuple[str, ...], wanted: set[str]) -> tuple[str, ...]:
    return names[: max((place + 1 for place, name in enumerate(names) if name in wanted), default=0)]


def _moments(site: SimulatedSite, normal: list[tuple[str, int, int]]) -> Floats:
    """E(1, X)(1, X)' of normal variables, each given by its name, its group and its place there."""
    group, place = (np.array([each[k] for each in normal], dtype=np.int64) for k in (1, 2))
    shift, sd = dict(site.shift), dict(site.scale)
    mean = np.array([1.0, *(shift.get(name, 0.0) for name, _, _ in normal)])
    scale = np.array([sd.get(name, 1.0) for name, _, _ in normal])
    correlation = np.array(site.correlation)[group] ** np.abs(place[:, None] - place)
    moments = np.outer(mean, mean)
    moments[1:, 1:] += np.outer(scale, scale) * correlation * (group[:, None] == group)
    return moments


def _hours(count: int) -> Floats:
    hours = _FIRST_HOUR + np.arange(count)
    days, months = hours.astype("datetime64[D]"), hours.astype("datetime64[M]")
    year, month = np.divmod(months.astype(np.int64), 12)
    fields = [year + 1970, month + 1, (days - months).astype(np.int64) + 1, (hours - days).astype(np.int64)]
    return np.array(fields, dtype=np.float64)


def _evaluate(quantity: Quantity, table: ArrayTable, what: str, lowest: float, highest: float) -> Floats:
    """NaN where a lag reaches back before the first hour."""
    cells = table.read(table.headers())
    if isinstance(quantity, str):
        node = parse(quantity)
        reach = max(steps for _, steps in nodes.leaves(node))
        timeline = Timeline(cells, Clock(CLOCK), reach, None) if reach else None
        values = Values(cells, timeline, np.arange(cells.rows)).numbers(node)
    else:
        values = np.full(cells.rows, quantity)
    if (outside := (values < lowest) | (values > highest)).any():
        raise InputError(
            f"{table.site}: {what} must be from {lowest:g} to {highest:g}, and reached "
            f"{values[outside][0]:.3g}. Keep it in range, as exp(x) and 1 / (1 + exp(-x)) do."
        )
    return values
