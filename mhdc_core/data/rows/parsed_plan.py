"""A plan with its texts parsed and checked: all that can be known before any data are seen."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

from mhdc_core.data.formula import limits, nodes, parser
from mhdc_core.data.formula.categorical import fixed_levels
from mhdc_core.data.formula.constants import constants_in
from mhdc_core.data.formula.nodes import Leaf, Node
from mhdc_core.data.formula.terms import RightSide, expand, term_variables
from mhdc_core.errors import InputError
from mhdc_core.stats.tuning import Tuning
from mhdc_core.study.plan import Plan, by_column
from mhdc_core.wording import excerpt, listing


@dataclass(frozen=True, eq=False)
class ParsedPlan:
    """`covariates` are the formula's variables, the listed covariates and their lags.

    factors: every expression that becomes a feature or a term, or a factor of one.
    leaves: the cells that those need, sorted.
    optional, required: those that only covariates and working models need, and the formula's and design's.
    fillable: the optional ones under `[missing] keep`, and otherwise none.
    quoted: columns that a factor compares with text.
    compared: by column, the texts with which a factor, the response or `where` compares it.
    categorical: columns that C() or [levels] makes categories, whatever they hold.
    columns: what the target reads. A source reads `response_leaves` too, which include any treatment.
    reach: the longest lag, in steps.
    constants: those that are named, each with whether it stands where no column could be meant.
    """

    response: Node
    formula: RightSide
    covariates: tuple[Node, ...]
    squares: bool
    ratio: tuple[RightSide, ...]
    outcome: tuple[RightSide, ...]
    basis: RightSide | None
    where: tuple[Node, ...]
    factors: tuple[Node, ...]
    leaves: tuple[Leaf, ...]
    optional: frozenset[Leaf]
    required: frozenset[Leaf]
    fillable: frozenset[Leaf]
    response_leaves: tuple[Leaf, ...]
    quoted: frozenset[str]
    compared: dict[str, list[str]]
    categorical: frozenset[str | None]
    columns: tuple[str, ...]
    source_columns: tuple[str, ...]
    reach: int
    constants: frozenset[tuple[str, bool]]


def parse_plan(plan: Plan) -> ParsedPlan:
    # A simulation gives each draw its own seed, and the draws should share one entry of the cache.
    return _parse(replace(plan, seed=0, tuning=Tuning(), own_keys=(), lifted_min_count=0))


def columns_read(plan: Plan) -> tuple[str, ...]:
    """Every raw column that the plan touches at a source, sorted."""
    return parse_plan(plan).source_columns


def design_columns(plan: Plan) -> tuple[str, ...]:
    return tuple(name for name in (plan.weights, plan.cluster, plan.counts) if name is not None)


def leaves_of(expressions: Iterable[Node]) -> tuple[Leaf, ...]:
    return tuple(sorted({leaf for node in expressions for leaf in nodes.leaves(node)}))


def check_features(count: int) -> None:
    if count > limits.FEATURES:
        raise InputError(
            f"The study expands to at least {count:,} columns, and the limit is {limits.FEATURES:,}. "
            "Use fewer covariates, lags or levels, or set squares = false."
        )


@lru_cache(maxsize=16)
def _parse(plan: Plan) -> ParsedPlan:
    response, formula = _formula(plan.formula)
    if formula.offsets and plan.equation is not None:
        raise InputError(f'The equation "{plan.equation}" takes no offset(). Subtract it from the response.')
    covariates = _covariates(plan, formula)
    ratio = tuple(_model(text, "[models] ratio") for text in plan.ratio_models)
    outcome = tuple(_model(text, "[models] outcome") for text in plan.outcome_models)
    basis = None if plan.basis is None else _model(plan.basis, "[models] basis")
    where = tuple(_condition(text) for text in plan.where)

    models = (*ratio, *outcome, *([basis] if basis else []))
    named = [factor for side in (formula, *models) for factor in side.factors]
    factors = tuple(dict.fromkeys([*covariates, *named, *map(nodes.unscaled, named)]))
    leaves, response_leaves = leaves_of(factors), leaves_of([response])
    used = (*leaves, *leaves_of(where))
    reach = max((steps for _, steps in (*used, *response_leaves)), default=0)
    if plan.clock is None and (reach or any(plan.lags)):
        raise InputError("Lags follow the clock, so the study needs a [time] table that names its columns.")
    if plan.clock is None and (
        dated := next(filter(nodes.reads_calendar, (response, *factors, *where)), None)
    ):
        raise InputError(
            f"{dated.label} reads the calendar, so the study needs a [time] table that names its columns."
        )
    columns = {
        *(name for name, _ in used),
        *design_columns(plan),
        *(plan.clock.columns if plan.clock else ()),
    }
    own = {name for name, _ in response_leaves}
    # I(after - before) ~ before is allowed, since the target need not have `after`.
    if own <= columns:
        raise InputError(
            f"{listing(sorted(own))} is the response, which the target never measured. "
            "Take it out of the terms, [covariates], [models], [design] and where."
        )
    if plan.treatment is not None:
        _check_treatment(plan, formula, columns | own)
        response_leaves, own = (*response_leaves, (plan.treatment, 0)), own | {plan.treatment}
    in_c = [node for node in factors if nodes.unlag(node)[0].calls("C")]
    written = [parser.parse_covariate(entry) for entry in plan.covariates]
    in_formula = leaves_of([response, *formula.factors])
    required = frozenset([*in_formula, *((name, 0) for name in design_columns(plan))])
    optional = frozenset(leaves) - required
    return ParsedPlan(
        response=response,
        formula=formula,
        covariates=covariates,
        squares=plan.squares,
        ratio=ratio,
        outcome=outcome,
        basis=basis,
        where=where,
        factors=factors,
        leaves=leaves,
        optional=optional,
        required=required,
        fillable=optional if plan.keep_missing else frozenset(),
        response_leaves=response_leaves,
        quoted=frozenset(_compared_texts(factors)),
        compared=_compared_texts((response, *where, *factors)),
        categorical=frozenset([*map(nodes.column_behind, in_c), *by_column(plan.levels)]),
        columns=tuple(sorted(columns)),
        source_columns=tuple(sorted(columns | own)),
        reach=reach,
        constants=frozenset(
            each for node in (response, *written, *factors, *where) for each in constants_in(node)
        ),
    )


def _check_treatment(plan: Plan, formula: RightSide, used: set[str]) -> None:
    if formula.factors or plan.family == "quantile" or plan.equation is not None:
        raise InputError(
            "treatment compares the arms' means, so it takes a formula such as y ~ 1, and the linear, "
            "logistic or poisson family. List other variables under [covariates], or get an effect for "
            "each group with by."
        )
    if plan.treatment in used:
        raise InputError(
            f"{plan.treatment} is the treatment, which the target need not have. Take it out of the "
            "response, [covariates], [models], [design] and where. To leave out an arm, list it under "
            "[missing] codes."
        )


def _uses(node: Node, function: str) -> bool:
    return any(each.calls(function) for each in nodes.walk(node))


def _formula(text: str) -> tuple[Node, RightSide]:
    response, right = parser.parse_formula(text)
    if _uses(response, "scale") or _uses(response, "C"):
        raise InputError(
            f"The response {excerpt(response.label)} cannot use scale() or C(), which take their values "
            'from the target. For a yes-or-no response, write I(y == "level").'
        )
    formula = expand(right, "The formula")
    if formula.default:
        raise InputError('The formula cannot use ".". Name its terms, and list the rest under [covariates].')
    if not formula.terms and not formula.intercept:
        raise InputError(f"The formula {excerpt(text)} has no terms. For a mean, write y ~ 1.")
    if len(formula.terms) > limits.TERMS:
        raise InputError(
            f"The formula has {len(formula.terms):,} terms, and the limit is {limits.TERMS:,}. "
            "Variables that only need balancing belong under [covariates]."
        )
    return response, formula


def _model(text: str, what: str) -> RightSide:
    return expand(parser.parse_right_side(text, what), what)


def _condition(text: str) -> Node:
    node = parser.parse_expression(text, "The condition")
    if _uses(node, "scale") or _uses(node, "C"):
        raise InputError(f"The condition {excerpt(text)} cannot use scale() or C(). Use the column itself.")
    return node


def _natural(node: Node) -> tuple[list[str], str]:
    """A key under which x2 comes before x10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", node.label)], node.label


def _covariates(plan: Plan, formula: RightSide) -> tuple[Node, ...]:
    lags = sorted(set(plan.lags) - {0})
    if lags and lags[0] < 0:
        raise InputError("[covariates] lags count steps back in time, so they cannot be negative.")
    check_features(len(set(plan.covariates)) * (1 + len(lags)))
    listed = sorted(
        {nodes.unscaled(parser.parse_covariate(entry)) for entry in plan.covariates}, key=_natural
    )
    lagged = [nodes.lag(node, steps) for node in listed if not nodes.reads_calendar(node) for steps in lags]
    found = dict.fromkeys([*term_variables(formula), *listed, *lagged])
    # The indicators of C(x) already say all that x does.
    for node in list(found):
        inner, steps = nodes.unlag(node)
        if inner.calls("C"):
            found.pop(nodes.lag(inner.parts[0], steps), None)
    return tuple(found)


def _compared_texts(expressions: Iterable[Node]) -> dict[str, list[str]]:
    """By column, the texts with which these expressions compare it."""
    found: dict[str, list[str]] = {}
    for node in (node for expression in expressions for node in nodes.walk(expression)):
        if any(fixed_levels(nodes.bare(part)) for part in node.parts):
            continue
        for text in (part.value for part in node.parts if part.kind == "text"):
            for name, _ in nodes.leaves(node):
                found.setdefault(name, []).append(text)
    return found
