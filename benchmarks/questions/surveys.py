"""Coverage where one site alone is a weighted, clustered survey, and where the sites are tables of counts.

python -m benchmarks.questions.surveys [DRAWS]
"""

import sys

import numpy as np
import polars as pl

import mhdc
from benchmarks.measure import print_table

METHODS = ("mhdc", "lc-hdc")
DESIGN = {"weights": "w", "cluster": "area"}
# The target's x is standard normal.
TRUTH = 1.0


def survey(rng, centre, areas=60, size=10):
    """Of a population with x ~ N(centre, 1), drawn too often where x is high. Areas differ in x and in y."""
    area = np.repeat(np.arange(areas), size)
    within = rng.normal(0.4, 1, len(area))
    x = centre + 0.6 * rng.normal(size=areas)[area] + 0.8 * within
    y = 1 + x + 0.6 * rng.normal(size=areas)[area] + 0.8 * rng.normal(size=len(area))
    return {
        "file": pl.DataFrame({"x": x, "y": y, "w": np.exp(-0.4 * within), "area": area}),
        "design": DESIGN,
    }


def volunteers(rng, centre, rows=600):
    x = rng.normal(centre, 1, rows)
    return pl.DataFrame({"x": x, "y": 1 + x + rng.normal(size=rows)})


def table(rng, high, rows):
    """Eight cells. x is ±1, and at the target as often one as the other; y is 1 + x ± 1."""
    x, v, noise = np.array(np.meshgrid([-1, 1], [0, 1], [-1, 1])).reshape(3, -1)
    counts = rng.multinomial(rows, np.where(x > 0, high, 1 - high) / 4)
    return {
        "file": pl.DataFrame({"x": x, "v": v, "y": 1 + x + noise, "n": counts}),
        "design": {"counts": "n"},
    }


CASES = {
    "The target is the survey": lambda rng: (survey(rng, 0), [volunteers(rng, 0.4), volunteers(rng, -0.2)]),
    "A source is the survey": lambda rng: (
        volunteers(rng, 0),
        [survey(rng, 0.3), volunteers(rng, -0.2, 300)],
    ),
    "Tables of a billion rows": lambda rng: (table(rng, 0.5, 10**9), [table(rng, 0.7, 10**9)]),
}


def scores(case, draws):
    """By method: the coverage, and the mean SE over the root mean square error."""
    found = []
    for seed in range(draws):
        target, sources = CASES[case](np.random.default_rng(seed))
        keys = {"covariates": ["x"], "methods": METHODS, "jobs": 1}
        result = mhdc.fit("y ~ 1", target=target, sources=dict(zip("ab", sources, strict=False)), **keys)
        found.append([[result[m].coef()[0], result[m].se()[0], *result[m].confint()[0]] for m in METHODS])
    coef, se, lower, upper = np.array(found).T
    coverage = ((lower <= TRUTH) & (upper >= TRUTH)).mean(axis=1)
    ratio = se.mean(axis=1) / np.sqrt(((coef - TRUTH) ** 2).mean(axis=1))
    return dict(zip(METHODS, zip(coverage, ratio, strict=True), strict=True))


def main():
    draws = int(sys.argv[1]) if sys.argv[1:] else 200
    rows = [[case, *(f"{a:.3f} ({b:.2f})" for a, b in scores(case, draws).values())] for case in CASES]
    print_table(["Coverage (SE / error)", *METHODS], rows)


if __name__ == "__main__":
    main()
