"""`by`: a group of rows is chosen by adding conditions to the plan's `where`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from mhdc_core.data.formula import limits, nodes, parser
from mhdc_core.data.formula.categorical import fixed_levels
from mhdc_core.data.formula.nodes import Node
from mhdc_core.errors import InputError
from mhdc_core.study.plan import Plan
from mhdc_core.wording import excerpt


@dataclass(frozen=True)
class Group:
    """One level for each entry of `by`."""

    values: tuple[str, ...] = ()

    def label(self, by: Sequence[str]) -> str:
        return ", ".join(f"{entry} = {value}" for entry, value in zip(by, self.values, strict=True))


def parse_by(by: Sequence[str]) -> list[Node]:
    """As under [covariates], an entry that calls no function is a column's name."""
    if len(set(by)) < len(by) or len(by) > limits.ORDER:
        raise InputError(f"by takes up to {limits.ORDER} entries, each once.")
    parsed = [parser.parse_expression(e, "by") if parser.is_expression(e) else nodes.column(e) for e in by]
    parsed = [node.parts[0] if node.calls("C") else node for node in parsed]
    for entry, node in zip(by, parsed, strict=True):
        if any(each.calls(name) for each in nodes.walk(node) for name in ("scale", "ns", "poly")):
            raise InputError(f"by cannot use {excerpt(entry)}. Use a column, or cut() at fixed points.")
    return [node if node.kind in ("column", "call") else nodes.call("I", node) for node in parsed]


def _conditions(by: Sequence[Node], group: Group) -> list[str]:
    return [
        f"{node.label} == " + nodes.quoted(value, '"') for node, value in zip(by, group.values, strict=True)
    ]


def in_group(plan: Plan, by: Sequence[str], group: Group) -> Plan:
    return replace(plan, where=(*plan.where, *_conditions(parse_by(by), group)))


def in_any_group(plan: Plan, by: Sequence[str], groups: Sequence[Group]) -> Plan:
    parsed = parse_by(by)
    either = " or ".join(" and ".join(_conditions(parsed, group)) for group in groups)
    return replace(plan, where=(*plan.where, either))


def reading_groups(plan: Plan, by: Sequence[str]) -> Plan:
    """The plan with conditions that every row passes, so that it reads what `by` needs as a group's would."""
    parsed = parse_by(by)
    some_group = Group(tuple((fixed_levels(node) or ("?",))[0] for node in parsed))
    always = [f"{condition} or TRUE" for condition in _conditions(parsed, some_group)]
    return replace(plan, where=(*plan.where, *always))


def check_result_count(results: int) -> None:
    if results > limits.RESULTS:
        problem = f"The study asks for over {limits.RESULTS:,} results, which is the limit."
        raise InputError(f"{problem} Use fewer targets or groups: cut(x, 10, 20) groups a number by ranges.")
