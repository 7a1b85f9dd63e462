"""The result of a simulation, as it is stored and as every reader takes it."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct


class Measure(Struct):
    """A value and its Monte Carlo error, which is None from one draw."""

    value: float
    error: float | None


class RejectionRate(Measure):
    draws: int


class ReasonCount(Struct):
    reason: str
    draws: int


class Performance(Struct):
    """The measures are "bias", "rmse", "se" and "coverage". They are None if every draw failed."""

    draws: int
    failed: int
    failures: list[ReasonCount]
    overall: dict[str, Measure] | None
    terms: list[dict[str, Measure]] | None


class Rejections(Struct):
    measures: Literal["size", "power"]
    level: float
    p_value: RejectionRate | None
    p_value_chi2: RejectionRate | None
    failed: int
    failures: list[ReasonCount]


class StoredTruth(Struct):
    coef: list[float]
    error: list[float]
    how: str
    rows: int | None


class DesignResult(Struct):
    name: str
    description: str
    draws: int
    seed: int
    methods: list[str]
    variance: str
    study: dict[str, Any]
    terms: list[str]
    truth: StoredTruth
    estimates: dict[str, Performance]
    test: Rejections | None
    excluded: list[ReasonCount]


class SimulationDocument(Struct):
    format: int
    kind: str
    version: str
    designs: Annotated[list[DesignResult], Meta(min_length=1)]
