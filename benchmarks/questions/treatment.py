"""Coverage of a treatment's difference and ratio, where the effect varies with a shifted covariate.

    python -m benchmarks.questions.treatment [DRAWS]

The sources differ in their baseline risk and in their allocation. The ratio depends on the target's baseline,
so its coverage is judged only where baselines agree.
"""

import sys

import numpy as np
import polars as pl
from scipy.special import expit

import mhdc
from benchmarks.measure import print_table

METHODS = ["mhdc", "lc-hdc", "share-hdc", "aipw", "naive"]
SHIFTS, ALLOCATIONS = (0.6, 0.3, 0.5), (0.2, 0.5, 0.75)


def risk(x, v, treated, baseline):
    return baseline + 0.3 + 0.2 * expit(2 * v) + treated * (0.25 * expit(2 * x) - 0.25)


def network(seed, baselines=(0, 0, 0), confounding=0.0, rows=800):
    rng = np.random.default_rng(seed)
    sources = {}
    for name, shift, allocation, baseline in zip("abc", SHIFTS, ALLOCATIONS, baselines, strict=True):
        x, v = rng.normal(size=(2, rows)) + np.array([[shift], [0.0]])
        treated = rng.random(rows) < expit(np.log(allocation / (1 - allocation)) + confounding * v)
        y = rng.random(rows) < risk(x, v, treated, baseline)
        sources[name] = pl.DataFrame(
            {"x": x, "v": v, "arm": np.where(treated, "new", "control"), "y": 1.0 * y}
        )
    return pl.DataFrame(dict(zip("xv", rng.normal(size=(2, rows)), strict=True))), sources


# The target's covariates are standard normal, so each expit has a mean of ½.
TRUTH = {"difference[new]": -0.125, "ratio[new]": 0.275 / 0.4}


def fit(target, sources, **keys):
    keys = {"family": "logistic", "treatment": "arm", "covariates": ["x", "v"], "methods": METHODS} | keys
    return mhdc.fit("y ~ 1", target=target, sources=sources, jobs=1, **keys)


def scores(draws, methods=METHODS, **design):
    """By method and term: the mean error, and the share of intervals that held the truth."""
    found = {(method, term): [] for method in methods for term in TRUTH}
    for seed in range(draws):
        result = fit(*network(seed, **design), methods=methods)
        for (method, term), entries in found.items():
            j = result.terms.index(term)
            lower, upper = result[method].confint()[j]
            entries.append((result[method].coef()[j] - TRUTH[term], lower <= TRUTH[term] <= upper))
    return {key: np.mean(entries, axis=0) for key, entries in found.items()}


def main():
    draws, rows = int(sys.argv[1]) if sys.argv[1:] else 200, []
    cases = {
        "Allocations differ": {},
        "Baselines too": {"baselines": (-0.1, 0.1, 0.35)},
        "Treatment follows a covariate": {"confounding": 0.8},
    }
    for name, design in cases.items():
        found = scores(draws, **design)
        for term in list(TRUTH)[: 1 if "baselines" in design else 2]:
            rows.append([name, term, *("{1:.3f} ({0:+.3f})".format(*found[m, term]) for m in METHODS)])
    print_table(["Coverage (bias)", "Term", *METHODS], rows)


if __name__ == "__main__":
    main()
