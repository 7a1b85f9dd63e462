import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mhdc_core.data.formula import limits, nodes
from mhdc_core.data.formula.coding import code, product_name
from mhdc_core.data.formula.parser import parse_covariate, parse_expression, parse_formula
from mhdc_core.data.formula.terms import expand
from mhdc_core.errors import InputError

LEVELS = {"g": ("a", "b", "c"), "h": ("u", "v")}


def names(formula):
    side = expand(parse_formula(formula)[1], "The formula")
    coded = [product_name(each) for _, products in code(side, LEVELS, "It", 500) for each in products]
    return ["Intercept"] * side.intercept + coded


@pytest.mark.parametrize(
    ("right", "expected"),
    [
        ("1", "Intercept"),
        ("0 + a", "a"),
        ("a - 1", "a"),
        ("-1 + a", "a"),
        ("a:b + c + a + a", "Intercept c a a:b"),
        ("b + a:b + b:a", "Intercept b b:a"),
        ("a*b*c - a:b:c", "Intercept a b c a:b a:c b:c"),
        ("(a + b + c)^2 - 1", "a b c a:b a:c b:c"),
        ("(a + b):(c + d)", "Intercept a:c a:d b:c b:d"),
        ("a*b:c", "Intercept a b:c a:b:c"),
        ("g", "Intercept g[b] g[c]"),
        ("0 + x + g + h", "x g[a] g[b] g[c] h[v]"),
        ("g*h", "Intercept g[b] g[c] h[v] g[b]:h[v] g[c]:h[v]"),
        ("g*x", "Intercept g[b] g[c] x g[b]:x g[c]:x"),
        ("x:h", "Intercept x:h[u] x:h[v]"),
        ("h + h:g", "Intercept h[v] h[u]:g[b] h[v]:g[b] h[u]:g[c] h[v]:g[c]"),
        ("0 + h:g", "h[u]:g[a] h[v]:g[a] h[u]:g[b] h[v]:g[b] h[u]:g[c] h[v]:g[c]"),
    ],
)
def test_terms_follow_r(right, expected):
    assert names(f"y ~ {right}") == expected.split()


def test_terms_have_one_spelling():
    assert names("y~lag( T,3 )+I(lag(lag(T),2)**2.0)+`a b`+`PM2.5`+I(a>1&!b)+lag(T,3)+lag(z,0)")[1:] == [
        "lag(T, 3)",
        "I(lag(T, 3)^2)",
        "`a b`",
        "PM2.5",
        "I(a > 1 and not b)",
        "z",
    ]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x^2", r"I\(x\^2\)"),
        ("y ~ (x)^2", r"I\("),
        ("y ~ a/b", r"I\(a/b\)"),
        ("y ~ x > 2", r"I\(x > 2\)"),
        ("y ~ 2*x", r"inside I\(\)"),
        ("y x", "needs a response"),
        ("~ x", "needs a response"),
        ("y ~ x +", "it ends where"),
        ("y ~ wind speed", "backticks"),
        ("y ~ `x", "never closed"),
        ("y ~ lg(x)", 'Did you mean "l[ao]g"'),
        ("y ~ factor(x)", "Did you mean C"),
        ("y ~ lag(x, -1)", "whole number"),
        ("y ~ lag(x, 1.5)", "whole number"),
        ("y ~ lag(x, 10001)", "limit is 10,000"),
        ("y ~ I(x = 1)", "Compare with =="),
        ("y ~ I(1 < x < 2)", "chained"),
        ("y ~ 'x'", "backticks"),
        ("y ~ I(C(x) + 1)", "whole term"),
        ("y ~ __import__('os')", "no function"),
        pytest.param("y ~ " + "(" * 5000 + "x" + ")" * 5000, "nested", id="parentheses"),
        pytest.param("y ~ " + "-" * 5000 + "x", "nested", id="signs"),
        pytest.param("y ~ " + "x" * limits.LENGTH, "characters", id="length"),
        pytest.param("y ~ " + "*".join(f"x{i}" for i in range(40)), "more than 10", id="order"),
        pytest.param("y ~ (" + "+".join(f"x{i}" for i in range(5000)) + ")^2", "20,000", id="pairs"),
    ],
)
def test_mistakes_are_explained(formula, message):
    with pytest.raises(InputError, match=message):
        names(formula)


def test_a_right_side_may_list_thousands_of_names():
    _, right = parse_formula("y ~ " + " + ".join(f"x{i}" for i in range(5000)))
    assert len(expand(right, "It").terms) == 5000


@pytest.mark.parametrize("name", ["O3 [ug/m3]", "Date/time", "a-b", "=1+1", "pi", "2014", "Temp (C)", "a`b"])
def test_an_odd_covariate_is_a_column(name):
    node = parse_covariate(name)
    assert (node.kind, node.value) == ("column", name)


@settings(derandomize=True, deadline=None)
@given(st.text(min_size=1))
def test_any_name_survives_its_label(name):
    assert parse_expression(nodes.column(name).label, "It").value == name


PIECES = [*"xg012.+-*/:^(),~`'\"\\<! ", "I(", "C(", "lag(", "log(", "==", " and ", "1e999", "²"]


@settings(derandomize=True, deadline=None, max_examples=400)
@given(st.one_of(st.text(), st.lists(st.sampled_from(PIECES), max_size=10).map("".join)))
def test_any_text_is_an_input_error_or_reads_back_the_same(text):
    try:
        right = parse_formula(f"y ~ {text}")[1]
    except InputError:
        return
    assert parse_formula(f"y ~ {right.label}")[1] == right
    with contextlib.suppress(InputError):
        names(f"y ~ {text}")
