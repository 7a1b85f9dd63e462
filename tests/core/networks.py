"""Small simulated networks, and what tests ask of their results."""

import numpy as np
import pandas as pd

import mhdc

COVARIATES = ["x1", "x2", "x3", "x4"]


def site(rng, rows, shift=0.0):
    """y is curved in x1 and depends on x3, so `y ~ x1 + x2` has other coefficients wherever x is shifted."""
    x = rng.normal(size=(rows, len(COVARIATES))) + shift * np.array([1, 0, 1, 0])
    y = 1 + x[:, :3] @ [1, -0.5, 0.8] + 0.4 * x[:, 0] ** 2 + rng.normal(size=rows)
    return pd.DataFrame(x, columns=COVARIATES).assign(y=y)


# Of y ~ x1 + x2 where x is not shifted.
TRUTH = np.array([1.4, 1, -0.5])


def network(seed=0, rows=200, shifts=(0.4, -0.3, 0.2)):
    """The target, and the sources by name."""
    rng = np.random.default_rng(seed)
    target = site(rng, rows).drop(columns="y")
    return target, {name: site(rng, rows, shift) for name, shift in zip("abcd", shifts, strict=False)}


def fit(target, sources, formula="y ~ x1 + x2", **keys):
    keys.setdefault("covariates", {"columns": COVARIATES, "squares": True})
    return mhdc.fit(formula, target=target, sources=sources, **keys)


def everywhere(change, target, sources):
    return change(target), {name: change(frame) for name, frame in sources.items()}


def assert_same(result, expected, factor=1.0, renamed=None, within=1e-6):
    """Every method's estimates, intervals and the test agree, once `result` is divided by `factor`."""
    renamed = renamed or {}
    assert {renamed.get(method, method) for method in result} == set(expected)
    for method in result:
        found, wanted = result[method], expected[renamed.get(method, method)]
        numbers = np.vstack([found.coef(), found.se(), found.confint().T]) / factor
        errors = (numbers - np.vstack([wanted.coef(), wanted.se(), wanted.confint().T])) / wanted.se()
        np.testing.assert_allclose(errors, 0, atol=within, err_msg=method)
    if expected.test is not None:
        tests = [(each.test.statistic, each.test.p_value) for each in (result, expected)]
        np.testing.assert_allclose(*tests, rtol=10 * within)
