"""The keys and types that a stored document must have. It may have others."""

from typing import Annotated, Literal, NotRequired, TypedDict

import msgspec

from mhdc._simulate.document_types import (
    SimulationDocument,
)
from mhdc_core.run.findings import FitRecord
from mhdc_core.stats.inference.estimates import Agreement
from mhdc_core.stats.sample import Category, Scaling, Unit

_Positive = Annotated[float, msgspec.Meta(gt=0)]


class Interval(TypedDict):
    coef: list[float]
    se: list[float]
    lower: list[float]
    upper: list[float]
    vcov: list[list[float]]
    df: list[_Positive | None]


class _Estimate(Interval):
    sources: list[str]


class _Site(TypedDict):
    rows: int
    dropped: int
    effective_size: float
    dropped_by_reason: dict[str, int]


class _Balance(TypedDict):
    covariates: list[str]
    target_mean: list[float | None]
    target_sd: list[_Positive | None]
    before: dict[str, list[float | None]]
    after: dict[str, list[float | None]]


class _Layout(TypedDict):
    step: int
    categories: list[Category]
    scalings: list[Scaling]
    centre: list[float]
    scale: list[float]
    indicator: list[bool]
    units: list[Unit]


class _Federation(TypedDict):
    rounds: int
    bytes: int
    sent: dict[str, int]


class _Tuning(TypedDict):
    solver: str
    min_count: int
    folds: int
    bandwidth: float | None
    block_seconds: int | None


class _Study(TypedDict):
    formula: str


class _Fit(TypedDict):
    version: str
    target: str
    terms: Annotated[list[str], msgspec.Meta(min_length=1)]
    headline: str
    variance: str
    estimates: dict[str, _Estimate]
    transport: Interval | None
    test: Agreement | None
    sites: dict[str, _Site]
    excluded: dict[str, str]
    warnings: list[str]
    caveats: list[str]
    federation: _Federation | None
    covariates: list[str]
    learners: dict[str, str]
    seed: int
    tuning: _Tuning
    fits: dict[str, FitRecord]
    balance: _Balance
    layout: _Layout
    study: _Study
    truth: NotRequired[list[float]]


class _OwnFit(Interval):
    rows: int
    error: float


class _Turn(TypedDict):
    truth: list[float] | None
    result: _Fit | None
    failure: str | None
    own_fit: _OwnFit | None
    errors: dict[str, float] | None


class _Errors(TypedDict):
    error: float
    naive_error: float


class _Score(_Errors):
    turns: list[str]
    ratio: float
    closer: int
    terms: dict[str, _Errors]


class _Verdict(TypedDict):
    method: str | None
    accuracy: Literal["better", "worse", "no clear difference", "undecided"]
    intervals: dict[str, str]
    text: list[str]


class _Backtest(TypedDict):
    version: str
    study: _Study
    targets: dict[str, _Turn]
    errors: dict[str, _Score]
    coverage: dict[str, dict[str, dict[str, float]]]
    excluded: dict[str, str]
    warnings: list[str]
    verdict: _Verdict


SHAPES: dict[str, type] = {"fit": _Fit, "backtest": _Backtest, "simulation": SimulationDocument}
