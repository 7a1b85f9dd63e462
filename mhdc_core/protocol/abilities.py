"""What a site can do beyond the first release. An agent drops a field of the plan that it does not know."""

from collections.abc import Callable, Collection

from mhdc_core.study.plan import Plan

# For each study key that sites must understand: whether a plan uses it. A site lists these in its profile.
PLAN_ABILITIES: dict[str, Callable[[Plan], object]] = {
    "[missing] keep": lambda plan: plan.keep_missing,
    "treatment": lambda plan: plan.treatment,
    "[design] counts": lambda plan: plan.counts,
    "the clusters of other sites": lambda plan: plan.rows_as_clusters,
}


def lacking(plan: Plan, abilities: Collection[str]) -> list[str]:
    """The keys of this plan that a site with these abilities would ignore."""
    return [key for key, is_used in PLAN_ABILITIES.items() if is_used(plan) and key not in abilities]
