"""Coverage for a target that is known from a published table of 100 rows.

    python -m benchmarks.questions.published [DRAWS]

Each draw has a new table and new sources. "As a census" is the same fit without `rows`.
"""

import sys
from dataclasses import dataclass, field

import numpy as np
import polars as pl
from scipy.special import expit

import mhdc
from benchmarks.measure import print_table

TABLE_ROWS = 100


@dataclass(frozen=True)
class Case:
    """At the target, x and v have a mean of 0, an SD of `spread` and this `correlation`, and 40% are men."""

    term: str = "Intercept"
    method: str = "entropy"
    correlation: float = 0.0
    spread: float = 1.0
    curved: bool = False
    sources: int = 1
    site_sd: float = 0.0
    keys: dict = field(default_factory=dict)


CASES = {
    "A mean": Case(),
    "A curved response, with SDs": Case(curved=True),
    "Correlation 0.3 at the target, 0 at the source": Case(correlation=0.3),
    "Correlation 0.6 at the target, 0 at the source": Case(correlation=0.6),
    "SDs not given, and 1.2 times the source's": Case(spread=1.2),
    "Log odds": Case(keys={"family": "logistic"}),
    "A slope": Case("x", curved=True, keys={"formula": "y ~ x"}),
    "Clusters": Case(keys={"design": {"cluster": "ward"}}),
    "A treatment's difference, three sources": Case("difference[1]", sources=3, keys={"treatment": "arm"}),
    "Transport, six sources that differ": Case(method="transport", sources=6, site_sd=0.3),
}


def covariates(rng, rows, shift=0.0, men=0.4, correlation=0.0, spread=1.0):
    x, other = rng.normal(size=(2, rows))
    v = correlation * x + np.sqrt(1 - correlation**2) * other
    return spread * x + shift, spread * v - shift / 2, rng.random(rows) < men


def expected(case, x, v, man):
    mean = x + 0.7 * v + 0.5 * man + (0.4 * x**2 if case.curved else 0)
    return expit(mean) if "family" in case.keys else mean


def source(rng, case, rows):
    x, v, man = covariates(rng, rows, rng.uniform(0.3, 0.6), 0.55)
    ward, arm = np.arange(rows) % 30, (rng.random(rows) < rng.uniform(0.3, 0.7)).astype(int)
    y = expected(case, x, v, man) + rng.normal(0, case.site_sd)
    if "design" in case.keys:
        y += rng.normal(0, 0.5, 30)[ward]
    if "treatment" in case.keys:
        y += arm * (0.5 + x) + rng.normal()
    y = 1.0 * (rng.random(rows) < y) if "family" in case.keys else y + rng.normal(size=rows)
    return pl.DataFrame({"x": x, "v": v, "sex": np.where(man, "M", "F"), "ward": ward, "arm": arm, "y": y})


def truth(case):
    if case.term != "Intercept":
        return {"x": 1.0, "difference[1]": 0.5}[case.term]
    if "family" not in case.keys:
        return 0.2 + (0.4 if case.curved else 0.0)
    rate = expected(case, *covariates(np.random.default_rng(0), 2_000_000)).mean()
    return np.log(rate / (1 - rate))


def coverage(case, draws, census=False):
    """The share of 95% intervals that held the truth, the mean error, and the mean SE over the errors' SD."""
    found, value = [], truth(case)
    for seed in range(draws):
        rng = np.random.default_rng(seed)
        x, v, man = covariates(rng, TABLE_ROWS, correlation=case.correlation, spread=case.spread)
        table = {"means": {"x": x.mean(), "v": v.mean(), "sex[M]": man.mean()}}
        table |= {"sds": {"x": x.std(ddof=1)}} if case.curved else {}
        table |= {} if census else {"rows": TABLE_ROWS}
        sources = {f"s{k}": source(rng, case, 600 // min(case.sources, 3)) for k in range(case.sources)}
        keys = {"formula": "y ~ 1", "methods": [case.method]} | case.keys
        result = mhdc.fit(keys.pop("formula"), target=table, sources=sources, jobs=1, **keys)
        j, own = result.terms.index(case.term), value + rng.normal(0, case.site_sd)
        lower, upper = result.confint()[j]
        found.append((lower <= own <= upper, result.coef()[j] - own, result.se()[j]))
    held, errors, se = np.array(found).T
    return held.mean(), errors.mean(), se.mean() / errors.std()


def main():
    draws, rows = int(sys.argv[1]) if sys.argv[1:] else 400, []
    for name, case in CASES.items():
        held, bias, ratio = coverage(case, draws)
        census = f"{coverage(case, draws, census=True)[0]:.3f}" if case == Case() else ""
        rows.append([name, f"{held:.3f}", f"{bias:+.3f}", f"{ratio:.2f}", census])
    print_table(["Case", "Coverage", "Bias", "SE / SD", "As a census"], rows)


if __name__ == "__main__":
    main()
