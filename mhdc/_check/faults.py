"""Every fault of a site's data. A fit stops at the first, so its code is run on parts of the study."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np

from mhdc_core.data.formula import nodes
from mhdc_core.data.rows import build_source, build_target
from mhdc_core.data.rows.errors import RepeatedTimeError, TargetRowsError
from mhdc_core.data.rows.missing_codes import MissingCodeError
from mhdc_core.data.rows.parsed_plan import parse_plan
from mhdc_core.data.rows.reading import at_site, text_columns
from mhdc_core.data.tables import Cells, FileTable, Table
from mhdc_core.data.tables.header import AbsentColumnError
from mhdc_core.data.tables.labels import Labels
from mhdc_core.errors import Error
from mhdc_core.protocol import messages as m
from mhdc_core.sites import Source, Target
from mhdc_core.stats.sample import Layout
from mhdc_core.study.plan import Plan, for_site

_STAND_IN = "(any response)"


class _WithStandIn:
    """A table with one more column, which serves as the response where the real one is at fault."""

    def __init__(self, table: Table) -> None:
        self._table = table

    def __getattr__(self, name: str) -> Any:
        return getattr(self._table, name)

    def read(self, names: Sequence[str], as_text: Collection[str] = ()) -> Cells:
        cells = self._table.read([name for name in names if name != _STAND_IN], as_text)
        zeros = Labels(np.zeros(cells.rows, dtype=np.int64), ("0",))
        return replace(cells, text={**cells.text, _STAND_IN: zeros})


class FaultFinder:
    """`target` is None if its file cannot be read. Each source is then held to its own types."""

    def __init__(self, plan: Plan, target: Table | None) -> None:
        self._plan, self._parse = plan, parse_plan(plan)
        self._target_name = target and target.site
        self._target = target and self._with_all_columns(target)
        self._layouts: dict[str, Layout | None] = {}

    def faults(self, table: Table, first: Error | None) -> list[Error]:
        """`first` is the error at which a fit stops at this site, if it gets so far."""
        found = list(self._search(self._with_all_columns(table)))
        # The search names each absent column on its own.
        named = isinstance(first, AbsentColumnError) and any(isinstance(e, AbsentColumnError) for e in found)
        if isinstance(first, MissingCodeError):
            named = first.columns <= {n for e in found if isinstance(e, MissingCodeError) for n in e.columns}
        if first is not None and not named:
            found.insert(0, first)
        return list({error.args: error for error in found}.values())

    def _with_all_columns(self, table: Table) -> Table:
        """The table with its decimal mark decided by all of the study's columns, whichever are read."""
        if not isinstance(table, FileTable):
            return table
        parsed = parse_plan(for_site(self._plan, table.site))
        names = parsed.columns if table.site == self._target_name else parsed.source_columns
        texts = text_columns(at_site(self._plan, table), names)
        return FileTable(table.site, table.options, [name for name in names if name not in texts])

    def _search(self, table: Table) -> Iterator[Error]:
        plan = for_site(self._plan, table.site)
        parsed = parse_plan(plan)
        faultless = replace(
            plan,
            formula=f"{nodes.column(_STAND_IN).label} ~ 1",
            covariates=(),
            lags=(),
            squares=False,
            where=(),
            ratio_models=(),
            outcome_models=(),
            basis=None,
            clock=None,
            cluster=None,
            weights=None,
            treatment=None,
            arms=(),
            counts=None,
            labelled=False,
        )

        def usable(node: nodes.Node) -> bool:
            timed = nodes.reads_calendar(node) or any(steps for _, steps in nodes.leaves(node))
            return faultless.clock is not None or not timed

        def add_part(**part: Any) -> Iterator[Error]:
            nonlocal faultless
            if fault := self._fault(table, replace(faultless, **part)):
                yield fault
            else:
                faultless = replace(faultless, **part)

        if plan.clock is not None:
            yield from add_part(clock=plan.clock)
        for condition in filter(usable, parsed.where):
            yield from add_part(where=(*faultless.where, condition.label))
        for key in ("weights", "cluster", "counts"):
            if getattr(plan, key) is not None:
                yield from add_part(**{key: getattr(plan, key)})
        if table.site != self._target_name and usable(parsed.response):
            yield from add_part(formula=f"{parsed.response.label} ~ 1")

        # A column that the study takes only as a category may mix numbers and words.
        forced = {
            node.parts[0].value for node in parsed.factors if node.calls("C") and not node.parts[0].parts
        }
        names = {name: nodes.quoted(name, "`") for name, _ in parsed.leaves}
        entries = [f"C({e})" if name in forced | parsed.quoted else e for name, e in names.items()]
        bad = dict(_bisect(entries, lambda some: self._fault(table, replace(faultless, covariates=some))))
        # A repeated time shows in every column, and is one fault.
        timed = [entry for entry, fault in bad.items() if isinstance(fault, RepeatedTimeError)]
        yield from (fault for entry, fault in bad.items() if entry not in timed[1:])

        good = {name: entry for name, entry in zip(names, entries, strict=True) if entry not in bad}
        expressions = [
            node.label if node.kind == "call" else f"I({node.label})"
            for node in parsed.factors
            if node.kind != "column" and usable(node) and all(name in good for name, _ in nodes.leaves(node))
        ]
        # With the faultless columns beside it, an expression is judged on the rows that a fit would keep.
        faulty = _bisect(
            expressions,
            lambda some: self._fault(table, replace(faultless, covariates=(*good.values(), *some))),
        )
        yield from (fault for _, fault in faulty)

    def _fault(self, table: Table, part: Plan) -> Error | None:
        """What the site's rows cannot give of this part of the study."""
        layout = None
        try:
            if table.site == self._target_name:
                build_target(table, part)
                return None
            layout = self._layout(part)
            padded = cast(Table, _WithStandIn(table))
            build_source(padded, part, layout or build_target(table, part)[0])
            if not part.covariates and parse_plan(part).response == self._parse.response:
                _check_response(table, part)
        except Error as error:
            # A source that stands in for the target need not meet the demands on one.
            excused = (
                table.site != self._target_name and layout is None and isinstance(error, TargetRowsError)
            )
            return None if excused else error
        return None

    def _layout(self, part: Plan) -> Layout | None:
        key = repr(part)
        if key not in self._layouts:
            self._layouts[key] = None
            with suppress(Error):
                if self._target is not None:
                    self._layouts[key] = build_target(self._target, part)[0]
        return self._layouts[key]


def _check_response(table: Table, part: Plan) -> None:
    """Raise if the family cannot take this response. An installed equation may need its terms."""
    if part.equation is not None:
        return
    try:
        profile = Target(table).answer(m.DescribeTarget(part))
    except Error:
        return
    if isinstance(profile, m.TargetProfile):
        Source(table).answer(m.DescribeSource(part, profile.coordinates))


def _bisect(
    entries: Sequence[str], fault_of: Callable[[tuple[str, ...]], Error | None]
) -> Iterator[tuple[str, Error]]:
    """Each entry that fails alone, with its fault. A few among thousands take few trials."""
    if entries and (fault := fault_of(tuple(entries))):
        if len(entries) == 1:
            yield entries[0], fault
        else:
            yield from _bisect(entries[: len(entries) // 2], fault_of)
            yield from _bisect(entries[len(entries) // 2 :], fault_of)
