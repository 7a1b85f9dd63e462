"""The part of a study that every site is told: what to estimate, from which columns and rows."""

from dataclasses import dataclass, field, replace

from mhdc_core.stats.tuning import Tuning


@dataclass(frozen=True)
class Clock:
    """The study's `[time]` table.

    `first_day` and `last_day` are ISO dates, both inclusive. `block` is in seconds. `stamp` is
    "start" or "end". A site's own columns, format, zone and stamp take the place of these.
    """

    columns: tuple[str, ...]
    first_day: str | None = None
    last_day: str | None = None
    block: int | None = None
    format: str | None = None
    zone: str | None = None
    stamp: str | None = None


@dataclass(frozen=True)
class ColumnValues:
    """Values that the study lists for one column, spelt as cells are."""

    column: str
    values: tuple[str, ...]


def by_column(entries: tuple[ColumnValues, ...]) -> dict[str, tuple[str, ...]]:
    return {entry.column: entry.values for entry in entries}


@dataclass(frozen=True)
class SampleDesign:
    """The columns of one site's own `design`."""

    cluster: str | None = None
    weights: str | None = None
    counts: str | None = None


@dataclass(frozen=True)
class OwnKeys:
    """One site's `where`, which adds to the study's, and its `design`, which replaces the study's."""

    site: str
    where: tuple[str, ...] = ()
    design: SampleDesign | None = None


@dataclass(frozen=True)
class Plan:
    """Holds no path and nothing about a site's file. A site is sent `for_site` of it, with no `own_keys`.

    Formulas stay text here: each site parses them for itself. `all_covariates` stands for
    `columns = "all"` until the sites' catalogs have turned it into a list. A column in `column_codes`
    has those codes for missing, and any other has `missing_codes`. With `labelled`, the target's rows
    that have a response are a random sample of its rows, or of its clusters or runs of time.
    """

    formula: str
    family: str = "linear"
    quantile: float | None = None
    equation: str | None = None
    covariates: tuple[str, ...] = ()
    all_covariates: bool = False
    lags: tuple[int, ...] = ()
    squares: bool = False
    where: tuple[str, ...] = ()
    ratio_models: tuple[str, ...] = ()
    outcome_models: tuple[str, ...] = ()
    basis: str | None = None
    clock: Clock | None = None
    cluster: str | None = None
    weights: str | None = None
    tuning: Tuning = field(default_factory=Tuning)
    seed: int = 0
    missing_codes: tuple[str, ...] = ()
    column_codes: tuple[ColumnValues, ...] = ()
    as_level: tuple[str, ...] = ()
    levels: tuple[ColumnValues, ...] = ()
    labelled: bool = False
    keep_missing: bool = False
    # The study's minimum count, where `without_min_count` has lifted it.
    lifted_min_count: int = 0
    treatment: str | None = None
    # The levels of `treatment`, the reference first, once the sources have listed them.
    arms: tuple[str, ...] = ()
    counts: str | None = None
    own_keys: tuple[OwnKeys, ...] = ()
    # At a site without clusters, where another site has them.
    rows_as_clusters: bool = False


def without_min_count(plan: Plan) -> Plan:
    """The plan for work that has all the rows. No summary leaves a site, so no minimum count applies."""
    lifted = max(plan.tuning.min_count, plan.lifted_min_count)
    return replace(plan, tuning=replace(plan.tuning, min_count=1), lifted_min_count=lifted)


def tail_rows(plan: Plan) -> int:
    """The target's rows beyond a boundary knot or an end of its range. It is the same for every method."""
    return max(plan.tuning.min_count, plan.lifted_min_count, Tuning.min_count)


def for_site(plan: Plan, site: str) -> Plan:
    """The plan with this site's own `where` and `design` in force, and with no other site's."""
    if not plan.own_keys:
        return plan
    own = next((each for each in plan.own_keys if each.site == site), OwnKeys(site))
    design = own.design or SampleDesign(plan.cluster, plan.weights, plan.counts)
    return replace(
        plan,
        where=(*plan.where, *own.where),
        **vars(design),
        own_keys=(),
        rows_as_clusters=design.cluster is None and bool(cluster_columns(plan)),
    )


def cluster_columns(plan: Plan) -> list[str]:
    """Those of the study and of single sites."""
    names = [plan.cluster, *(own.design.cluster for own in plan.own_keys if own.design)]
    return list(dict.fromkeys(filter(None, names)))


def default_variance(plan: Plan) -> str:
    return "cluster" if cluster_columns(plan) else "block" if plan.clock else "robust"
