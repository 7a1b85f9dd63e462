"""R's treatment coding: from terms and the categories' levels to columns."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import TypeAlias

from mhdc_core.data.formula.nodes import Node, curve_width
from mhdc_core.data.formula.terms import RightSide, Term
from mhdc_core.errors import InputError

# A number, or with a level, the indicator of that level. The columns of a curve are levels "1", "2", ...
Factor: TypeAlias = tuple[Node, str | None]
# One column: the product of its factors. The intercept has none.
Product: TypeAlias = tuple[Factor, ...]
# A category's levels, the reference first, by its label.
Levels: TypeAlias = Mapping[str, tuple[str, ...]]


def product_name(product: Product) -> str:
    names = (node.label if level is None else f"{node.label}[{level}]" for node, level in product)
    return ":".join(names) or "Intercept"


def numeric_columns(node: Node) -> list[Factor]:
    """The columns of an expression that is no category: several for a curve, and otherwise itself."""
    return [(node, str(k + 1)) for k in range(curve_width(node))] or [(node, None)]


def code(side: RightSide, levels: Levels, what: str, limit: int) -> Iterator[tuple[Term, list[Product]]]:
    """Each term with its columns.

    A category loses its reference level where the rest of the term lies within an earlier term.
    Without an intercept, the first category keeps it.
    """
    earlier: dict[Node, list[Term]] = defaultdict(list)
    spans_constant = side.intercept
    total = int(side.intercept)
    for term in side.terms:
        choices: list[list[Factor]] = []
        for factor in term:
            if factor.label not in levels:
                choices.append(numeric_columns(factor))
                continue
            rest = set(term) - {factor}
            fewest = min((earlier[other] for other in rest), key=len, default=[()])
            contrast = spans_constant and any(rest.issubset(other) for other in fewest)
            spans_constant = True
            choices.append([(factor, level) for level in levels[factor.label][int(contrast) :]])
        for factor in term:
            earlier[factor].append(term)
        total += math.prod(map(len, choices))
        if total > limit:
            raise InputError(
                f"{what} expands to more than {limit:,} columns. Use fewer terms, or merge rare levels."
            )
        # The first factor varies fastest.
        yield term, [product[::-1] for product in itertools.product(*reversed(choices))]
