"""R's algebra of terms: from the right-hand side of a formula to a list of interactions."""

from dataclasses import dataclass
from typing import NoReturn, TypeAlias

from mhdc_core.data.formula import limits, nodes
from mhdc_core.data.formula.nodes import Node
from mhdc_core.data.formula.parser import check_value
from mhdc_core.errors import InputError
from mhdc_core.wording import excerpt

# The factors of one interaction.
Term: TypeAlias = tuple[Node, ...]
# An ordered set of terms, each the set of its factors' places in the order of first mention.
_Terms: TypeAlias = dict[frozenset[int], None]

_WORK = 25 * limits.FEATURES


@dataclass(frozen=True)
class RightSide:
    """`terms` are in R's order. `default` says that `.` was added, less the terms in `removed`.

    `offsets` are the arguments of its offset()s, which are not among the terms.
    """

    terms: tuple[Term, ...]
    intercept: bool
    default: bool
    removed: tuple[Term, ...]
    offsets: tuple[Node, ...] = ()

    @property
    def factors(self) -> list[Node]:
        """Each expression in a term or an offset, once."""
        return list(dict.fromkeys([*(factor for term in self.terms for factor in term), *self.offsets]))


def expand(node: Node, what: str) -> RightSide:
    expander = _Expander(what)
    found = expander.terms(node, top=True)
    factors = list(expander.factors)

    def listed(terms: _Terms) -> tuple[Term, ...]:
        return tuple(tuple(factors[place] for place in sorted(term)) for term in sorted(terms, key=len))

    removed = {term: None for term in expander.removed if term not in found}
    terms, offsets = [], []
    for term in listed(found):
        if not any(factor.calls("offset") for factor in term):
            terms.append(term)
        elif len(term) == 1:
            offsets.append(
                nodes.call("I", *term[0].parts) if term[0].parts[0].operators else term[0].parts[0]
            )
        else:
            raise InputError(f"{what} has an offset() in an interaction. Add it as a term of its own.")
    return RightSide(tuple(terms), expander.intercept, expander.default, listed(removed), tuple(offsets))


class _Expander:
    def __init__(self, what: str) -> None:
        self._what = what
        self._work = 0
        self.factors: dict[Node, int] = {}
        self.intercept = True
        self.default = False
        self.removed: _Terms = {}

    def _refuse(self, node: Node, problem: str) -> NoReturn:
        raise InputError(f"{self._what} has {excerpt(node.label)}, {problem}")

    def terms(self, node: Node, top: bool = False) -> _Terms:
        """`top` is false inside an interaction or a subtraction, where 0, 1 and . have no meaning."""
        if node.kind == "group":
            return self.terms(node.parts[0], top)
        if node.kind == "prefix" and node.value != "not":
            return self._sum((node.value,), node.parts, top)
        if node.kind == "chain" and node.operators[0] in ("+", "-"):
            return self._sum(("+", *node.operators), node.parts, top)
        if node.kind == "chain" and set(node.operators) <= {"*", ":"}:
            return self._product(node)
        if node.operators == ("^",):
            return self._power(node)
        if node.kind in ("chain", "prefix"):
            self._refuse(node, f"which is not a term. To compute it, write I({node.label[:60]}).")
        if node.kind in ("number", "dot"):
            if not top or node.label not in ("0", "1", "."):
                self._refuse(node, "which is not a term there. Put arithmetic inside I().")
            if node.kind == "dot":
                self.default = True
            else:
                self.intercept = node.label == "1"
            return {}
        if node not in self.factors:
            check_value(node, "The term", is_term=True)
        return {frozenset({self.factors.setdefault(node, len(self.factors))}): None}

    def _sum(self, signs: tuple[str, ...], parts: tuple[Node, ...], top: bool) -> _Terms:
        found: _Terms = {}
        for sign, part in zip(signs, parts, strict=True):
            if sign == "+":
                found.update(self.terms(part, top))
                self._check_size(len(found))
            elif top and part.label in ("0", "1"):
                self.intercept = part.label == "0"
            else:
                for term in self.terms(part):
                    found.pop(term, None)
                    if top:
                        self.removed[term] = None
        return found

    def _product(self, node: Node) -> _Terms:
        found = self.terms(node.parts[0])
        for operator, part in zip(node.operators, node.parts[1:], strict=True):
            other = self.terms(part)
            crossed = self._cross(found, other)
            found = crossed if operator == ":" else found | other | crossed
            self._check_size(len(found))
        return found

    def _power(self, node: Node) -> _Terms:
        base, exponent = node.parts
        found = first = self.terms(base)
        # R reads x^2 as x, which nobody means.
        if len(first) < 2 or not exponent.label.isdecimal() or exponent.label == "0":
            label = f"I({node.label[:60]})"
            self._refuse(node, f"but ^ crosses terms in a formula. For a power, write {label}.")
        for _ in range(min(int(exponent.label), len(first)) - 1):
            found = self._cross(found, first)
        return found

    def _cross(self, left: _Terms, right: _Terms) -> _Terms:
        self._work += len(left) * len(right) + len(left) + len(right)
        if self._work > _WORK:
            self._check_size(self._work)
        crossed: _Terms = {one | other: None for one in left for other in right}
        self._check_size(len(crossed))
        if max(map(len, crossed), default=0) > limits.ORDER:
            raise InputError(
                f"{self._what} has an interaction of more than {limits.ORDER} variables. Use fewer."
            )
        return crossed

    def _check_size(self, count: int) -> None:
        if count > limits.FEATURES:
            raise InputError(
                f"{self._what} expands to more than {limits.FEATURES:,} terms. Use fewer interactions."
            )


def term_variables(side: RightSide) -> list[Node]:
    return list(dict.fromkeys(variable for factor in side.factors for variable in nodes.variables(factor)))
