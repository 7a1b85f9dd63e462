"""The transport estimate on simulated networks whose truth is known.

Parts: differ (sites differ at random), agree (RMSE beside mhdc's), bias (one working model is wrong).
"""

import argparse
import sys
from itertools import product

import numpy as np
import polars as pl
from scipy import optimize, special

import mhdc
from benchmarks.measure import print_table

PARTS = ("differ", "agree", "bias")
COVARIATES = ["x", "v", "w"]
FAMILIES = ("linear", "logistic", "poisson", "quantile")
SIZES = {
    "3 of 200": [200] * 3,
    "6 of 200": [200] * 6,
    "30 of 100": [100] * 30,
    "2,000 and 2 of 100": [2000, 100, 100],
    "4,000 and 11 of 100": [4000, *[100] * 11],
}
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(20)


def index_of(x, v, effects, curve=0.0):
    return effects[0] + (0.5 + effects[1]) * x + 0.4 * v + curve * v**2


def site(rng, family, rows, shift, effects, curve=0.0):
    x, v, w = (rng.normal(size=(rows, 3)) + shift).T
    index = index_of(x, v, effects, curve)
    if family == "logistic":
        y = rng.random(rows) < special.expit(index)
    else:
        y = rng.poisson(np.exp(index)) if family == "poisson" else index + rng.normal(size=rows)
    return pl.DataFrame({"x": x, "v": v, "w": w, "y": y.astype(float)})


def truth(family, effects, curve=0.0):
    """The coefficients of y ~ x where the covariates are standard normal."""
    linear = np.array([effects[0] + curve, 0.5 + effects[1]])
    if family == "poisson":
        return linear + np.array([0.4**2 / 2, 0])
    if family != "logistic":
        return linear
    x, weights = _NODES, _WEIGHTS / _WEIGHTS.sum()
    chance = special.expit(index_of(x[:, None], x, effects)) @ weights
    return optimize.root(
        lambda b: [1 + 0 * x, x] @ (weights * (chance - special.expit(b[0] + b[1] * x))), linear
    ).x


def draw(seed, family, sizes, tau, curve=0.0, target_rows=500, **keys):
    """For transport and then mhdc: the errors, and whether the intervals held the truth."""
    rng = np.random.default_rng(seed)
    own, *effects = rng.normal(size=(1 + len(sizes), 2)) * [tau, tau / 2]
    sources = {
        f"s{s}": site(rng, family, rows, 0.15 + 0.25 * rng.normal(size=3), effects[s], curve)
        for s, rows in enumerate(sizes)
    }
    keys |= {"quantile": 0.5} if family == "quantile" else {}
    target = site(rng, family, target_rows, 0.0, own, curve).drop("y")
    keys = {"covariates": COVARIATES, "methods": ["transport", "mhdc"], "family": family, "jobs": 1} | keys
    result, wanted = mhdc.fit("y ~ x", target=target, sources=sources, **keys), truth(family, own, curve)
    found = [result["transport"], result["mhdc"]]
    return [e.coef() - wanted for e in found], [
        (np.prod(e.confint() - wanted[:, None], 1) <= 0) for e in found
    ]


def draws(count, *arguments, **keys):
    errors, covered = zip(*(draw(seed, *arguments, **keys) for seed in range(count)), strict=True)
    return np.array(errors), np.array(covered)


def table(count, tau, cells):
    rows = []
    for family, sizes in cells:
        errors, covered = draws(count, family, SIZES[sizes], tau)
        ratio = np.sqrt(np.divide(*(errors**2).mean(axis=(0, 2))))
        rows.append([family, sizes, f"{ratio:.2f}", *(f"{rate:.3f}" for rate in covered.mean(axis=(0, 2)))])
        print(*rows[-1], file=sys.stderr)
    print_table(["Family", "Sources", "RMSE over mhdc's", "Transport covers", "mhdc covers"], rows)


def bias(count):
    """The response is curved in v, and the sources' covariates are normal, so a tilt is the right ratio."""
    cases = {
        "outcome model wrong": {},
        "ratio model wrong": {"models": {"outcome": ["x + v + I(v^2)"], "ratio": ["w"]}},
    }
    rows = []
    for (name, keys), size in product(cases.items(), (200, 5000)):
        errors, _ = draws(count, "linear", [size] * 6, 0.0, curve=0.5, target_rows=4 * size, **keys)
        cells = [errors[:, :, 0].mean(axis=0), np.sqrt((errors[:, :, 0] ** 2).mean(axis=0))]
        rows.append([name, f"6 of {size:,}", *(f"{value:.4f}" for value in np.concatenate(cells))])
    print_table(
        ["Intercept", "Sources", "Bias, transport", "Bias, mhdc", "RMSE, transport", "RMSE, mhdc"], rows
    )


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.transport_simulations", description=__doc__)
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    given = parser.parse_args()
    count, parts = given.draws, given.parts
    if "differ" in parts:
        print("Sites differ at random: SD 0.3 in the intercept, and 0.15 in the slope")
        table(count, 0.3, product(FAMILIES, SIZES))
    if "agree" in parts:
        print("Sites agree")
        table(count, 0.0, product(FAMILIES[:1], SIZES))
    if "bias" in parts:
        bias(count // 4)


if __name__ == "__main__":
    main()
