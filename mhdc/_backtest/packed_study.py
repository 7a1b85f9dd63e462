"""A study with its rows inside it, for workers that cannot see its files."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace

from mhdc_core.data.rows.parsed_plan import parse_plan
from mhdc_core.data.rows.reading import at_site, read_cells
from mhdc_core.data.tables import Cells, SiteFile, Table
from mhdc_core.study.groups import reading_groups
from mhdc_core.study.plan import Plan
from mhdc_core.study.study import Study


@dataclass(frozen=True)
class _PackedTable:
    """What a site's table gives as a source and as a target, and no other column."""

    site: str
    options: SiteFile
    reads: Mapping[frozenset[str], Cells]

    def headers(self) -> tuple[str, ...]:
        return tuple(sorted(frozenset[str]().union(*self.reads)))

    def read(self, names: Sequence[str], as_text: Collection[str] = ()) -> Cells:
        """The narrowest of the reads that has these columns."""
        return self.reads[min((each for each in self.reads if each.issuperset(names)), key=len)]


@dataclass(frozen=True)
class _PackedStudy(Study):
    tables: Mapping[str, Table] = field(default_factory=dict, compare=False, repr=False)

    def table(self, site: str) -> Table:
        return self.tables[site]


def packed(study: Study, sites: Sequence[str], by: Sequence[str] = ()) -> Study:
    """The same study, holding the columns that it uses of each of `sites`."""
    tables = {site: _pack(reading_groups(study.plan, by), study.table(site)) for site in sites}
    return _PackedStudy(**{each.name: getattr(study, each.name) for each in fields(study)}, tables=tables)


def _pack(plan: Plan, table: Table) -> _PackedTable:
    plan = at_site(plan, table)
    parsed = parse_plan(plan)
    whole = _detached(read_cells(table, plan, parsed.source_columns))
    # Read again, since the reader's notes depend on the columns. Both reads share one matrix.
    part = _detached(read_cells(table, plan, parsed.columns))
    part = replace(part, matrix=whole.matrix, index={name: whole.index[name] for name in part.index})
    reads = {frozenset(parsed.columns): part, frozenset(parsed.source_columns): whole}
    return _PackedTable(table.site, table.options, reads)


def _detached(cells: Cells) -> Cells:
    return replace(cells, place=_place, origins=cells.origins and cells.origins.detached(_place))


def _place(row: int) -> str:
    return f"row {row + 1} of its data"
