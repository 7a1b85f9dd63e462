"""`[table]`: one long table, split into sites by a column."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from msgspec.structs import replace

from mhdc_core.data.formula import limits
from mhdc_core.data.tables import FileTable, FrameTable, SiteFile
from mhdc_core.data.tables.paths import Paths
from mhdc_core.errors import InputError
from mhdc_core.study.keys import TABLES, table_section
from mhdc_core.study.section import stated, write_keys
from mhdc_core.wording import excerpt, listing, suggestion

FEWEST_ROWS = 20


@dataclass(frozen=True)
class LongTable:
    """`rows` counts each site's rows. `path` is empty if the table is a `frame`.

    In a backtest's turn, `real_target` is the site of `exclude` that the user did not list there.
    """

    path: Paths
    column: str
    rows: Mapping[str, int] = field(hash=False)
    exclude: tuple[str, ...] = ()
    min_rows: int | None = None
    frame: object = field(default=None, compare=False, repr=False)
    real_target: str | None = None
    targets: tuple[str, ...] = ()

    def why_left_out(self, site: str) -> str | None:
        """Why the site is no source."""
        count, least = self.rows[site], max(self.min_rows or 0, FEWEST_ROWS)
        if site == self.real_target:
            return "Left out: it is the study's own target, which is never a source."
        if site in self.exclude:
            return "Left out: it is listed under [table] exclude."
        if count < least:
            rule = "[table] min_rows asks for" if least == self.min_rows else "any source needs"
            return f"Left out: it has fewer than the {least:,} rows that {rule}."
        return None

    def require(self, site: str, key: str) -> None:
        if site not in self.rows:
            raise InputError(
                f"{key} names {excerpt(site)}, but no row of the table has that {self.column}."
                f"{suggestion(site, self.rows)} Its sites are {listing(sorted(self.rows), 40)}."
            )

    def to_dict(self, target: str) -> dict[str, Any]:
        """The keys for one target, to which any other targets are excluded sites."""
        keys = write_keys(TABLES["table"], self)
        others = [site for site in keys.pop("targets", ()) if site != target and site in self.rows]
        exclude = list(dict.fromkeys([*self.exclude, *others]))
        return stated({"file": self.path or None}) | keys | stated({"exclude": exclude})


def read_long_table(values: object, shared: SiteFile, locate: Callable[[str], str]) -> LongTable:
    section = table_section("table", values)
    file, column = section.get("file"), section.text("site")
    if file is None or column is None:
        raise InputError(
            "[table] needs the file, and the column that names each row's site, "
            'as in file = "trial.csv" and site = "country".'
        )
    is_frame = section.frame("file") is not None
    path = "" if is_frame else section.paths("file", locate)
    options = replace(shared, path=path)
    whole = FrameTable("The table", file, options) if is_frame else FileTable("The table", options)
    rows = whole.distinct(column)
    if len(rows) > limits.SITES:
        raise InputError(
            f"[table] site = {excerpt(column)} makes {len(rows):,} sites, and the limit is {limits.SITES:,}. "
            "Name the column that says where each row comes from."
        )
    table = LongTable(path, rows=rows, frame=file if is_frame else None, **section.read(TABLES["table"]))
    for site in table.exclude:
        table.require(site, "[table] exclude")
    return table
