"""Whether a study fits in memory, judged before its rows are read, and how many workers do."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from mhdc_core.data.rows.parsed_plan import parse_plan
from mhdc_core.data.rows.reading import at_site, read_cells, without_codes
from mhdc_core.data.tables import FileTable
from mhdc_core.data.tables.extent import require_room_for, rows_about
from mhdc_core.errors import InputError
from mhdc_core.methods.registry import default_methods, memory_needed
from mhdc_core.runtime import footprint, memory
from mhdc_core.study.plan import Plan
from mhdc_core.study.study import Study
from mhdc_core.wording import count

# Rows may yet be dropped for gaps, so a study is refused unread only if this share of it is too much.
_CERTAIN = 0.6
_COLUMNS_PROBED = 8


def least_columns(plan: Plan, available: int = 0) -> tuple[int, int]:
    """Lower bounds on the stored features and the terms. `columns = "all"` means `available` columns."""
    parsed = parse_plan(plan)
    columns = max(len(parsed.covariates), available * max(1, len(plan.lags)) if plan.all_covariates else 0)
    return columns, len(parsed.formula.terms) + parsed.formula.intercept


def may_keep_few(plan: Plan) -> bool:
    """Whether a filter or a period may leave far fewer rows than the files have."""
    return bool(
        plan.where
        or any(own.where for own in plan.own_keys)
        or (plan.clock and (plan.clock.first_day or plan.clock.last_day))
    )


def judge_files(study: Study, federated: bool = False) -> None:
    """Refuse a study whose files' sizes show that it cannot fit. Any other fault is left for the fit."""
    if study.by:
        # Each fit holds only its own group's rows.
        return
    try:
        _judge_files(study, federated)
    except memory.TooLargeError:
        raise
    except (InputError, OSError):
        return


def _judge_files(study: Study, federated: bool) -> None:
    if study.published:
        return
    plan, files = study.plan, list[FileTable]()
    for site in (study.target, *study.sources):
        if not isinstance(table := study.table(site), FileTable):
            return
        files.append(table)
    parsed, methods = parse_plan(plan), study.methods or default_methods(not federated, plan.labelled)
    for file in {file.options.path: file for file in files if file.options.read.long is None}.values():
        require_room_for(file.site, _stored_rows(file), len(parsed.columns))
    agents = len(study.sources) if federated else 0
    room = memory.room(one_process=not federated)
    advice = memory.REDUCE + (" `mhdc fit` needs no process for each source." if federated else "")

    def require_room(rows: Sequence[float], available: int) -> None:
        columns, terms = least_columns(plan, available)
        need = memory_needed(rows[0], rows[1:], columns, terms, methods) + agents * footprint.PROCESS
        if _CERTAIN * need > max(room.size, memory.NEGLIGIBLE):
            parts = [f"about {sum(rows):,.0f} rows", count(columns, "column"), count(terms, "term")]
            detail = f"{', '.join(parts)} and {count(len(study.sources), 'source')}"
            raise memory.refusal(need, room, "The study", detail if any(rows) else "its agents", advice)

    require_room([0] * len(files), 0)
    if may_keep_few(plan):
        return
    rows = list(map(_rows, files))
    available = len(set.intersection(*(set(file.headers()) for file in files))) if plan.all_covariates else 0
    with suppress(memory.TooLargeError):
        require_room(rows, available)
        return
    # A response or a covariate that was seldom measured keeps few rows too.
    require_room([_complete_rows(file, plan, file.site != study.target) for file in files], available)


def _stored_rows(file: FileTable) -> int:
    return sum(rows_about(Path(path)) for path in file.files())


def _rows(file: FileTable) -> int:
    if file.options.read.long is not None:
        return file.read([]).rows
    if wanted := file.options.rows:
        return file.distinct(wanted.column).get(wanted.value, 0)
    return _stored_rows(file)


def _complete_rows(file: FileTable, plan: Plan, is_source: bool) -> int:
    """How many rows have a sample of the covariates and, at a source, the response."""
    plan = at_site(plan, file)
    parsed = parse_plan(plan)
    probed = parsed.leaves[:: 1 + len(parsed.leaves) // _COLUMNS_PROBED]
    leaves = [*probed, *parsed.response_leaves] if is_source else probed
    names = sorted({name for name, _ in leaves}.difference(plan.as_level))
    cells = without_codes(read_cells(file, plan, names), plan)
    complete = ~np.isnan(cells.matrix).any(axis=1)
    for labels in cells.text.values():
        complete &= labels.codes >= 0
    return int(complete.sum())


def jobs_that_fit(jobs: int, each: float, work: str, progress: Callable[[str], None]) -> int:
    """As many of `jobs` as there is memory for, if one takes `each` bytes. One job needs no new process."""
    memory.require(each, work)
    if jobs == 1:
        return 1
    room = memory.room(one_process=False)
    fitting = max(1, min(jobs, int(room.size // (each + footprint.PROCESS))))
    if fitting < jobs:
        need, left = memory.in_words(each + footprint.PROCESS), memory.in_words(room.size)
        progress(
            f"Running {fitting} at a time, not {jobs}: each needs about "
            f"{need}, and {room.limit} leaves {left}"
        )
    return fitting
