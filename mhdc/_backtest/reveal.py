"""What a turn sees of its target's responses: none, or those that `--reveal` draws."""

import zlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mhdc_core.arrays import Flags
from mhdc_core.data.rows import build_source, build_target
from mhdc_core.data.rows.parsed_plan import parse_plan
from mhdc_core.data.rows.pipeline import read_columns, select_rows
from mhdc_core.data.rows.reading import at_site, loose_name, with_picked_measurements
from mhdc_core.data.tables import Cells, SiteFile, Table
from mhdc_core.errors import EstimationError
from mhdc_core.study.plan import Plan, for_site
from mhdc_core.wording import count


@dataclass(frozen=True)
class HiddenResponse:
    """A table whose response is missing in all but the `shown` rows. With None, it lists no such column."""

    table: Table
    plan: Plan
    shown: Flags | None = None

    @property
    def site(self) -> str:
        return self.table.site

    @property
    def options(self) -> SiteFile:
        return self.table.options

    @property
    def _hidden(self) -> set[str]:
        parsed = parse_plan(self.plan)
        return set(parsed.source_columns) - set(parsed.columns)

    def headers(self) -> tuple[str, ...]:
        unlisted = set(map(loose_name, self._hidden)) if self.shown is None else set()
        return tuple(name for name in self.table.headers() if loose_name(name) not in unlisted)

    def read(self, names: Sequence[str], as_text: Collection[str] = ()) -> Cells:
        cells, hidden = self.table.read(names, as_text), self._hidden & set(names)
        if not hidden:
            return cells
        # Picking a long file's measurements later would bring the response back.
        cells = with_picked_measurements(cells, at_site(self.plan, self))
        shown = np.zeros(cells.rows, dtype=bool) if self.shown is None else self.shown
        matrix, text = cells.matrix.copy(order="F"), dict(cells.text)
        for name in hidden:
            if name in text:
                text[name] = replace(text[name], codes=np.where(shown, text[name].codes, -1))
            else:
                matrix[~shown, cells.index[name]] = np.nan
        return replace(cells, matrix=matrix, text=text)


def reveal_rows(table: Table, plan: Plan, least: int) -> tuple[HiddenResponse, int]:
    """The table with `least` responses shown, or more to fill a cluster or a run of time; and their count.

    Rows are drawn from the sample, whose order does not depend on the file's. Each site has its own draw.
    """
    plan = for_site(plan, table.site)
    if plan.counts is not None:
        raise EstimationError("--reveal draws single rows, and its file holds counts of rows.")
    layout, _ = build_target(table, plan)
    sample = build_source(table, plan, layout)
    usable = len(sample.position)
    if least >= usable:
        raise EstimationError(
            f"It has the response in {count(usable, 'usable row')}, so --reveal {least} would hide none."
        )
    random = np.random.default_rng([plan.seed, zlib.crc32(table.site.encode())])
    rows = select_rows(read_columns(table, plan, as_target=False), table, plan, False, layout)
    # Clusters and times are matched in the file's rows, so that a repeated row stays equal to its copy.
    if sample.cluster is not None and plan.cluster is not None:
        sizes = np.bincount(sample.cluster)
        order = random.permutation(len(sizes))
        chosen = order[: np.searchsorted(np.cumsum(sizes[order]), least) + 1]
        codes = rows.cells.labels(plan.cluster).codes
        shown = np.isin(codes, codes[sample.position[np.isin(sample.cluster, chosen)]])
    elif rows.timeline is not None:
        seconds, start = rows.timeline.seconds, random.integers(usable - least + 1)
        first, last = seconds[sample.position[[start, start + least - 1]]]
        lags = max(steps for _, steps in parse_plan(plan).response_leaves)
        shown = (seconds >= first - lags * layout.step) & (seconds <= last)
    else:
        shown = np.isin(np.arange(sample.input_rows), random.choice(sample.position, least, replace=False))
    partly = HiddenResponse(table, plan, shown)
    revealed = len(build_source(partly, plan, layout).position)
    if revealed == usable:
        raise EstimationError(f"It takes all of its clusters to reveal {least} rows, which would hide none.")
    return partly, revealed
