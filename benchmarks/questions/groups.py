"""Coverage of each group's mean, for two targets: `python -m benchmarks.questions.groups [DRAWS]`."""

import sys
from collections import defaultdict

import numpy as np
import polars as pl

import mhdc
from benchmarks.measure import print_table

METHODS = ("mhdc", "lc-hdc", "naive")
# The mean of x at each target. In group b it is higher by a half, at every site.
TARGETS = {"Near": 0.1, "Far": 0.6}
SOURCES = {"One": -0.2, "Two": 0.2}
# The response's intercept and slope, and the share of the rows.
GROUPS = {"a": (0.0, 1.0, 0.7), "b": (2.0, -1.5, 0.3)}


def truth(target, group):
    intercept, slope, _ = GROUPS[group]
    return intercept + slope * (TARGETS[target] + 0.5 * (group == "b"))


def site(generator, mean, rows):
    in_b = generator.random(rows) < GROUPS["b"][2]
    x, w, noise = generator.normal(size=(3, rows))
    x += mean + 0.5 * in_b
    intercept, slope, _ = np.where(in_b[:, None], GROUPS["b"], GROUPS["a"]).T
    return pl.DataFrame(
        {"y": intercept + slope * x + w + noise, "x": x, "w": w, "g": np.where(in_b, "b", "a")}
    )


def scores(draws, methods=METHODS):
    """By target, group and method: coverage and bias. A draw with no estimate counts as a miss."""
    covered, errors = defaultdict(int), defaultdict(list)
    for seed in range(draws):
        generator = np.random.default_rng(seed)
        sources = {name: site(generator, mean, 500) for name, mean in SOURCES.items()}
        targets = {name: site(generator, mean, 400).drop("y") for name, mean in TARGETS.items()}
        keys = {"covariates": ["x", "w"], "by": "g", "methods": methods, "jobs": 1}
        for result in mhdc.fit("y ~ 1", targets=targets, sources=sources, **keys):
            cell = result.target, result.group["g"]
            for method in set(methods).intersection(result):
                ((lower, upper),) = result[method].confint()
                covered[*cell, method] += lower <= truth(*cell) <= upper
                errors[*cell, method].append(result[method].coef()[0] - truth(*cell))
    return {key: (covered[key] / draws, float(np.mean(errors[key]))) for key in errors}


def main():
    found = scores(int(sys.argv[1]) if sys.argv[1:] else 200)
    rows = [
        [target, group, *("{:.3f} ({:+.3f})".format(*found[target, group, method]) for method in METHODS)]
        for target in TARGETS
        for group in GROUPS
    ]
    print_table(["Coverage (bias)", "Group", *METHODS], rows)


if __name__ == "__main__":
    main()
