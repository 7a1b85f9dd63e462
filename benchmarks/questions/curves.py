"""Coverage of a spline's band: python -m benchmarks.questions.curves [DRAWS].

The true response lies outside the formula's span and depends on a covariate that the formula leaves out. The
truth is the same regression, with the draw's own knots, on a large sample of the target's population.
"""

import sys
import warnings

import numpy as np
import polars as pl

import mhdc
from mhdc_core.data.transforms.bases import spline_columns

POINTS = np.array([-1.5, -0.75, 0.0, 0.75, 1.5])
METHODS = ("mhdc", "lc-hdc", "share-hdc", "transport", "naive")
_SHIFTS = {"a": (0.2, 0.6), "b": (-0.2, 0.4), "c": (0.0, 0.5)}
_POPULATION = 200_000


def _mean(x: np.ndarray, z: np.ndarray) -> np.ndarray:
    return np.asarray(2 * np.sin(x) + z + 0.5 * x * z)


def _site(rng: np.random.Generator, rows: int, shift: tuple[float, float]) -> pl.DataFrame:
    x, z = rng.normal(shift, 1, (rows, 2)).T
    return pl.DataFrame({"x": x, "z": z, "y": _mean(x, z) + rng.normal(size=rows)})


def covered(seed: int, rows: int = 500, methods: tuple[str, ...] = METHODS) -> dict[str, np.ndarray]:
    """For each method, whether one draw's band holds the truth at each of POINTS."""
    rng = np.random.default_rng(seed)
    sources = {name: _site(rng, rows, shift) for name, shift in _SHIFTS.items()}
    target = _site(rng, rows, (0, 0)).drop("y")
    result = mhdc.fit(
        "y ~ ns(x, 4)", target=target, sources=sources, covariates=["z"], methods=methods, jobs=1
    )
    knots = np.array(result.to_dict()["layout"]["curves"][0]["numbers"])

    def terms(x: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(x)), spline_columns(x, knots)])

    # At the target z has mean zero, whatever x is.
    x = rng.normal(size=_POPULATION)
    truth = terms(POINTS) @ np.linalg.lstsq(terms(x), _mean(x, np.zeros_like(x)))[0]
    found = {}
    for method in methods:
        with warnings.catch_warnings(action="ignore"):
            band = result[method].predict(pl.DataFrame({"x": POINTS}))
        found[method] = (band["lower"].to_numpy() <= truth) & (truth <= band["upper"].to_numpy())
    return found


def main() -> None:
    draws = [covered(seed) for seed in range(int(sys.argv[1]) if sys.argv[1:] else 200)]
    print(f"| Method | {' | '.join(f'x = {x:g}' for x in POINTS)} | All |\n|{'---|' * (len(POINTS) + 2)}")
    for method in METHODS:
        shares = np.mean([draw[method] for draw in draws], axis=0)
        print(f"| {method} | {' | '.join(f'{share:.3f}' for share in (*shares, shares.mean()))} |")


if __name__ == "__main__":
    main()
