"""The tree of an expression, and what can be read off it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from mhdc_core.data.formula import limits
from mhdc_core.errors import InputError

Kind: TypeAlias = Literal["number", "text", "column", "dot", "group", "call", "prefix", "chain"]
# A column, and how many steps of the clock earlier it is read.
Leaf: TypeAlias = tuple[str, int]

NAME = r"(?:[^\W\d]|\.(?=[^\W\d]))[\w.]*"
RESERVED = frozenset({"and", "or", "not", "pi", "TRUE", "FALSE"})
CALENDAR = ("year", "season", "month", "weekday", "hour")
_PLAIN = re.compile(NAME)


@dataclass(frozen=True, slots=True)
class Node:
    """Nodes are equal when their `label`, the expression in a standard spelling, is.

    `value` is a number's or a text's value, a column's or a function's name, or a prefix operator.
    A chain joins its `parts` from left to right by `operators`, which share one precedence, so a
    sum of thousands of names is one level deep.
    """

    label: str
    kind: Kind = field(compare=False)
    value: str = field(default="", compare=False)
    parts: tuple["Node", ...] = field(default=(), compare=False)
    operators: tuple[str, ...] = field(default=(), compare=False)

    def calls(self, function: str) -> bool:
        return self.kind == "call" and self.value == function

    @property
    def is_calendar(self) -> bool:
        return self.kind == "call" and self.value in CALENDAR


def quoted(text: str, mark: str) -> str:
    return mark + text.replace("\\", "\\\\").replace(mark, "\\" + mark) + mark


def number_text(value: float) -> str:
    return repr(value + 0.0).removesuffix(".0")


def column(name: str) -> Node:
    plain = _PLAIN.fullmatch(name) and name not in RESERVED and name != "Intercept"
    return Node(name if plain else quoted(name, "`"), "column", name)


def call(function: str, *arguments: Node) -> Node:
    return Node(f"{function}({', '.join(part.label for part in arguments)})", "call", function, arguments)


def chain(parts: Sequence[Node], operators: Sequence[str]) -> Node:
    spelt = (
        (operator if operator in "^/:" else f" {operator} ") + part.label
        for operator, part in zip(operators, parts[1:], strict=True)
    )
    return Node(parts[0].label + "".join(spelt), "chain", "", tuple(parts), tuple(operators))


def lag(node: Node, steps: int) -> Node:
    """lag(node, steps), in which a lag of a lag is one lag."""
    node, earlier = unlag(node)
    steps += earlier
    if steps > limits.LAG:
        raise InputError(
            f"{node.label} is lagged by {steps:,} steps, and the limit is {limits.LAG:,}. Use a shorter lag."
        )
    return call("lag", node, Node(str(steps), "number", str(steps))) if steps else node


def unlag(node: Node) -> tuple[Node, int]:
    return (node.parts[0], int(node.parts[1].value)) if node.calls("lag") else (node, 0)


def column_behind(node: Node) -> str | None:
    """The column of which the node is a lag, a C(), both or neither."""
    node = unlag(node)[0]
    if node.calls("C"):
        return column_behind(node.parts[0])
    return node.value if node.kind == "column" else None


def walk(node: Node) -> Iterator[Node]:
    yield node
    for part in node.parts:
        yield from walk(part)


def leaves(node: Node, shift: int = 0) -> Iterator[Leaf]:
    """Every cell that the expression needs in order to have a value."""
    node, steps = unlag(node)
    if node.kind == "column":
        yield node.value, shift + steps
    for part in node.parts:
        yield from leaves(part, shift + steps)


def curve_width(node: Node) -> int:
    """The columns of an ns() or a poly(). Zero for any other expression."""
    return int(node.parts[1].value) if node.calls("ns") or node.calls("poly") else 0


def reads_calendar(node: Node) -> bool:
    return any(each.is_calendar for each in walk(node))


def variables(node: Node) -> Iterator[Node]:
    """The columns, lags, C()s and calendar functions of which the expression is a function."""
    if node.kind == "column" or node.calls("lag") or node.calls("C") or node.is_calendar:
        yield node
    else:
        for part in node.parts:
            yield from variables(part)


def bare(node: Node) -> Node:
    """The expression without the parentheses and I()s around it."""
    while node.kind == "group" or node.calls("I"):
        node = node.parts[0]
    return node


def unscaled(node: Node) -> Node:
    """The expression without any change of origin or units, which standardising would undo."""
    while True:
        node = bare(node)
        if node.calls("scale") or (node.kind == "prefix" and node.value != "not"):
            node = node.parts[0]
        elif (inner := _rescaled(node)) is not None:
            node = inner
        else:
            return call("I", node) if node.kind in ("chain", "prefix") else node


def _rescaled(node: Node) -> Node | None:
    """x, if the node adds numbers to x or multiplies it by them."""
    if node.kind != "chain" or node.operators[0] not in "+-*/":
        return None
    varying = [
        (operator, part)
        for operator, part in zip(("*", *node.operators), node.parts, strict=True)
        if part.kind != "number" or float(part.value) == 0
    ]
    return varying[0][1] if len(varying) == 1 and varying[0][0] != "/" else None


def squared(node: Node) -> Node | None:
    """x, if the expression is x^2 or x * x."""
    node = bare(node)
    if node.operators == ("^",) and node.parts[1].label == "2":
        return node.parts[0]
    if node.operators == ("*",) and node.parts[0] == node.parts[1]:
        return node.parts[0]
    return None
