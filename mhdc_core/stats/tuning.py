"""The settings of a calibration fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Tuning:
    """The study's `[tuning]` table. None means that the value is chosen from the data."""

    solver: str = "native"
    min_count: int = 10
    folds: int = 10
    deff: float | None = None
    tolerance: float | None = None
    ratio_penalty: float | None = None
    outcome_penalty: float | None = None
    relax: float | None = None
    projection_penalty: float | None = None
    bandwidth: float | None = None


@dataclass(frozen=True)
class ModelOptions:
    """`learners` replace the lasso in the outcome models that they are numbered for.

    They are given the design weights only if the study is `weighted`.
    """

    seed: int
    weighted: bool
    learners: Mapping[int, Any]
