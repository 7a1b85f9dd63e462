"""Loading the solver's compiled loops before the first study needs them."""

import numpy as np
import polars as pl

from mhdc_core.data.tables import FrameTable
from mhdc_core.run.runner import run_study
from mhdc_core.sites import Source, Target
from mhdc_core.sites.local import LocalNetwork
from mhdc_core.study.plan import Plan


def warm_up() -> None:
    """Fit a small study on made-up rows. The site's own are not touched."""
    random = np.random.default_rng(0)

    def table(name: str, shift: float) -> FrameTable:
        x = random.normal(shift, size=(3, 200))
        y = x.sum(axis=0) + random.normal(size=200)
        return FrameTable(name, pl.DataFrame({"a": x[0], "b": x[1], "c": x[2], "y": y}))

    plan = Plan("y ~ a", covariates=("b", "c"))
    # No sources are compared, which is the coordinator's work and would load SciPy.
    for method, shifts in (("hdc", {"A": 0.4}), ("share-hdc", {"A": 0.4, "B": -0.3})):
        network = LocalNetwork(Target(table("T", 0)), [Source(table(*each)) for each in shifts.items()])
        run_study(network, plan, methods=(method,), variance=None, progress=lambda _: None, test=False)
