"""The scores as Markdown tables, and whether they meet the goals."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from benchmarks.measure import print_table
from benchmarks.real_sites.scores import Scores, geometric_mean
from benchmarks.real_sites.tables import LABELLED_ROWS, REGRESSIONS

_METHODS = ("lc-hdc", "share-hdc", "mhdc", "transport", "transport, federated", "transport, with positions")
_LABELLED = ("labelled rows alone", "prediction-powered", "transport, labelled")
_SAMPLED = ("balance", "boosting", "mhdc", "transport")
_INTERVALS = ("mhdc", "released transport", *_METHODS[3:], *_LABELLED)


def print_scores(tables: Sequence[Scores]) -> None:
    """One kind of question, on each table."""
    print(f"## The {tables[0].question.kind}\n")
    for scores in tables:
        question = scores.question
        draws = f"{len(question.sites)} sites; draws of labelled rows at each: {question.draws}"
        print(f"- {question.table}: `{question.formula}`, {question.family}; {draws}")
    print()
    _print("RMS error over the naive fit's", tables, _METHODS, Scores.error)
    _print(f"The same, with {LABELLED_ROWS} labelled rows", tables, _LABELLED, Scores.error)
    if _has(tables, "balance"):
        _print("The same, on eight targets a table", tables, _SAMPLED, Scores.error, sampled=True)
    _print(
        "Share of 95% intervals that held the truth (`mhdc`'s is its sampling interval)",
        tables,
        _INTERVALS,
        lambda scores, name, _: _coverage([scores], name),
        ("All targets", _coverage),
    )
    if _has(tables, "released transport"):
        title = "Width over the released transport interval's"
        _print(title, tables, _INTERVALS, lambda scores, name, _: scores.width(name))
    _print_failures(tables)


def _has(tables: Sequence[Scores], name: str) -> bool:
    return any(any(scores.entries(name)) for scores in tables)


def _coverage(tables: Sequence[Scores], name: str) -> float:
    held = [share for scores in tables for share in scores.held(name)]
    return float(np.mean(held)) if held else np.nan


def _cell(value: float, failed: int = 0) -> str:
    text = "-" if np.isnan(value) else f"{value:.3f}"
    return f"{text} ({failed} failed)" if failed else text


def _print(
    title: str,
    tables: Sequence[Scores],
    names: Sequence[str],
    score: Callable[[Scores, str, list[str] | None], float],
    overall: tuple[str, Callable[[Sequence[Scores], str], float]] | None = None,
    sampled: bool = False,
) -> None:
    """The last row is the geometric mean, unless `overall` gives another."""
    columns = {}
    for name in (name for name in names if _has(tables, name)):
        chosen = [(scores, scores.question.sampled_targets if sampled else None) for scores in tables]
        values = [score(scores, name, targets) for scores, targets in chosen]
        failed = [len(scores.failures(name, targets)) for scores, targets in chosen]
        last = overall[1](tables, name) if overall else geometric_mean(values)
        columns[name] = list(map(_cell, [*values, last], [*failed, sum(failed)]))
    if columns:
        print(f"{title}\n")
        first = [*(scores.question.table for scores in tables), overall[0] if overall else "Geometric mean"]
        print_table(["Table", *columns], list(zip(first, *columns.values(), strict=True)))


def _print_failures(tables: Sequence[Scores]) -> None:
    failed = defaultdict(list)
    for scores in tables:
        for name in dict.fromkeys((*_METHODS, *_SAMPLED, *_INTERVALS)):
            for target, reason in scores.failures(name):
                failed[scores.question.table, name, reason].append(target)
    if failed:
        print("Fits that failed, and are in no score\n")
        for (table, name, reason), targets in failed.items():
            print(f"- {table}, {name}, at {', '.join(targets)}: {reason}")
        print()


def print_goals(tables: Sequence[Scores]) -> None:
    """The goals are for the means. One is met only on all of its tables, and if none of its fits failed."""
    pooled, federated, placed = _METHODS[3:]
    labelled = _LABELLED[-1]

    def error(name: str) -> float:
        return geometric_mean([scores.error(name) for scores in tables])

    width = geometric_mean([scores.width(pooled) for scores in tables])
    worst = np.max([scores.error(labelled) / scores.error("prediction-powered") for scores in tables])
    by_position = next((scores.error(placed) for scores in tables if scores.question.positions), np.nan)
    goals = [
        ("Error", pooled, error(pooled), "at most", 0.54),
        ("Error, the aim", pooled, error(pooled), "at most", 0.50),
        ("Federated error over pooled", federated, error(federated) / error(pooled), "at most", 1.05),
        ("Coverage", pooled, _coverage(tables, pooled), "at least", 0.93),
        ("Width over the released interval's", pooled, width, "at most", 0.8),
        ("Labelled: error", labelled, error(labelled), "at most", 0.32),
        ("Labelled: worst table's error over prediction-powered", labelled, worst, "at most", 1.05),
        ("Labelled: coverage", labelled, _coverage(tables, labelled), "at least", 0.93),
        ("Positions: error on kingcounty", placed, by_position, "at most", 0.25),
    ]
    rows = []
    for goal, name, value, side, limit in goals:
        failed = sum(len(scores.failures(name)) for scores in tables)
        met = not failed and (value <= limit if side == "at most" else value >= limit)
        verdict = "yes" if met else "no"
        if np.isnan(value) and not failed:
            verdict = "not measured"
        elif len(tables) < len(REGRESSIONS) and name != placed:
            verdict = "needs all six tables"
        rows.append([goal, f"{side} {limit:.2f}", _cell(value, failed), verdict])
    print("## Goals, for the means\n")
    print_table(["Goal", "Limit", "Measured", "Met"], rows)
