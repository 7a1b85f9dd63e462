"""Coverage with missing covariates: `python -m benchmarks.questions.missing [DRAWS] [SCENARIO ...]`.

The response depends strongly on x, which is shifted between sites even given w. The target lacks x mostly
where w is high, one source mostly where it is low, one at random, and one never.
"""

import sys
from typing import Any

import numpy as np
import polars as pl

import mhdc

ROWS = 400
METHODS = ("mhdc", "lc-hdc", "share-hdc", "entropy", "transport")
# The mean of w, the shift in x, and the intercept and slope in w of the log odds that x is missing.
SITES = {
    "target": (0.3, 0.3, -0.9, 1.0),
    "a": (0, 0, -0.8, -1.0),
    "b": (0.1, 0.5, -1.5, 0),
    "c": (0.5, 0.1, -99, 0),
}
SCENARIOS: dict[str, dict[str, Any]] = {
    "mean": {},
    "dropped": {"missing": {}},
    "slope": {"formula": "y ~ w"},
    "square": {"covariates": {"columns": ["w", "x", "g"], "squares": True}},
    "binary": {"formula": "I(y > 1) ~ 1"},
    "lacking": {},
}


def site(
    rng: np.random.Generator, name: str, scenario: str, rows: int = ROWS, whole: bool = False
) -> pl.DataFrame:
    centre, shift, odds, slope = SITES[name]
    w = rng.normal(centre, 1, rows)
    # A source that lacks x is like the target in it given w, as the method assumes.
    lacks = scenario == "lacking" and name == "c"
    x = 0.6 * w + rng.normal(SITES["target"][1] if lacks else shift, 0.8, rows)
    g = np.digitize(w + rng.normal(0, 2, rows), [-0.7, 1])
    y = 0.5 * w + x + 0.5 * (g == 2) + rng.normal(0, 0.7, rows)
    if scenario == "square":
        y += 0.4 * x**2
    frame = pl.DataFrame({"w": w, "x": x, "g": np.array(["p", "q", "r"])[g], "y": y})
    if whole:
        return frame
    no_x, no_g = rng.random(rows) < 1 / (1 + np.exp(-odds - slope * w)), rng.random(rows) < 0.1
    frame = frame.with_columns(x=pl.when(pl.Series(~no_x)).then("x"), g=pl.when(pl.Series(~no_g)).then("g"))
    return frame.drop("x") if lacks else frame.drop("y") if name == "target" else frame


def truth(scenario: str, size: int = 2_000_000) -> float:
    """The last coefficient, on very many of the target's rows."""
    rows = site(np.random.default_rng(0), "target", scenario, size, whole=True)
    w, y = rows["w"].to_numpy(), rows["y"].to_numpy()
    if scenario == "slope":
        return float(np.polyfit(w, y, 1)[0])
    return float(np.mean(y > 1 if scenario == "binary" else y))


def draw(scenario: str, seed: int, methods: tuple[str, ...] = METHODS) -> np.ndarray:
    """For each method, the last coefficient, its SE and its limits."""
    rng = np.random.default_rng([1, seed])
    frames = {name: site(rng, name, scenario) for name in SITES}
    keys = {"formula": "y ~ 1", "covariates": ["w", "x", "g"], "missing": {"keep": True}} | SCENARIOS[
        scenario
    ]
    result = mhdc.fit(target=frames.pop("target"), sources=frames, methods=methods, jobs=1, **keys)
    estimates = result.to_dict()["estimates"]
    return np.array([[estimates[m][key][-1] for key in ("coef", "se", "lower", "upper")] for m in methods])


def main() -> None:
    print(f"{'Scenario':10}{'Method':11}{'Bias':>8}{'SD':>8}{'SE':>8}{'Coverage':>10}")
    draws = int(sys.argv[1]) if sys.argv[1:] else 200
    for scenario in sys.argv[2:] or SCENARIOS:
        true = truth(scenario)
        found = np.array([draw(scenario, seed) for seed in range(draws)])
        for method, (coef, se, lower, upper) in zip(METHODS, found.transpose(1, 2, 0), strict=True):
            covered = np.mean((lower <= true) & (true <= upper))
            figures = f"{coef.mean() - true:8.3f}{coef.std(ddof=1):8.3f}{se.mean():8.3f}{covered:10.3f}"
            print(f"{scenario:10}{method:11}{figures}", flush=True)


if __name__ == "__main__":
    main()
