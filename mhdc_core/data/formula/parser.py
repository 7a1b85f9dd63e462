"""Text to a tree, with R's precedence."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, NoReturn

from mhdc_core.data.formula import limits, nodes
from mhdc_core.data.formula.categorical import fixed_levels
from mhdc_core.data.formula.nodes import Node
from mhdc_core.errors import InputError
from mhdc_core.wording import excerpt, listing, suggestion

_UNARY = ("I", "C", "scale", "log", "exp", "sqrt", "abs", "sin", "cos")
_SEVERAL = ("ns", "poly", "cut", "pmin", "pmax")
FUNCTIONS = (*_UNARY, "lag", "offset", *_SEVERAL, *nodes.CALENDAR)
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")

_TOKEN = re.compile(
    rf"""(?P<space>\s+)
    | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    | (?P<name>{nodes.NAME})
    | (?P<column>`(?:[^`\\]|\\.)*+`)
    | (?P<text>"(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+')
    | (?P<symbol>\*\*|&&|\|\||[=!<>]=|[-+*/^:~(),<>!&|.])
    | (?P<other>.)""",
    re.VERBOSE | re.DOTALL,
)
_SYNONYMS = {"**": "^", "&": "and", "&&": "and", "|": "or", "||": "or", "!": "not"}
CONSTANTS = {"pi": math.pi, "TRUE": 1.0, "FALSE": 0.0}
# Loosest first. Prefix `not` binds just outside comparisons, and a sign just inside `:`.
_LEVELS = (("or",), ("and",), COMPARISONS, ("+", "-"), ("*", "/"), (":",))
_PRECEDENCE = {operator: level for level, operators in enumerate(_LEVELS) for operator in operators}


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


class _Parser:
    def __init__(self, text: str, what: str) -> None:
        if len(text) > limits.LENGTH:
            raise InputError(
                f"{what} has {len(text):,} characters, and the limit is {limits.LENGTH:,}. "
                "List the variables under [covariates] instead."
            )
        self._text, self._what = text, what
        self._depth = 0
        self.constants: list[int] = []
        self._tokens = self._scan()
        self._next = next(self._tokens)

    def _scan(self) -> Iterator[_Token]:
        for match in _TOKEN.finditer(self._text):
            kind, text = str(match.lastgroup), match.group()
            if kind == "symbol" or text in ("and", "or", "not"):
                yield _Token("symbol", _SYNONYMS.get(text, text), match.start())
            elif kind != "space":
                yield _Token(kind, text, match.start())
        while True:
            yield _Token("end", "", len(self._text))

    def fail(self, problem: str, token: _Token | None = None) -> NoReturn:
        at = (token or self._next).start
        shown = excerpt(self._text, around=at)
        raise InputError(f"{self._what} {shown} cannot be read at character {at + 1}: {problem}")

    def _unexpected(self, expected: str) -> NoReturn:
        token = self._next
        if token.kind == "end":
            self.fail(f"it ends where {expected} should follow.")
        if token.kind == "other" and token.text in "`'\"":
            self.fail(f"this {token.text} is never closed.")
        advice = "Put a name with spaces or symbols in `backticks`."
        if token.text == "=":
            advice = "Compare with ==, and give a function's arguments without names."
        self.fail(f"expected {expected}, not {excerpt(token.text)}. {advice}")

    def _advance(self) -> _Token:
        token, self._next = self._next, next(self._tokens)
        return token

    def accept(self, symbol: str) -> bool:
        found = self._next.kind == "symbol" and self._next.text == symbol
        if found:
            self._advance()
        return found

    def _close(self) -> None:
        if not self.accept(")"):
            self._unexpected("an operator or )")

    def to_end(self) -> Node:
        node = self.expression()
        if self._next.kind != "end":
            self._unexpected("an operator")
        return node

    @contextmanager
    def _nested(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > limits.NESTING:
            self.fail(f"it is nested more than {limits.NESTING} deep. Simplify it.")
        yield
        self._depth -= 1

    def _level(self) -> int:
        return _PRECEDENCE.get(self._next.text, -1) if self._next.kind == "symbol" else -1

    def expression(self, loosest: int = 0) -> Node:
        node = self._operand()
        while (level := self._level()) >= loosest:
            parts, operators = [node], list[str]()
            while self._level() == level:
                if operators and operators[0] in COMPARISONS:
                    self.fail("comparisons cannot be chained. Write a < x and x < b.")
                operators.append(self._advance().text)
                with self._nested():
                    parts.append(self.expression(level + 1))
            node = nodes.chain(parts, operators)
        return node

    def _operand(self) -> Node:
        for operator in ("not", "-", "+"):
            if self.accept(operator):
                with self._nested():
                    inner = self.expression(_PRECEDENCE["=="]) if operator == "not" else self._operand()
                label = f"not {inner.label}" if operator == "not" else operator + inner.label
                return Node(label, "prefix", operator, (inner,))
        base = self._atom()
        if not self.accept("^"):
            return base
        with self._nested():
            return nodes.chain((base, self._operand()), ("^",))

    def _atom(self) -> Node:
        if self.accept("("):
            with self._nested():
                inner = self.expression()
            self._close()
            return Node(f"({inner.label})", "group", "", (inner,))
        if self.accept("."):
            return Node(".", "dot")
        if self._next.kind not in ("number", "name", "column", "text"):
            self._unexpected("a name or a number")
        token = self._advance()
        if token.kind == "number":
            if not math.isfinite(float(token.text)):
                self.fail("this number is too large.", token)
            spelt = nodes.number_text(float(token.text))
            return Node(spelt, "number", spelt)
        if token.kind != "name":
            value = re.sub(r"""\\([\\`'"])""", r"\1", token.text[1:-1])
            if token.kind == "column":
                return nodes.column(value)
            return Node(nodes.quoted(value, '"'), "text", value)
        if self.accept("("):
            return self._call(token)
        if token.text in CONSTANTS:
            self.constants.append(token.start)
            return Node(token.text, "number", repr(CONSTANTS[token.text]))
        return nodes.column(token.text)

    def _call(self, token: _Token) -> Node:
        function = token.text
        if function not in FUNCTIONS:
            hint = " Did you mean C?" if "factor" in function else suggestion(function, FUNCTIONS)
            known = ", ".join(FUNCTIONS)
            self.fail(f"there is no function {excerpt(function)}.{hint} The functions are {known}.", token)
        if function in nodes.CALENDAR:
            if not self.accept(")"):
                self.fail(f"{function}() takes no argument: it reads the columns under [time].", token)
            return nodes.call(function)
        with self._nested():
            arguments = [self.expression()]
            while self.accept(","):
                arguments.append(self.expression())
        self._close()
        if function == "cut":
            return self._cut(arguments, token)
        if function in ("ns", "poly"):
            most, width = limits.SPLINE if function == "ns" else limits.DEGREE, arguments[-1].label
            if len(arguments) != 2 or not width.isdecimal() or not 1 <= int(width) <= most:
                self.fail(f"write {function}(x, 3), with a whole number of columns from 1 to {most}.", token)
            return nodes.call(function, *arguments)
        if function in ("pmin", "pmax"):
            if len(arguments) < 2:
                self.fail(f"{function}() takes two arguments or more, as in {function}(x, 0).", token)
            return nodes.call(function, *arguments)
        if function != "lag":
            if len(arguments) > 1:
                self.fail(f"{function}() takes one argument.", token)
            return nodes.call(function, *arguments)
        steps = arguments[1].label if len(arguments) > 1 else "1"
        if len(arguments) > 2 or not steps.isdecimal():
            self.fail("write lag(x, k), where k is a whole number of steps back in time.", token)
        return nodes.lag(arguments[0], int(steps))

    def _cut(self, arguments: list[Node], token: _Token) -> Node:
        try:
            points = [float(part.label) for part in arguments[1:]]
        except ValueError:
            points = []
        if not points or not all(map(math.isfinite, points)) or points != sorted(set(points)):
            self.fail("write cut(x, 65, 75), with the points at which to cut as rising numbers.", token)
        if len(points) >= limits.LEVELS:
            self.fail(f"cut() makes at most {limits.LEVELS:,} levels. Use fewer points.", token)
        spelt = map(nodes.number_text, points)
        return nodes.call("cut", arguments[0], *(Node(text, "number", text) for text in spelt))


def parse_formula(text: str) -> tuple[Node, Node]:
    """The two sides of `response ~ terms`."""
    parser = _Parser(text, "The formula")
    if "~" not in text or text.lstrip().startswith("~"):
        raise InputError(f"The formula {excerpt(text)} needs a response and a ~, as in y ~ x, or y ~ 1.")
    response = parser.expression()
    if not parser.accept("~"):
        parser.fail("expected ~ after the response. Put a name with spaces or symbols in `backticks`.")
    right = parser.to_end()
    check_value(response, "The response")
    return response, right


def parse_right_side(text: str, what: str) -> Node:
    parser = _Parser(text, what)
    parser.accept("~")
    return parser.to_end()


def parse_with_constants(text: str) -> tuple[list[Node], list[int]]:
    """The one or two sides of any text, unchecked, and the characters at which its constants start."""
    parser = _Parser(text, "The text")
    parser.accept("~")
    sides = [parser.expression()]
    return [*sides, parser.to_end()] if parser.accept("~") else sides, parser.constants


def parse_expression(text: str, what: str) -> Node:
    node = _Parser(text, what).to_end()
    check_value(node, what)
    return node


# A header such as hour(UTC) or cut(mm) does not have its function's arguments, and is a column's name.
_CALLS = re.compile(
    rf"""(?<![\w.]) (?: (?:{"|".join(_UNARY)}|lag) \(
    | (?:{"|".join(_SEVERAL)}) \( [^,]*+ ,
    | (?:{"|".join(nodes.CALENDAR)}) \( \s* \) )""",
    re.VERBOSE,
)


def is_expression(entry: str) -> bool:
    """Whether an entry of [covariates] calls a function or is in backticks. Any other is a column's name."""
    return bool(_CALLS.search(entry)) or (len(entry) > 1 and entry[0] == entry[-1] == "`")


def is_condition(node: Node) -> bool:
    """Whether the expression is true or false by its form."""
    node = nodes.bare(node)
    if node.kind == "chain":
        return node.operators[0] in (*COMPARISONS, "and", "or")
    return node.kind == "prefix" and node.value == "not"


def parse_covariate(entry: str) -> Node:
    return parse_expression(entry, "The covariate") if is_expression(entry) else nodes.column(entry)


def check_value(node: Node, what: str, is_term: bool = False) -> None:
    """Refuse an expression that cannot have a value for each row, or if it `is_term`, columns."""

    def refuse(problem: str) -> NoReturn:
        raise InputError(f"{what} {excerpt(node.label)} {problem}")

    inside = list(nodes.walk(node))
    compared = {id(part) for each in inside if each.operators in (("==",), ("!=",)) for part in each.parts}
    with_text: set[int] = set()
    for each in inside:
        if texts := [part.value for part in each.parts if part.kind == "text"]:
            for part in map(nodes.bare, each.parts):
                with_text.add(id(nodes.unlag(part)[0]))
                if (levels := fixed_levels(part)) and texts[0] not in levels:
                    known = listing([excerpt(level) for level in levels], 12)
                    refuse(f"has {excerpt(texts[0])}, which is no level of {part.label}. They are {known}.")
        if each.calls("cut") and each is not nodes.unlag(node)[0] and id(each) not in with_text:
            level = excerpt(fixed_levels(each)[0])
            refuse(f"computes with cut(), a category. Use it alone, or compare it with a level, as {level}.")
        if (nodes.curve_width(each) or each.calls("offset")) and not (is_term and each is node):
            refuse(
                f"uses {each.value}(), which can only be a whole term of the formula. Use its variable here."
            )
        if each.calls("lag") and nodes.reads_calendar(each):
            refuse("lags a calendar function. Use the function itself.")
        if each.kind == "dot" or ":" in each.operators:
            refuse("uses . or : where a value is needed. Name the columns, and multiply with *.")
        if each.kind == "text" and id(each) not in compared:
            refuse("uses quoted text outside == or !=. A column's name goes in `backticks`.")
        if each.calls("C") and each is not nodes.unlag(node)[0]:
            refuse("computes with C(), which can only be a whole term. Compare the column with a level.")
    if not any(each.kind == "column" or each.is_calendar for each in inside):
        refuse("names no column. Put a name that looks like a number in `backticks`.")
