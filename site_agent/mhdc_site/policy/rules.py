"""The `[policy]` table of a site's settings, and the rules that a plan alone can break."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, fields

from mhdc_core.data.rows.pipeline import columns_used
from mhdc_core.data.rows.reading import at_site, loose_name
from mhdc_core.data.tables import Table
from mhdc_core.errors import InputError
from mhdc_core.protocol.messages import Refusal
from mhdc_core.study.plan import Plan
from mhdc_core.study.section import Section
from mhdc_core.wording import excerpt, listing


@dataclass(frozen=True)
class Policy:
    """`columns` is the allow-list. None allows every column, which a settings file cannot ask for.

    `counts` is the one column that a study may take for `[design] counts`. With any other, a single row
    could pass for many, and so for more than the minimum count. `max_leverage` is the most
    leverage that a row may have in the span of all released sums; 1 turns that guard off.
    """

    columns: tuple[str, ...] | None = None
    min_count: int = 10
    study_budget: float = 0.2
    total_budget: float = 0.5
    manual_approval: bool = False
    counts: str | None = None
    max_leverage: float = 0.5

    @staticmethod
    def read(mapping: object) -> "Policy":
        table = Section("[policy]", mapping, [field.name for field in fields(Policy)])
        if table.get("columns") is None:
            raise InputError('[policy] must list the columns that studies may use, as in columns = ["age"].')
        min_count = table.integer("min_count", 1, 10**9)
        study, total = table.number("study_budget", 0), table.number("total_budget", 0)
        leverage = table.number("max_leverage", 0)
        if leverage is not None and not 0 < leverage <= 1:
            raise InputError(f"[policy] max_leverage must be above 0 and at most 1, not {leverage:g}.")
        return Policy(
            table.texts("columns"),
            Policy.min_count if min_count is None else min_count,
            Policy.study_budget if study is None else study,
            Policy.total_budget if total is None else total,
            table.flag("manual_approval"),
            table.text("counts"),
            Policy.max_leverage if leverage is None else leverage,
        )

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


def policy_text(columns: Iterable[str]) -> str:
    """The default policy as TOML, with `columns` as its allow-list."""
    # JSON's strings are TOML's, but for DEL.
    names = (
        json.dumps(name, ensure_ascii=False).replace("\x7f", "\\u007f") for name in columns if name.strip()
    )
    listed = "".join(f"    {name},\n" for name in dict.fromkeys(names))
    return f"""\
[policy]
# The only columns that a study may use or be told of. Delete names, addresses, record numbers
# and whatever else this site does not mean to share.
columns = [
{listed}]

# No sum leaves that rests on fewer rows than this. A study whose rows differ from an earlier
# study's by fewer waits for `mhdc site approve`.
min_count = {Policy.min_count}

# How many numbers one study may take, for each cell (row by column) that it reads.
study_budget = {Policy.study_budget}

# How many numbers all studies together may ever take, for each cell of the columns above.
total_budget = {Policy.total_budget}

# With true, every study waits until a steward has seen it in `mhdc site pending` and approved it.
manual_approval = false
"""
