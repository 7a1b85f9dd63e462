"""A target that is known only from a published table: `[target] rows`, `means`, `sds` and `medians`."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from mhdc_core.data.formula import nodes, parser
from mhdc_core.data.formula.categorical import fixed_levels
from mhdc_core.data.formula.nodes import Node, number_text
from mhdc_core.data.rows.parsed_plan import parse_plan
from mhdc_core.data.tables.labels import level_order, number_in
from mhdc_core.errors import InputError
from mhdc_core.stats.sample import Category
from mhdc_core.study.keys import OWN_KEYS, SITE_KEYS
from mhdc_core.study.plan import Plan, by_column
from mhdc_core.study.section import Section, stated
from mhdc_core.wording import excerpt, listing, suggestion

_KINDS = ("means", "sds", "medians")
_LEVEL = re.compile(r"(.+?)\[(.+)\]")


@dataclass(frozen=True)
class Entry:
    """One figure of the table, as the `mean` of a `covariate`, or of the indicator of its `level`.

    kind, key, value: as the study gives them.
    variable: what the figure describes. Entries of one variable have known correlations.
    variance: of the covariate, where the table implies it.
    is_share: whether the covariate is known to be 0 or 1.
    """

    kind: str
    key: str
    value: float
    variable: Node
    covariate: Node
    mean: float
    variance: float | None = None
    is_share: bool = False
    level: str | None = None

    @property
    def feature(self) -> str:
        return self.covariate.label if self.level is None else f"{self.covariate.label}[{self.level}]"

    def __str__(self) -> str:
        return f"{self.kind} {self.key} = {number_text(self.value)}"


@dataclass(frozen=True)
class PublishedTable:
    """`entries` are those that the study balances on. Without `rows`, the table is a census.

    `categories` are the variables whose every level is known.
    """

    rows: int | None
    given: Mapping[str, Mapping[str, float]] = field(hash=False)
    entries: tuple[Entry, ...]
    categories: tuple[Category, ...]

    def by_feature(self) -> dict[str, Entry]:
        return {entry.feature: entry for entry in self.entries}

    def to_dict(self) -> dict[str, Any]:
        return stated({"rows": self.rows, **{kind: dict(each) for kind, each in self.given.items()}})


def is_published(target: object) -> bool:
    """Whether these are the keys of such a target."""
    return isinstance(target, Mapping) and any(target.get(key) is not None for key in ("rows", *_KINDS))


def read_published(target: Section, plan: Plan) -> tuple[PublishedTable, Plan]:
    """The table, and the plan with a covariate for each of its entries."""
    for key in (*SITE_KEYS, *OWN_KEYS, "labelled"):
        if target.get(key):
            raise InputError(
                f"{target.title} has both a published table and {key}, which is for a target with rows. "
                "Keep one of them."
            )
    given = {kind: _figures(target, kind) for kind in _KINDS}
    if not any(given.values()):
        raise InputError(
            f"{target.title} has rows, but no figures. Add some, as in means = {{ AGE = 50.1 }}."
        )
    rows = target.integer("rows", 2, 10**12)
    shares, categories = _shares(given["means"], plan)
    entries = _chosen([*_moments(given["means"], given["sds"]), *shares, *_medians(given["medians"])], plan)
    covariates = tuple(dict.fromkeys(entry.covariate.label for entry in entries))
    plan = replace(plan, covariates=covariates, all_covariates=False)
    if plan.lags or plan.squares:
        raise InputError(
            "A published table has no figures for [covariates] lags or squares. Take them out. To match a "
            "variable's spread, give its SD under [target] sds."
        )
    if plan.keep_missing:
        raise InputError(
            "[missing] keep cannot serve a published table: filled values vary too little to stand in for "
            "the spread of its rows. Take it out. The sources' complete rows are then weighted to the table."
        )
    if plan.clock is not None and (plan.clock.block is None or parse_plan(plan).reach):
        raise InputError(
            "A published table has no clock to take a step or a block from. Use no lag(), and give the "
            'length of a block under [time], as in block = "7d".'
        )
    return PublishedTable(rows, given, tuple(entries), categories), plan


def _figures(target: Section, kind: str) -> dict[str, float]:
    section = Section.of_columns(target.name(kind), target.get(kind), "AGE = 50.1")
    figures = {}
    for key in section.names():
        try:
            figures[key] = float(section.number(key, -1e150, 1e150) or 0.0)
        except InputError:
            section.refuse(key, "a number")
        if kind != "means" and _LEVEL.fullmatch(key):
            raise InputError(f"{section.name(key)} names a level. Give its share under means instead.")
    return figures


def _variable(key: str) -> Node:
    node = parser.parse_covariate(key)
    if nodes.unscaled(node) != node:
        raise InputError(
            f"[target] gives a figure for {excerpt(key)}. Give it for {nodes.unscaled(node).label}, in that "
            "variable's own units."
        )
    return node


def _moments(means: Mapping[str, float], sds: Mapping[str, float]) -> Iterable[Entry]:
    for key, sd in sds.items():
        if key not in means:
            raise InputError(
                f"[target] sds has {key}, but means has not.{suggestion(key, means)} Add its mean."
            )
        if sd <= 0:
            raise InputError(f"[target] sds {key} = {number_text(sd)} is impossible: an SD is above 0.")
    for key, mean in means.items():
        if not _LEVEL.fullmatch(key):
            node, variance = _variable(key), sds[key] ** 2 if key in sds else None
            yield Entry("means", key, mean, node, node, mean, variance)
            if variance is not None:
                square = f"I(({node.label} {'-' if mean >= 0 else '+'} {number_text(abs(mean))})^2)"
                yield Entry("sds", key, sds[key], node, parser.parse_covariate(square), variance)


def _medians(medians: Mapping[str, float]) -> Iterable[Entry]:
    for key, median in medians.items():
        node = _variable(key)
        above = parser.parse_covariate(f"I({node.label} > {number_text(median)})")
        yield Entry("medians", key, median, node, above, 0.5, 0.25, True)


def _shares(means: Mapping[str, float], plan: Plan) -> tuple[list[Entry], tuple[Category, ...]]:
    """A variable whose shares add up to one is a category. Otherwise each listed level is an indicator."""
    listed: dict[str, dict[str, tuple[str, float]]] = {}
    for key, share in means.items():
        if found := _LEVEL.fullmatch(key):
            if not 0 <= share <= 1:
                raise InputError(
                    f"[target] means {key} = {number_text(share)} is a share, so it must be from 0 to 1. "
                    "Write 49% as 0.49."
                )
            listed.setdefault(found[1], {})[found[2]] = key, share
    entries, categories, declared = [], [], by_column(plan.levels)
    terms = {
        nodes.column_behind(factor): factor for term in parse_plan(plan).formula.terms for factor in term
    }
    for name, levels in listed.items():
        node = _variable(name)
        column = nodes.column_behind(node) or name
        known = fixed_levels(node) or declared.get(column, ())
        for level in (level for level in levels if known and level not in known):
            raise InputError(
                f"[target] means has {levels[level][0]}, but the levels of {column} are {listing(known, 12)}."
                f"{suggestion(level, known)}"
            )
        shares = {level: share for level, (_, share) in levels.items()}
        total = math.fsum(shares.values())
        digits = max(2, *(len(f"{share:.8f}".rstrip("0")) - 2 for share in shares.values()))
        is_whole = abs(total - 1) <= (len(shares) > 1) * len(shares) * 0.5 * 10.0**-digits
        if not is_whole and (total > 1 or len(known) == len(shares)):
            raise InputError(
                f"[target] means: the shares of {name} add up to {total:.6g}, not to 1. Check "
                f"{listing([key for key, _ in levels.values()])}."
            )
        if not is_whole and len(rest := [level for level in known if level not in shares]) == 1:
            shares, total, is_whole = shares | {rest[0]: 1 - total}, 1.0, True
        if is_whole:
            covariate = terms.get(column, node)
            order = tuple(level for level in known or sorted(shares, key=level_order) if shares.get(level))
            categories.append(Category(covariate.label, order))
        elif column in terms and not known:
            raise InputError(
                f"{name} is in the formula, so all its levels must be known, but its shares under [target] "
                f"means add up to {total:.6g}. Give every level's share, or list them under [levels]."
            )
        for level, share in shares.items():
            key, value = levels.get(level, (f"{name}[{level}]", share))
            if is_whole:
                mean = share / total
                entries.append(
                    Entry("means", key, value, node, covariate, mean, mean * (1 - mean), True, level)
                )
            else:
                spelt = level if number_in(level) is not None else nodes.quoted(level, '"')
                equal = parser.parse_covariate(
                    f"I({(node.parts[0] if node.calls('C') else node).label} == {spelt})"
                )
                entries.append(Entry("means", key, value, node, equal, share, share * (1 - share), True))
    return entries, tuple(categories)


def _chosen(entries: list[Entry], plan: Plan) -> list[Entry]:
    """If the study lists covariates, the entries about those and about the formula's variables."""
    if not plan.covariates:
        return entries
    known = {node.label for entry in entries for node in (entry.variable, entry.covariate)}
    for name in plan.covariates:
        if parser.parse_covariate(name).label not in known:
            raise InputError(
                f"[covariates] has {excerpt(name)}, for which the table under [target] has no figure."
                f"{suggestion(name, sorted(known))} Add one, or take it out."
            )
    wanted = set(parse_plan(plan).covariates)
    return [entry for entry in entries if wanted & {entry.variable, entry.covariate}]
