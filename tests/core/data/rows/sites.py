"""Small studies on frames, for the tests of this folder."""

import numpy as np
import pandas as pd

from mhdc_core.data.rows import build_source, build_target, design_of
from mhdc_core.data.tables import FrameTable
from mhdc_core.study.study import Study


def plan_of(formula, **keys):
    return Study.from_mapping(
        {"formula": formula, "target": {"name": "T"}, "sources": {"S": {}}, **keys}
    ).plan


def patients(seed=0, n=60):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "y": rng.integers(0, 2, n),
            "x": rng.normal(5, 1, n),
            "z": rng.gamma(2, 1, n),
            "b": rng.choice([3, 7], n),
            "g": rng.choice(["a", "b", "c"], n),
            "sex": rng.choice(["M", "F"], n),
            "w": rng.integers(1, 4, n),
            "ward": rng.integers(100, 110, n),
        }
    )


def build(plan, target, source=None):
    """The design, the target's sample and the source's, which is the target's frame by default."""
    layout, own = build_target(FrameTable("T", target), plan)
    other = build_source(FrameTable("S", target if source is None else source), plan, layout)
    return design_of(plan, layout), own, other


def dense(sample):
    return sample.features.take(np.arange(sample.features.shape[1]))
