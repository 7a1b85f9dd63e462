"""A plan that also holds Python objects. No message can carry it, so it serves pooled mode only."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mhdc_core.study.plan import Plan

if TYPE_CHECKING:
    from mhdc_core.stats.equations.definition import Equation


@dataclass(frozen=True)
class LocalPlan(Plan):
    """`learners` replace the lasso in the outcome models that they are numbered for."""

    given_equation: "Equation | None" = field(default=None, compare=False)
    learners: Mapping[int, Any] = field(default_factory=dict, compare=False)
