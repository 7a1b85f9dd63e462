"""`[missing] keep`: the indicators that the target chooses, and a site's features with their gaps filled."""

from collections.abc import Mapping, Sequence

import numpy as np

from mhdc_core.arrays import Flags, Floats, Ints
from mhdc_core.data.formula import nodes
from mhdc_core.data.formula.nodes import Node
from mhdc_core.data.rows.errors import TargetRowsError
from mhdc_core.data.rows.parsed_plan import ParsedPlan
from mhdc_core.data.rows.selection import Rows
from mhdc_core.data.rows.values import MISSING, MISSING_LEVELS, Values
from mhdc_core.stats.features import Features
from mhdc_core.stats.filling import Filled, fill
from mhdc_core.stats.sample import Category
from mhdc_core.wording import listing

_FEWEST_VALUES = 10
_LEAST_SHARE = 0.05


def fewest_values(min_count: int) -> int:
    """The rows that a fill, or either side of an indicator, must rest on."""
    return max(min_count, _FEWEST_VALUES)


def indicator_of(node: Node) -> Node:
    return nodes.call(MISSING, node)


def count_missing(parsed: ParsedPlan, rows: Rows) -> dict[str, int]:
    """The values that each column lacks, at the shortest lag at which it lacks any."""
    counts, values = dict[str, int](), rows.values()
    for name, steps in sorted(parsed.fillable):
        if name not in counts and (count := rows.counted(np.isnan(values.raw(name, steps)))):
            counts[name] = count
    return counts


def require_values(parsed: ParsedPlan, values: Values, least: int) -> None:
    """Raise if the target has too few values of a covariate to fill the rest from."""
    present = {leaf: np.count_nonzero(~np.isnan(values.raw(*leaf))) for leaf in sorted(parsed.fillable)}
    if scarce := [leaf for leaf, count in present.items() if count < min(least, len(values.rows))]:
        names = [nodes.lag(nodes.column(name), steps).label for name, steps in scarce]
        raise TargetRowsError(
            f"The target {values.cells.site} has fewer than {least} values of {listing(names, 5)}, too few "
            "to fill the rest from. Take such a column out of [covariates], or widen where and the period."
        )


def choose_indicators(parsed: ParsedPlan, values: Values, least: int) -> tuple[Category, ...]:
    """One for each covariate, lags apart, that many of the target's rows lack and many have.

    Covariates that are missing in nearly the same rows share the first one's.
    """
    chosen: dict[Node, Flags] = {}
    enough = max(least, _LEAST_SHARE * len(values.rows))
    for node in parsed.covariates if parsed.fillable else ():
        leaves = set(nodes.leaves(node))
        if leaves.isdisjoint(parsed.fillable) or any(steps for _, steps in leaves):
            continue
        missing = values.labels(indicator_of(node)).codes == 1
        if all(np.count_nonzero(missing != other) >= enough for other in (False, True, *chosen.values())):
            chosen[node] = missing
    return tuple(Category(indicator_of(node).label, MISSING_LEVELS) for node in chosen)


def may_be_unknown(unknown: Flags, missing: Flags) -> Flags:
    """A source's rows that lack a category, if many of its others have a level that the target lacks.

    A fill could only give them the target's levels.
    """
    return missing & bool(unknown.sum() > _LEAST_SHARE * np.count_nonzero(~missing))


def filled_features(
    stored: Floats,
    squared: Ints,
    indicators: Sequence[int],
    weights: Floats,
    counts: Mapping[str, int],
    least: int,
) -> tuple[Features, Filled]:
    """The features, from standardised columns that hold NaN. One with under `least` values is left at zero.

    A square is filled as a column of its own, since the square of a fill would be too small.
    """
    values = np.empty((len(stored), stored.shape[1] + len(squared)), order="F")
    values[:, : stored.shape[1]] = stored
    values[:, stored.shape[1] :] = stored[:, squared] ** 2 - 1
    lacking = np.count_nonzero(~np.isnan(values), axis=0) < min(least, len(values))
    values[:, lacking] = 0
    used = ~lacking
    used[list(indicators)] = False
    holes = fill(values, weights, used)
    return Features([values], squared[:0]), Filled(holes, dict(counts), lacking)
