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
class Plan:
    """Holds no path and no site's own settings, so the same plan goes to every site.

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
    treatment: str | None = None
    # The levels of `treatment`, the reference first, once the sources have listed them.
    arms: tuple[str, ...] = ()


def without_min_count(plan: Plan) -> Plan:
    """The plan for work that has all the rows. No summary leaves a site, so no minimum count applies."""
    return replace(plan, tuning=replace(plan.tuning, min_count=1))


def default_variance(plan: Plan) -> str:
    return "cluster" if plan.cluster else "block" if plan.clock else "robust"
