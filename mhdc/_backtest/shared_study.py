"""A study whose turns share what they read, within each process."""

from dataclasses import dataclass, field, fields
from functools import lru_cache
from uuid import UUID, uuid4

from mhdc_core.data.rows.shared_table import SharedTable
from mhdc_core.data.tables import Table
from mhdc_core.study.study import Study


class _Tables:
    """They are never sent to a worker, which keeps its own from one turn to the next."""

    def __init__(self, run: UUID) -> None:
        self._run = run
        self.by_site: dict[str, Table] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return _in_worker, (self._run,)


@lru_cache(maxsize=1)
def _in_worker(run: UUID) -> _Tables:
    return _Tables(run)


@dataclass(frozen=True)
class _SharedStudy(Study):
    tables: _Tables = field(default_factory=lambda: _Tables(uuid4()), compare=False, repr=False)

    def table(self, site: str) -> Table:
        if site not in self.tables.by_site:
            self.tables.by_site[site] = SharedTable(super().table(site))
        return self.tables.by_site[site]


def shared(study: Study) -> Study:
    return _SharedStudy(**{each.name: getattr(study, each.name) for each in fields(study)})
