"""An analyst who knows every covariate of a site, and solves its audit log for the responses.

Each reply that is linear in the response becomes equations a·y = b. It takes the analyst's own requests, and
the core's code for building columns, but nothing from the site's policy. It does not read the lasso's
coefficients or the calibrated sums, whose weights depend on the responses.
"""

import sqlite3
from collections import defaultdict
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from mhdc_core.data.rows import build_source, design_of
from mhdc_core.protocol import messages as m
from mhdc_core.stats.links import LINKS
from mhdc_core.stats.site_rows import SiteRows
from mhdc_core.stats.tuning import ModelOptions
from mhdc_core.study.equation import equation_of
from mhdc_net.tasks import Reply, Task


@dataclass(frozen=True)
class Sums:
    """weights @ response[rows] = values. `kind` names the reply that gave them."""

    kind: str
    response: str
    rows: np.ndarray
    weights: np.ndarray
    values: np.ndarray


def read_log(log, tasks, known, joins):
    """`tasks` has each task's bytes by its id. `known` has each run's table and the numbers of its rows.

    A table's responses are made up, and only tell which rows have one. The log does not say which time
    blocks were joined, so the analyst is granted that in `joins`, by `join_key`.
    """
    with closing(sqlite3.connect(log)) as database:
        entries = database.execute("SELECT run, task, reply FROM releases ORDER BY entry").fetchall()
    rows, job = {}, {}
    for run, task, reply in entries:
        answers = Reply.decode(reply).answers
        for request, answer in (
            zip(Task.decode(tasks[task]).requests, answers, strict=True) if answers else ()
        ):
            table, numbers = known[run]
            key = run, job.get(run)
            match request, answer:
                case m.SelectJob(number), _:
                    job[run] = number
                case m.DescribeSource(), m.SourceProfile():
                    rows[key] = _rows(table, request.plan, request.coordinates)
                case m.DescribeTarget(), m.TargetProfile(labelled=labelled) if labelled:
                    rows[key] = _rows(table, request.plan, answer.coordinates)
            if key in rows:
                own = rows[key]
                for kind, weights, values in _equations(own, request, answer, joins):
                    yield Sums(kind, own.design.response, numbers[own.sample.position], weights, values)


def _rows(table, plan, coordinates):
    design = design_of(plan, coordinates.layout)
    sample = build_source(table, replace(plan, labelled=False), coordinates.layout)
    equation = equation_of(plan, design, coordinates)
    return SiteRows(plan.tuning, ModelOptions(0, False, {}), design, coordinates, equation, sample)


def _equations(rows, request, answer, joins):
    z, mean = rows.z, LINKS[rows.equation.link].mean
    terms = z.T * rows.weights
    match request, answer:
        case _, m.SourceProfile(failure=""):
            yield "own fit", terms, terms @ mean(z @ answer.own_fit)
        case _, m.Models():
            yield "mean", rows.weights[None], np.array([answer.centre])
            for model in (each for each in answer.outcome if not each.penalty):
                column = rows.features.take(model.score.index).T * rows.weights
                yield "line", column, column @ rows.evaluate(model.score)
        case m.SumInfluence((m.Evaluate((), point),)), m.InfluenceSums() if answer.blocks is not None:
            for inside, sums in zip(_members(rows, answer.blocks, joins), answer.block_sums, strict=True):
                centred = terms * (inside - rows.weights @ inside)
                yield "score by block", centred, sums / rows.size + centred @ mean(z @ point.beta)
        case _, m.ModelComparison(own=own) if own and rows.equation.link == "identity":
            yield "compared fit", terms, terms @ z @ own.value
            if own.blocks is not None:
                expected = request.model.predict(rows) + z @ (own.value - answer.modelled)
                for inside, sums in zip(_members(rows, own.blocks, joins), own.block_sums, strict=True):
                    yield "comparison by block", terms * inside, terms @ z @ sums + terms * inside @ expected


def join_key(rows, labels):
    return rows.z.tobytes(), labels.tobytes()


def _members(rows, labels, joins):
    """A short block is taken to be summed with the one before, which is not always so."""
    block = joins.get(join_key(rows, labels), rows.block)
    place = np.maximum(np.searchsorted(labels, block, side="right") - 1, 0)
    return place == np.arange(len(labels))[:, None]


def solve(all_sums, count):
    """For each response: every row's leverage in the span of the sums, and its least-squares value."""
    systems = defaultdict(list)
    for sums in all_sums:
        equations = np.zeros((len(sums.values), count + 1))
        equations[:, sums.rows], equations[:, -1] = sums.weights, sums.values
        sizes = np.linalg.norm(sums.weights, axis=1)
        live = sizes > 1e-9 * sizes.max()
        systems[sums.response].append(equations[live] / sizes[live, None])
    found = {}
    for response, parts in systems.items():
        equations = np.vstack(parts)
        left, singular, right = np.linalg.svd(equations[:, :-1], full_matrices=False)
        rank = int((singular > 1e-8 * singular[0]).sum())
        values = right[:rank].T @ (left[:, :rank].T @ equations[:, -1] / singular[:rank])
        found[response] = (right[:rank] ** 2).sum(axis=0), values
    return found


def rows_between_thresholds(all_sums):
    """Each row that alone tells two yes-or-no responses apart, with the two, found by its terms."""
    fits = [sums for sums in all_sums if sums.kind == "own fit" and ">" in sums.response]
    for first, second in combinations(fits, 2):
        if len(first.values) > 1 and np.array_equal(first.weights, second.weights):
            misses = np.abs(np.abs(first.weights.T) - np.abs(first.values - second.values)).max(axis=1)
            if len(matches := np.flatnonzero(misses < 1e-7)) == 1:
                yield first.rows[matches[0]], first.response, second.response
