"""The estimating equation that a plan chooses."""

from mhdc_core.stats.equations.arms import Arms
from mhdc_core.stats.equations.base import Equation
from mhdc_core.stats.equations.custom import Custom
from mhdc_core.stats.equations.definition import installed_equation
from mhdc_core.stats.equations.glm import Linear, Logistic, Poisson
from mhdc_core.stats.sample import Design, TargetCoordinates
from mhdc_core.study.local_plan import LocalPlan
from mhdc_core.study.plan import Plan


def equation_of(plan: Plan, design: Design, coordinates: TargetCoordinates) -> Equation:
    if plan.equation is not None:
        given = plan.given_equation if isinstance(plan, LocalPlan) else None
        return Custom(design, coordinates, given or installed_equation(plan.equation), plan.equation)
    if plan.quantile is not None:
        # Here, so that only a quantile makes an agent import scipy.
        from mhdc_core.stats.equations.quantile import Quantile

        return Quantile(design, coordinates, plan.quantile)
    family = {"linear": Linear, "logistic": Logistic, "poisson": Poisson}[plan.family](design, coordinates)
    return Arms(design, coordinates, family) if design.arms else family


def is_family(plan: Plan) -> bool:
    """Whether `family` says what is estimated, and not an equation of the user's."""
    return plan.equation is None and not (isinstance(plan, LocalPlan) and plan.given_equation is not None)
