"""Which methods and which variance a study gets."""

from mhdc_core.errors import InputError
from mhdc_core.plan import Plan

POOLED_ONLY = ("mhdc", "hc", "aipw")
POOLED_DEFAULT = ("mhdc", "lc-hdc", "hdc", "naive")
FEDERATED_DEFAULT = ("lc-hdc", "share-hdc", "hdc", "naive")


def check_federated(methods: tuple[str, ...]) -> None:
    for method in methods:
        if method in POOLED_ONLY:
            raise InputError(
                f"{method} needs all sources' rows in one place, so a federation cannot run it. "
                "Use share-hdc, which moves no rows, or `mhdc fit`."
            )


def default_variance(plan: Plan) -> str:
    return "cluster" if plan.cluster else "block" if plan.clock else "robust"
