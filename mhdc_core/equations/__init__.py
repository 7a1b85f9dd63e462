"""Estimating equations, and the choice among them that a plan makes."""

from mhdc_core.equations.base import Equation
from mhdc_core.equations.custom import Custom
from mhdc_core.equations.definition import installed_equation
from mhdc_core.equations.glm import Linear, Logistic, Poisson
from mhdc_core.local_plan import LocalPlan
from mhdc_core.messages import Frame
from mhdc_core.plan import Plan
from mhdc_core.sample import Design

__all__ = ["Equation", "equation_of"]


def equation_of(plan: Plan, design: Design, frame: Frame) -> Equation:
    if plan.equation is not None:
        given = plan.given_equation if isinstance(plan, LocalPlan) else None
        return Custom(design, frame, given or installed_equation(plan.equation), plan.equation)
    if plan.quantile is not None:
        # Here, so that only a quantile makes an agent import scipy.
        from mhdc_core.equations.quantile import Quantile

        return Quantile(design, frame, plan.quantile)
    return {"linear": Linear, "logistic": Logistic, "poisson": Poisson}[plan.family](design, frame)
