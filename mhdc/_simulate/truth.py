"""The target's true coefficients, for a population that can only be drawn from."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from scipy import special

from mhdc._simulate.design import TrueCoefficients
from mhdc._simulate.fits import fit_own
from mhdc_core.arrays import Floats
from mhdc_core.data.rows import build_source, build_target, columns_read, design_of
from mhdc_core.data.rows.parsed_plan import parse_plan
from mhdc_core.data.tables import ArrayTable
from mhdc_core.errors import InputError
from mhdc_core.study.plan import Plan

_BATCHES = 20
_SEED = 20_251_204
# How many Monte Carlo errors from the large draw show that a stated truth is wrong.
_CONTRADICTION = 6
_LINKS = {"linear": np.positive, "logistic": special.logit, "poisson": np.log}


@dataclass(frozen=True)
class Batch:
    """Rows of the whole target population, the response last; its mean in each, and its family.

    `moments` is E(1, X)(1, X)' for the normal variables X, which are the columns `normal`.
    """

    names: list[str]
    matrix: Floats
    mean: Floats
    family: str
    normal: list[int]
    moments: Floats

    def table(self, response: Floats | None = None) -> ArrayTable:
        matrix = self.matrix if response is None else np.column_stack([self.matrix[:, :-1], response])
        return ArrayTable("the target's population", self.names, matrix)


def find_truth(
    plan: Plan, draw: Callable[[np.random.Generator, set[str]], Batch], stated: tuple[float, ...]
) -> TrueCoefficients:
    """By construction where there is a closed form, and else the mean of the fits to large batches.

    `draw` takes the columns that are needed. The batches are independent, so
    their spread gives the error even if their rows are not.
    """
    plan = replace(plan, cluster=None, weights=None, counts=None)
    if plan.clock is not None:
        plan = replace(plan, clock=replace(plan.clock, first_day=None, last_day=None, block=None))
    random, read = np.random.default_rng(_SEED), set(columns_read(plan))
    batch = draw(random, read)
    truth = _by_construction(batch, plan)
    if truth is None:
        truth = _from_fits(chain([batch], (draw(random, read) for _ in range(_BATCHES - 1))), plan)
    return _confirmed(stated, truth) if stated else truth


def _from_fits(batches: Iterable[Batch], plan: Plan) -> TrueCoefficients:
    found, coef, rows = set(), [], 0
    for batch in batches:
        # Where the equation is linear in y, the mean in its place gives the same root without the noise.
        table = batch.table(batch.mean if _is_linear_in_response(plan, batch) else None)
        terms, estimate = fit_own(table, plan, "paper")
        found.add(terms)
        coef.append(estimate.coef)
        rows += len(batch.mean)
    if len(found) > 1:
        raise InputError("The formula's terms differ from draw to draw. Use C() on binary variables only.")
    mean, error = np.mean(coef, axis=0), np.std(coef, axis=0, ddof=1) / np.sqrt(_BATCHES)
    return TrueCoefficients(terms, tuple(mean.tolist()), tuple(error.tolist()), "from a large draw", rows)


def _is_linear_in_response(plan: Plan, batch: Batch) -> bool:
    plain = parse_plan(plan).response.label == batch.names[-1]
    return plain and plan.equation is None and plan.family in ("linear", batch.family)


def _by_construction(batch: Batch, plan: Plan) -> TrueCoefficients | None:
    """The closed form, where the terms give the mean exactly, or both are affine in normal variables."""
    if not _is_linear_in_response(plan, batch):
        return None
    with np.errstate(all="ignore"):
        index = _LINKS[plan.family](batch.mean)
    if np.isinf(index).any():
        return None
    table = batch.table(index)
    layout, _ = build_target(table, plan)
    sample = build_source(table, plan, layout)
    assert sample.response is not None
    offset = 0.0 if sample.index_offset is None else sample.index_offset
    coef = _solve_exactly(sample.terms, sample.response - offset)
    if coef is None and plan.family == "linear" and not plan.where:
        normal = batch.matrix[:, batch.normal][sample.position]
        variables = np.column_stack([np.ones(len(normal)), normal])
        affine = _solve_exactly(variables, np.column_stack([sample.terms, sample.response]))
        if affine is not None:
            moments = affine.T @ batch.moments @ affine
            coef = _solve_exactly(moments[:-1, :-1], moments[:-1, -1])
    return None if coef is None else TrueCoefficients.exact(design_of(plan, layout).terms, coef.tolist())


def _solve_exactly(columns: Floats, values: Floats) -> Floats | None:
    """The one solution of columns · x = values, or None."""
    solution, _, rank, _ = np.linalg.lstsq(columns, values)
    exact = (np.abs(columns @ solution - values).max(axis=0) <= 1e-9 * np.abs(values).max(axis=0)).all()
    return np.asarray(solution, dtype=np.float64) if exact and rank == columns.shape[1] else None


def _confirmed(stated: tuple[float, ...], found: TrueCoefficients) -> TrueCoefficients:
    if len(stated) != len(found.terms):
        raise InputError(f"truth needs one number for each of {', '.join(found.terms)}. Or leave it out.")
    for term, given, coef, error in zip(found.terms, stated, found.coef, found.error, strict=True):
        if abs(given - coef) > _CONTRADICTION * error + 1e-6 * max(map(abs, found.coef)):
            raise InputError(
                f"truth gives {given:g} for {term}, but the population has {coef:.5g} ± {error:.2g}. "
                "Correct it, or leave it out."
            )
    return TrueCoefficients.exact(found.terms, list(stated), "as the design states")
