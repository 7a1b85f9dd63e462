import json

import numpy as np
import pandas as pd
import pytest

from mhdc._backtest import backtest
from mhdc._report.files import to_json
from mhdc_core.study.study import Study


@pytest.fixture
def network():
    """Sites with `u` shifted, whose responses have `offsets` that nothing explains."""

    def make(shifts=(-0.6, -0.3, 0.3, 0.6), offsets=None, rows=300, effect=2.0, seed=0):
        rng, frames = np.random.default_rng(seed), {}
        names = [*"abcdefgh"[: len(shifts)], "home"]
        for name, shift, offset in zip(
            names, [*shifts, 0], [*(offsets or [0] * len(shifts)), 0], strict=True
        ):
            x, u = rng.normal(2, 1.5, rows), rng.normal(shift, 1, rows)
            y = 1 + 0.5 * x + effect * u + offset + rng.normal(size=rows)
            frames[name] = pd.DataFrame({"x": x, "u": u, "y": y})
        frames["home"] = frames["home"].drop(columns="y")
        return frames

    return make


@pytest.fixture
def run():
    def run(frames, formula="y ~ x", methods=("mhdc",), reveal=None, labelled=False, **keys):
        mapping = {"formula": formula, "covariates": ["u"], "methods": list(methods), **keys}
        study = Study.from_mapping(
            mapping | {"target": {"name": "home", "labelled": labelled}}, frames=frames
        )
        return json.loads(to_json(backtest(study, jobs=1, progress=lambda _: None, reveal=reveal)))

    return run
