"""The `[policy]` table of a site's settings, and the rules that a plan alone can break."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from math import inf

from mhdc_core.data.rows.pipeline import columns_used
from mhdc_core.data.rows.reading import at_site, loose_name
from mhdc_core.data.tables import Table
from mhdc_core.errors import InputError
from mhdc_core.protocol.messages import Refusal
from mhdc_core.study.plan import Plan
from mhdc_core.study.section import Key, Section
from mhdc_core.wording import excerpt, listing, suggestion


@dataclass(frozen=True)
class Policy:
    """`columns` is the allow-list. None allows every column, which a settings file cannot ask for.

    `counts` is the one column that a study may take for `[design] counts`. With any other, a single row
    could pass for many, and so for more than the minimum count. `max_leverage` is the most
    leverage that a row may have in the span of all released sums; 1 turns that guard off. `previews` limits a
    day's verdicts: each is a free yes or no about the data, and enough of them would add up to a count.
    """

    columns: tuple[str, ...] | None = None
    min_count: int = 10
    study_budget: float = 1.0
    total_budget: float = 2.0
    manual_approval: bool = False
    counts: str | None = None
    max_leverage: float = 0.5
    previews: float = 100
    name: str = "standard"

    @staticmethod
    def named(name: str) -> "Policy":
        if name not in _NAMED:
            raise InputError(
                f"No policy is called {excerpt(name)}.{suggestion(name, list(_NAMED))} "
                f"Choose from {listing(list(_NAMED))}."
            )
        return _NAMED[name]

    @staticmethod
    def read(mapping: object) -> "Policy":
        """The policy that the table names, with any of its other keys in place of that policy's values."""
        for rule in _RULES_WITHOUT_KEYS:
            if isinstance(mapping, Mapping) and rule in mapping:
                raise InputError(f"[policy] has no key {rule}. Delete it, and {_RULES_WITHOUT_KEYS[rule]}.")
        table = Section("[policy]", mapping, list(_KEYS))
        if table.get("columns") is None:
            raise InputError('[policy] must list the columns that studies may use, as in columns = ["age"].')
        values = table.read(_KEYS)
        return replace(Policy.named(values.get("name", Policy.name)), **values)

    def describe(self) -> str:
        """Its name, and where it departs from the policy of that name."""
        named = vars(replace(Policy.named(self.name), columns=self.columns, counts=self.counts))
        own = [f"{key} = {str(value).lower()}" for key, value in vars(self).items() if value != named[key]]
        return f"{self.name}, but with {', '.join(own)}" if own else self.name

    @property
    def guards_rows(self) -> bool:
        return self.max_leverage < 1

    def allows(self, column: str) -> bool:
        return self.columns is None or column in self.columns

    def _means_allowed(self, name: str, table: Table) -> bool:
        """Whether the name is another spelling of an allowed column, and of nothing else in the file."""
        key, renames = loose_name(name), table.options.columns
        if all(loose_name(column) != key for column in self.columns or ()):
            return False
        fits = [each for each in (*table.headers(), *renames, *renames.values()) if loose_name(each) == key]
        return len(fits) == 1 and self.allows(fits[0])

    def refusal(self, plan: Plan, as_target: bool, table: Table) -> Refusal | None:
        """Why the plan is refused, if it is. That reveals no row, nor whether a barred column exists."""
        names = columns_used(at_site(plan, table), as_target and not plan.labelled)
        if barred := [excerpt(n) for n in names if not self.allows(n) and not self._means_allowed(n, table)]:
            return Refusal("columns", f"its policy does not offer {listing(barred, 5)}")
        if plan.counts not in (None, self.counts) and self.columns is not None:
            return Refusal(
                "counts",
                f"its policy does not name {excerpt(str(plan.counts))} under counts, as the column that says "
                "how many rows each row stands for",
            )
        if max(plan.tuning.min_count, 1) < self.min_count:
            return Refusal(
                "min_count",
                f"its policy needs [tuning] min_count = {self.min_count} or more in the study, "
                f"which has {plan.tuning.min_count}",
            )
        return None


_NAMED = {
    policy.name: policy
    for policy in (
        Policy(name="open", min_count=1, study_budget=inf, total_budget=inf, max_leverage=1.0, previews=inf),
        Policy(),
        Policy(
            name="strict", min_count=20, study_budget=0.1, total_budget=0.3, manual_approval=True, previews=20
        ),
    )
}


def _limit(table: Section, key: str) -> float | None:
    return inf if table.get(key) == inf else table.number(key, 0)


def _leverage(table: Section, key: str) -> float | None:
    if table.get(key) == 0:
        table.refuse(key, "a number above 0 and at most 1")
    return table.number(key, 0, 1)


_KEYS = {
    "name": Key(Section.choice, list(_NAMED)),
    "columns": Key(Section.texts),
    "min_count": Key(Section.integer, 1, 10**9),
    "max_leverage": Key(_leverage),
    "study_budget": Key(_limit),
    "total_budget": Key(_limit),
    "manual_approval": Key(Section.flag),
    "previews": Key(_limit),
    "counts": Key(Section.text),
}
# Refusals and logs name these, so a steward may take them for keys.
_RULES_WITHOUT_KEYS = {
    "effective_size": "set min_count, which that rule follows",
    "near_duplicate": "set max_leverage, which limits what studies show between them",
}


def policy_text(columns: Iterable[str], name: str = Policy.name) -> str:
    """The policy of that name as TOML, with `columns` as its allow-list."""
    policy = Policy.named(name)
    # JSON's strings are TOML's, but for DEL.
    names = (
        json.dumps(name, ensure_ascii=False).replace("\x7f", "\\u007f") for name in columns if name.strip()
    )
    listed = "".join(f"    {name},\n" for name in dict.fromkeys(names))
    return f"""\
[policy]
# "open" is for public data: no budget and no holds. "standard" guards single rows.
# "strict" adds a higher minimum count, smaller budgets and a steward's approval of every study.
# The keys after `columns` take the place of the named policy's values, so delete them if you change this.
name = "{policy.name}"

# The only columns that a study may use or be told of. Delete names, addresses, record numbers
# and whatever else this site does not mean to share.
columns = [
{listed}]

# No sum leaves that rests on fewer rows than this.
min_count = {policy.min_count}

# A study waits for `mhdc site approve` if, with all earlier ones, it would give a row more leverage
# than this. At a leverage of 1 the row's response can be worked out, so 1 turns the guard off.
max_leverage = {policy.max_leverage:g}

# How many numbers one study may take, for each cell (row by column) that it reads. inf is no limit.
study_budget = {policy.study_budget:g}

# How many numbers all studies together may ever take, for each cell of the columns above.
total_budget = {policy.total_budget:g}

# With true, every study waits until a steward has seen it in `mhdc site pending` and approved it.
manual_approval = {str(policy.manual_approval).lower()}

# How many times a day the analyst may ask whether a study would be allowed.
previews = {policy.previews:g}
"""
