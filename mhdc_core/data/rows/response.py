"""A response that is written in words, and which columns are the response's."""

from dataclasses import replace

from mhdc_core.data.formula import nodes
from mhdc_core.data.formula.nodes import Node, column_behind
from mhdc_core.data.rows.parsed_plan import ParsedPlan, leaves_of
from mhdc_core.data.tables import Cells
from mhdc_core.data.tables.labels import Labels, number_in
from mhdc_core.study.plan import Plan, by_column

_PAIRS = (("TRUE", "FALSE"), ("yes", "no"), ("T", "F"), ("Y", "N"))


def with_uses(cells: Cells, parsed: ParsedPlan) -> Cells:
    """The cells, knowing enough of how the study uses them to advise only what it would accept."""
    computed = [node for node in parsed.factors if column_behind(node) is None]
    alone = {column_behind(node) for node in parsed.factors}
    operands = {name for name, _ in leaves_of([*computed, *parsed.where])}
    return replace(
        cells,
        responses=frozenset(parsed.source_columns).difference(parsed.columns),
        operands=frozenset(name for name in cells.text if name in operands or name not in alone),
    )


def code_response(cells: Cells, response: Node, plan: Plan) -> tuple[Cells, list[str]]:
    """The cells with a response of TRUE/FALSE or yes/no as 1/0, and a note that says which is 1.

    Of two levels under [levels], the second is 1.
    """
    name = nodes.bare(response).value
    if nodes.bare(response).kind != "column" or name not in cells.text:
        return cells, []
    labels = cells.text[name]
    words = [level.casefold() for level in labels.levels]
    levels = by_column(plan.levels).get(name, ())
    declared = [levels[::-1]] if len(levels) == 2 else []
    if labels.numbers and not declared and not {"yes", "no"} <= set(words):
        pair = sorted(labels.numbers.items(), key=lambda each: each[1]) if len(labels.numbers) == 2 else ()
        coding = " and ".join(f"{code:g} for {level}" for level, code in pair) or "the codes of its labels"
        return cells, [f"{cells.site}: the response {name} was read as {coding}."]
    if any(number_in(level) not in (None, 0, 1) for level in labels.levels) and not declared:
        return cells, []
    for one, zero in declared or _PAIRS:
        digits = {one.casefold(): "1", zero.casefold(): "0"}
        # F or N alone may as well be a sex or a direction. Other words are left to be reported as stray text.
        if digits.keys() & words and (declared or len(one) > 1 or digits.keys() == set(words)):
            levels = tuple(digits.get(word, level) for word, level in zip(words, labels.levels, strict=True))
            coded = replace(cells, text={**cells.text, name: Labels(labels.codes, levels)})
            return coded, [f"{cells.site}: the response {name} was read as 1 for {one} and 0 for {zero}."]
    return cells, []
