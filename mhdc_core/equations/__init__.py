"""Estimating equations, and the choice among them that a plan makes."""

from mhdc_core.equations.base import Equation
from mhdc_core.equations.glm import Linear, Logistic, Poisson
from mhdc_core.messages import Frame
from mhdc_core.plan import Plan
from mhdc_core.sample import Design

__all__ = ["Equation", "equation_of"]


def equation_of(plan: Plan, design: Design, frame: Frame) -> Equation:
    return {"linear": Linear, "logistic": Logistic, "poisson": Poisson}[plan.family](design, frame)
