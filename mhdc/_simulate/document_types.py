"""The keys of simulation.json, for its writer, its readers and the check of a stored one."""

from typing import Annotated, Literal, TypedDict

import msgspec


class Measure(TypedDict):
    """A value and its Monte Carlo error, which is None from one draw."""

    value: float
    error: float | None


class RejectionRate(Measure):
    draws: int


class ReasonCount(TypedDict):
    reason: str
    draws: int


class Performance(TypedDict):
    """The measures are "bias", "rmse", "se" and "coverage". They are None if every draw failed."""

    draws: int
    failed: int
    failures: list[ReasonCount]
    overall: dict[str, Measure] | None
    terms: list[dict[str, Measure]] | None


class Rejections(TypedDict):
    measures: Literal["size", "power"]
    level: float
    p_value: RejectionRate | None
    p_value_chi2: RejectionRate | None
    failed: int
    failures: list[ReasonCount]


class StoredTruth(TypedDict):
    coef: list[float]
    error: list[float]
    how: str
    rows: int | None


class StoredPlan(TypedDict):
    formula: str


class DesignResult(TypedDict):
    name: str
    description: str
    draws: int
    seed: int
    methods: list[str]
    variance: str
    study: StoredPlan
    terms: list[str]
    truth: StoredTruth
    estimates: dict[str, Performance]
    test: Rejections | None
    excluded: list[ReasonCount]


class SimulationDocument(TypedDict):
    format: int
    kind: Literal["simulation"]
    version: str
    designs: Annotated[list[DesignResult], msgspec.Meta(min_length=1)]
