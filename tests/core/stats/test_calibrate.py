"""The public `calibrate`: its answers, its back ends and its refusals."""

import sys

import cvxpy as cp
import numba
import numpy as np
import pandas as pd
import polars as pl
import pytest

from mhdc._calibrate import calibrate
from mhdc_core.errors import InfeasibleError, InputError, SolverError
from mhdc_core.stats.solver.compiled import compiled

SOFT = np.random.default_rng(0).normal(0.15, 1, (50, 6))


def test_a_level_is_reweighted_to_its_target_share():
    found = calibrate([0.5, -0.5, -0.5, -0.5])
    np.testing.assert_allclose(found.weights, [1 / 2, 1 / 6, 1 / 6, 1 / 6])
    assert found.effective_size == pytest.approx(3)


def test_design_weights_count_like_repeated_rows():
    counts = np.arange(50) % 3 + 1
    repeated = calibrate(soft=np.repeat(SOFT, counts, axis=0), tolerance=0.05).weights
    expected = np.bincount(np.repeat(np.arange(50), counts), repeated)
    np.testing.assert_allclose(calibrate(soft=SOFT, tolerance=0.05, design_weights=counts).weights, expected)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.DataFrame, np.ndarray.tolist, np.asfortranarray])
def test_any_array_like_serves(convert):
    expected = calibrate(soft=SOFT, tolerance=0.05).weights
    np.testing.assert_allclose(calibrate(soft=convert(SOFT), tolerance=0.05).weights, expected)


def test_zero_tolerance_is_exact_and_infinite_tolerance_is_no_constraint():
    found = calibrate(soft=SOFT, tolerance=[0, 0, *[np.inf] * 4])
    np.testing.assert_allclose(found.weights, calibrate(SOFT[:, :2]).weights)


@pytest.mark.parametrize("installed", [cp.installed_solvers(), ["CLARABEL"]])
def test_the_reference_solver_agrees(installed, monkeypatch):
    monkeypatch.setattr(cp, "installed_solvers", lambda: installed)
    arguments = (SOFT[:, :2], SOFT[:, 2:], 0.05)
    found = calibrate(*arguments, solver="cvxpy")
    np.testing.assert_allclose(50 * found.weights, 50 * calibrate(*arguments).weights, rtol=0, atol=1e-5)
    for solver in ("native", "cvxpy"):
        with pytest.raises(InfeasibleError, match="Widen the tolerance"):
            calibrate(soft=SOFT + 5, tolerance=0.1, solver=solver)


def test_a_reference_solver_that_stops_early_is_named(monkeypatch):
    solve = cp.Problem.solve

    def briefly(self, solver, **options):
        return solve(self, solver=solver, **{"max_iters" if solver == "ECOS" else "max_iter": 2}, **options)

    monkeypatch.setattr(cp.Problem, "solve", briefly)
    with pytest.raises(SolverError, match=r"reference solver, (ECOS|CLARABEL)"):
        calibrate(SOFT, solver="cvxpy")


def test_a_missing_reference_solver_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(InputError, match="extra `reference`"):
        calibrate(SOFT, solver="cvxpy")


def test_loops_compile_with_nowhere_to_cache():
    # numba finds no place for the cache of a function without a file, as in a read-only install.
    function = eval("lambda value: value + 1")
    with pytest.raises(RuntimeError, match="no locator"):
        numba.njit(cache=True)(function)
    assert compiled(function)(1) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "nothing to calibrate"),
        ({"soft": SOFT}, "needs a `tolerance`"),
        ({"exact": SOFT[:9], "soft": SOFT, "tolerance": 1}, "9 rows and `soft` has 50"),
        ({"exact": [[1, 2], [3, np.nan]]}, "nan in row 1, column 1"),
        ({"exact": [1, None]}, "nan in row 1"),
        ({"exact": [1, -1e200]}, "under 1e.150"),
        ({"exact": np.ma.masked_equal([1, -1, 9], 9)}, "masked"),
        ({"exact": ["1", "-1"]}, "real numbers"),
        ({"exact": [[1, 2], [3]]}, "rectangular"),
        ({"exact": [1j, -1]}, "real numbers"),
        ({"exact": []}, "row per observation"),
        ({"exact": np.ones((2, 2, 2))}, "row per observation"),
        ({"soft": SOFT, "tolerance": -1}, "negative or missing"),
        ({"soft": SOFT, "tolerance": np.nan}, "negative or missing"),
        ({"soft": SOFT, "tolerance": [1, 2]}, "6 columns"),
        ({"exact": [1, -1], "design_weights": [1, 0]}, "0.0 in row 1"),
        ({"exact": [1, -1], "design_weights": [1]}, "each of the 2 rows"),
        ({"exact": [1, -1], "solver": "ecos"}, "no solver 'ecos'"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        calibrate(**arguments)
