"""The formula and the family: from --formula, or from the column that only the sources have."""

from collections.abc import Sequence
from dataclasses import dataclass

from mhdc._init.contents import ENOUGH_ROWS, SiteContents, is_zero_or_one
from mhdc_core.data.formula import nodes, parser
from mhdc_core.data.formula.nodes import Node
from mhdc_core.data.tables.labels import level_order
from mhdc_core.errors import InputError
from mhdc_core.wording import excerpt, like_column, listing

_YES_NO = ({"yes", "no"}, {"y", "n"}, {"t", "f"})


@dataclass(frozen=True)
class FormulaChoice:
    """`measured` names the columns that only the response uses, and `terms` those of the right-hand side."""

    formula: str
    guessed: bool
    logistic: bool
    measured: tuple[str, ...]
    terms: tuple[str, ...]
    lagged: bool


def choose_model(formula: str | None, target: SiteContents, sources: Sequence[SiteContents]) -> FormulaChoice:
    text = formula if formula is not None else f"{_guess_response(target, sources)} ~ 1"
    response, right = parser.parse_formula(text)
    left, terms = _names(response), _names(right)
    _require(terms, left, target, sources)
    lagged = any(steps for side in (response, right) for _, steps in nodes.leaves(side))
    lagged = lagged or any(map(nodes.reads_calendar, (response, right)))
    measured = tuple(name for name in left if name not in terms)
    return FormulaChoice(text, formula is None, _is_binary(response, sources), measured, terms, lagged)


def _names(node: Node) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for name, _ in nodes.leaves(node)))


def _values(name: str, sources: Sequence[SiteContents]) -> frozenset[str]:
    """All of the column's values, or none if some site has too many to list."""
    columns = [column for site in sources if (column := site.find(name)) and column.kind]
    values = [frozenset("01") if column.is_indicator else column.values for column in columns]
    return frozenset().union(*values) if all(values) else frozenset()


def _reads_as_binary(values: frozenset[str]) -> bool:
    return is_zero_or_one(values) or {value.casefold() for value in values} in _YES_NO


def _is_binary(response: Node, sources: Sequence[SiteContents]) -> bool:
    node = nodes.unlag(nodes.bare(response))[0]
    if node.kind == "column":
        return _reads_as_binary(_values(node.value, sources))
    return parser.is_condition(node)


def _guess_response(target: SiteContents, sources: Sequence[SiteContents]) -> str:
    sizable = [site for site in sources if site.rows >= ENOUGH_ROWS] or sources
    lacking = [name for name in sizable[0].columns if not target.holds(name)]
    candidates = [name for name in lacking if all(site.holds(name) for site in sizable)]
    # A row number or a station's name is no response, and neither is a category of many levels.
    usable = [name for name in candidates if _could_be_response(name, sizable)]
    if len(usable) != 1:
        raise _undecided(usable, target, sizable)
    column, values = nodes.column(usable[0]), _values(usable[0], sources)
    worded = any((each := site.find(usable[0])) and each.kind == "category" for site in sizable)
    if worded and not _reads_as_binary(values):
        level = nodes.quoted(max(values, key=level_order), '"')
        return f"I({column.label} == {level})"
    return column.label


def _could_be_response(name: str, sources: Sequence[SiteContents]) -> bool:
    kinds = {column.kind for site in sources if (column := site.find(name))} - {"constant"}
    if "category" in kinds:
        values = _values(name, sources)
        return len(values) == 2 or _reads_as_binary(values)
    return "number" in kinds


def _undecided(usable: Sequence[str], target: SiteContents, sources: Sequence[SiteContents]) -> InputError:
    if usable:
        cause = f"every source has {listing(usable)}, and the target {target.name} has none of them"
    else:
        cause = (
            "no column of numbers, or of two values, is at every source and absent or empty at the target "
            f"{target.name}"
        )
        usable = [
            name
            for name in sources[0].columns
            if all(site.holds(name) for site in sources) and _could_be_response(name, sources)
        ]
        cause += f". The sources share {listing(usable, 40)}" if usable else ". The target's file comes first"
    return InputError(
        f"Cannot tell which column is the response: {cause}. Nothing was written. Name it with --formula, "
        'as in --formula "y ~ 1" for the mean of y, or --formula "y ~ x1 + x2".'
    )


def _require(
    terms: Sequence[str], response: Sequence[str], target: SiteContents, sources: Sequence[SiteContents]
) -> None:
    problems = []
    for name in dict.fromkeys([*response, *terms]):
        sites = [target, *sources] if name in terms else sources
        if lacking := [site for site in sites if site.find(name) is None]:
            where = listing([site.name for site in lacking], 5)
            problems.append(
                f"There is no column {excerpt(name)} at {where}.{like_column(name, lacking[0].columns)}"
            )
    if problems:
        raise InputError(
            f"{' '.join(problems)} Nothing was written. Correct --formula, or leave out the files that lack "
            "its columns. If a site has another name for one, start from a formula without it, and then "
            "give that name under [columns]."
        )
