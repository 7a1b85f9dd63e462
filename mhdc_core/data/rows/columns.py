"""The terms and the stored features that a parsed plan defines, once the categories' levels are known."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from mhdc_core.data.formula import limits, nodes
from mhdc_core.data.formula.coding import Levels, Product, code, numeric_columns
from mhdc_core.data.formula.nodes import Node
from mhdc_core.data.formula.terms import RightSide
from mhdc_core.data.rows.errors import TargetRowsError
from mhdc_core.data.rows.parsed_plan import ParsedPlan, check_features
from mhdc_core.data.transforms.missing import indicator_of
from mhdc_core.errors import InputError
from mhdc_core.stats.sample import Category, Covariate

_Key: TypeAlias = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class FeatureSet:
    """Some stored features, and the squares of some others, by their stored places."""

    stored: frozenset[int] = frozenset()
    squares: frozenset[int] = frozenset()

    def __or__(self, other: "FeatureSet") -> "FeatureSet":
        return FeatureSet(self.stored | other.stored, self.squares | other.squares)

    def __sub__(self, other: "FeatureSet") -> "FeatureSet":
        """Removing a feature removes its square too."""
        return FeatureSet(self.stored - other.stored, self.squares - other.squares - other.stored)


@dataclass(frozen=True, eq=False)
class ModelColumns:
    """`squarable` are the stored features that get a square unless the target shows them to be indicators.

    `plain` maps each stored feature that is simply a column of the table to that column's name.
    `pairs` holds (j, a, b) for each stored feature j that is the product of two plain ones.
    """

    terms: tuple[Product, ...]
    stored: tuple[Product, ...]
    plain: dict[int, str]
    pairs: tuple[tuple[int, int, int], ...]
    covariates: tuple[Covariate, ...]
    squarable: tuple[int, ...]
    ratio: tuple[FeatureSet, ...]
    outcome: tuple[FeatureSet, ...]
    basis: FeatureSet


@lru_cache(maxsize=16)
def columns_of(parsed: ParsedPlan, categories: tuple[Category, ...]) -> ModelColumns:
    levels = {category.name: category.levels for category in categories}
    terms = _terms(parsed.formula, levels)
    store = _StoredFeatures(levels)
    indicators = [each for each in map(indicator_of, parsed.covariates) if each.label in levels]
    covariates = tuple(store.covariate(node) for node in (*parsed.covariates, *indicators))
    balanced = FeatureSet(frozenset(range(len(store.products))))
    if parsed.squares:
        store.allow_squares(parsed.covariates)
    predictive = store.select(parsed.formula, "The formula", balanced, implied=True)
    predictive |= FeatureSet(squares=frozenset(store.squarable.values()))

    ratio = tuple(store.select(side, "[models] ratio", balanced) for side in parsed.ratio)
    outcome = tuple(store.select(side, "[models] outcome", predictive) for side in parsed.outcome)
    basis = predictive
    for model in outcome:
        basis |= model
    if parsed.basis is not None:
        basis = store.select(parsed.basis, "[models] basis", basis)
    check_features(len(store.products) + len(store.squarable))
    plain = {
        place: node.value
        for place, ((node, level), *others) in enumerate(store.products)
        if node.kind == "column" and level is None and not others
    }
    return ModelColumns(
        terms=terms,
        stored=tuple(store.products),
        plain=plain,
        pairs=_pairs(store.products, plain),
        covariates=covariates,
        squarable=tuple(store.squarable.values()),
        ratio=ratio or (balanced,),
        outcome=outcome or (predictive,),
        basis=basis,
    )


def _terms(formula: RightSide, levels: Levels) -> tuple[Product, ...]:
    products: list[Product] = [()] if formula.intercept else []
    for term, coded in code(formula, levels, "The formula", limits.TERMS):
        if not coded:
            single = next(factor.label for factor in term if len(levels.get(factor.label, ())) == 1)
            raise TargetRowsError(
                f"{single} has only one level among the target's rows, so it has no effect to estimate. "
                "Take it out of the formula."
            )
        products += coded
    return tuple(products)


def _pairs(products: Sequence[Product], plain: Mapping[int, str]) -> tuple[tuple[int, int, int], ...]:
    places = {_key(products[place])[0]: place for place in plain}
    return tuple(
        (place, places[key[0]], places[key[1]])
        for place, key in enumerate(map(_key, products))
        if len(key) == 2 and key[0] in places and key[1] in places
    )


def _key(product: Product) -> _Key:
    """The same for any two spellings of a column: a:b, b:a and I(a * b), or g[x] and C(g)[x]."""
    parts = []
    for node, level in product:
        inner, steps = nodes.unlag(nodes.bare(node))
        if level is not None:
            parts.append((nodes.lag(inner.parts[0] if inner.calls("C") else inner, steps).label, level))
        elif (base := nodes.squared(node)) is not None:
            parts += [(base.label, "")] * 2
        elif not steps and set(inner.operators) == {"*"}:
            parts += [(part.label, "") for part in inner.parts]
        else:
            parts.append((nodes.bare(node).label, ""))
    return tuple(sorted(parts))


class _StoredFeatures:
    """The stored features, each once, in the order in which they are first asked for."""

    def __init__(self, levels: Levels) -> None:
        self._levels = levels
        self._places: dict[_Key, int] = {}
        self.products: list[Product] = []
        self.squarable: dict[Node, int] = {}

    def _add(self, product: Product) -> int:
        place = self._places.setdefault(_key(product), len(self.products))
        if place == len(self.products):
            self.products.append(product)
            check_features(len(self.products))
        return place

    def _alone(self, node: Node) -> list[Product]:
        levels = self._levels.get(node.label)
        if levels is None:
            return [(column,) for column in numeric_columns(node)]
        return [((node, level),) for level in (levels if len(levels) > 2 else levels[1:])]

    def covariate(self, node: Node) -> Covariate:
        places = np.array([self._add(product) for product in self._alone(node)], dtype=np.int64)
        places.flags.writeable = False
        return Covariate(node.label, places, self._levels.get(node.label, ()))

    def allow_squares(self, variables: Iterable[Node]) -> None:
        for node in variables:
            if node.label not in self._levels and _key(((node, None),) * 2) not in self._places:
                self.squarable[node] = self._add(((node, None),))

    def _square(self, product: Product) -> int | None:
        """The place of x, if the product is the square of a squarable x."""
        base = nodes.squared(product[0][0]) if len(product) == 1 else None
        return None if base is None else self.squarable.get(nodes.unscaled(base))

    def _products(self, side: RightSide, what: str) -> list[Product]:
        products: list[Product] = []
        for term, coded in code(side, self._levels, what, limits.FEATURES):
            products += self._alone(nodes.unscaled(term[0])) if len(term) == 1 else coded
        return products + [product for node in side.offsets for product in self._alone(nodes.unscaled(node))]

    def select(self, side: RightSide, what: str, default: FeatureSet, implied: bool = False) -> FeatureSet:
        """The features of a right-hand side, with `default` if it has a `.` or one is `implied`."""
        start = default - self._removed(side, what) if side.default else FeatureSet()
        if implied:
            start = default
        products = self._products(side, what)
        stored = {*start.stored, *(self._add(each) for each in products if self._square(each) is None)}
        squares = set(start.squares)
        for product in products:
            if (base := self._square(product)) is None:
                continue
            # The square of a standardised x stands for x² only where x is in the model too.
            if base in stored:
                squares.add(base)
            else:
                stored.add(self._add(product))
        return FeatureSet(frozenset(stored), frozenset(squares))

    def _removed(self, side: RightSide, what: str) -> FeatureSet:
        stored, squares = set(), set()
        for term in side.removed:
            products = self._products(RightSide((term,), True, False, ()), what)
            bases = {base for each in products if (base := self._square(each)) is not None}
            places = {self._places[key] for key in map(_key, products) if key in self._places}
            if products and not bases and not places:
                name = ":".join(factor.label for factor in term)
                raise InputError(f'{what} subtracts {name}, which "." does not hold. Check its spelling.')
            squares |= bases
            stored |= places
        return FeatureSet(frozenset(stored), frozenset(squares))
