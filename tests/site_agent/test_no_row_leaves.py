"""Whatever ordinary studies are run, the audit log cannot be solved for any row's response."""

from collections import Counter
from dataclasses import dataclass
from math import inf

import numpy as np
import pytest

from mhdc_core.stats.inference.influence import sum_influence
from mhdc_site.policy import Policy
from tests.site_agent.log_reader import join_key, read_log, rows_between_thresholds, solve
from tests.site_agent.random_studies import ROWS, Sequence

# No budget, so that the guard alone stands between the analyst and the rows.
GUARDED = Policy(study_budget=inf, total_budget=inf)
UNGUARDED = Policy(study_budget=inf, total_budget=inf, max_leverage=1.0)


@dataclass
class Found:
    """`right` and `wrong` count the sums that were read, by kind."""

    recovered: set
    leverage: float
    right: Counter
    wrong: Counter


def true_values(response, y):
    return y if response == "y" else (y > float(response.strip("I(y>) "))).astype(float)


@pytest.fixture
def joins(monkeypatch):
    """Each row's time block in the sums that the core makes, after any joining."""
    seen = {}

    def watched(rows, *arguments):
        sums = sum_influence(rows, *arguments)
        if sums.blocks is not None and rows.joined_block is not None:
            seen[join_key(rows, sums.blocks)] = rows.joined_block
        return sums

    for module in ("sites.base", "stats.inference.model_comparison"):
        monkeypatch.setattr(f"mhdc_core.{module}.sum_influence", watched)
    return seen


def read(sequence, joins):
    """The true responses only discard sums that were misread, and confirm what is recovered."""
    y, found, usable = sequence.columns["y"], Found(set(), 0.0, Counter(), Counter()), []
    log = sequence.stations["Hill"].control.ledger.path
    for sums in read_log(log, sequence.tasks, sequence.known, joins):
        holds = np.allclose(sums.weights @ true_values(sums.response, y)[sums.rows], sums.values, 0, 1e-8)
        (found.right if holds else found.wrong)[sums.kind] += 1
        usable += [sums] if holds else []
    for response, (leverages, values) in solve(usable, ROWS).items():
        found.leverage = max(found.leverage, leverages.max())
        exact = (leverages > 1 - 1e-6) & (np.abs(values - true_values(response, y)) < 1e-3)
        found.recovered.update(np.flatnonzero(exact).tolist())
    for row, first, second in rows_between_thresholds(usable):
        if true_values(first, y)[row] != true_values(second, y)[row]:
            found.recovered.add(int(row))
    return found


# A quick sequence, and twelve long ones.
SEQUENCES = [(0, 10), *(pytest.param(seed, 50, marks=pytest.mark.slow) for seed in range(1, 13))]


@pytest.mark.parametrize(("seed", "studies"), SEQUENCES)
def test_no_response_is_recovered(tmp_path, joins, seed, studies):
    sequence = Sequence(tmp_path, seed, GUARDED).play(studies)
    found = read(sequence, joins)
    assert not found.recovered, sequence.history
    assert found.leverage <= GUARDED.max_leverage + 1e-6, sequence.history
    assert sequence.outcomes["done"] > 1
    assert found.right.total() > 2 * found.wrong.total()


@pytest.mark.parametrize(("seed", "studies"), SEQUENCES)
def test_responses_are_recovered_with_the_guard_off(tmp_path, joins, seed, studies):
    sequence = Sequence(tmp_path, seed, UNGUARDED).play(studies, until=lambda now: read(now, joins).recovered)
    assert read(sequence, joins).recovered
