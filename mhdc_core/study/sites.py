"""The target and the sources of a study, and where their data are."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from msgspec import structs

from mhdc_core.data.tables import FileTable, RowFilter, SiteFile, Table
from mhdc_core.data.tables.frame import frame_table
from mhdc_core.data.tables.paths import Paths, identity, is_pattern, present_files
from mhdc_core.errors import InputError
from mhdc_core.study.keys import source_section, table_section
from mhdc_core.study.long_table import LongTable, read_long_table
from mhdc_core.study.published import is_published
from mhdc_core.study.section import Section
from mhdc_core.study.site_keys import overlaid, read_file_keys, read_site_keys, write_site_keys
from mhdc_core.study.site_table import SiteTable, read_site_table
from mhdc_core.wording import excerpt, listing

_NAME_LENGTH = 200
_NO_KEYS = SiteFile("")


@dataclass(frozen=True)
class DataLocations:
    """Where each site's data are. `shared` has the study's `columns` and `read`; `own` has a site's keys."""

    shared: SiteFile = _NO_KEYS
    own: Mapping[str, SiteFile] = field(default_factory=dict)
    frames: Mapping[str, object] = field(default_factory=dict, compare=False, repr=False)
    long_table: LongTable | None = None
    site_table: SiteTable | None = None

    def _in_long_table(self, site: str) -> bool:
        apart = site in self.frames or self.own.get(site, _NO_KEYS).path
        return self.long_table is not None and site in self.long_table.rows and not apart

    def options(self, site: str) -> SiteFile:
        """Its path is empty for a frame, and for a site that holds its own file."""
        file = overlaid(self.shared, self.own.get(site, _NO_KEYS))
        if self.long_table is not None and self._in_long_table(site):
            return structs.replace(
                file, path=self.long_table.path, rows=RowFilter(self.long_table.column, site)
            )
        return file

    def table(self, site: str) -> Table | None:
        options, frame = self.options(site), self.frames.get(site)
        if self.long_table is not None and options.rows is not None:
            frame = self.long_table.frame
        if frame is not None or site in self.frames:
            return frame_table(site, frame, options)
        return FileTable(site, options) if options.path else None

    def excluded(self, target: str) -> dict[str, str]:
        table = self.long_table
        if table is None:
            return {}
        sites = (site for site in sorted(table.rows) if site != target and self._in_long_table(site))
        return {
            site: why for site in sites if site not in table.targets and (why := table.why_left_out(site))
        }

    def paths(self) -> tuple[Path, ...]:
        files = (self.long_table, *self.own.values(), self.site_table)
        return tuple(Path(path) for file in files if file is not None for path in present_files(file.path))

    def with_paths(self, paths: Mapping[str, Paths]) -> "DataLocations":
        own = {s: structs.replace(file, path=paths.get(s, file.path)) for s, file in self.own.items()}
        return replace(self, own=own)

    def without(self, site: str) -> "DataLocations":
        """With the site under [table] exclude, so that `to_dict` does not make it a source again."""
        table = self.long_table
        if table is None or site not in table.rows or site in table.exclude:
            return self
        return replace(self, long_table=replace(table, exclude=(*table.exclude, site), real_target=site))

    def to_dict(self, target: str, sources: tuple[str, ...]) -> dict[str, Any]:
        entries = {site: write_site_keys(self.own.get(site, _NO_KEYS)) for site in (target, *sources)}
        keys = {**write_site_keys(self.shared), "target": {"name": target, **entries.pop(target)}}
        if self.long_table is not None:
            keys["table"] = self.long_table.to_dict(target)
        if self.site_table is not None:
            keys["sites"] = self.site_table.to_dict()
        return keys | {"sources": entries}


def read_sites(
    top: Section, folder: Path, frames: Mapping[str, object]
) -> tuple[str, tuple[str, ...], DataLocations]:
    """The target's name, the sources' names in order, and where their data are."""

    def locate(path: str) -> str:
        return str((folder / expand_home(path)).absolute())

    shared, section = read_file_keys(top, ""), table_section("target", top.get("target"))
    table = None if top.get("table") is None else read_long_table(top.get("table"), shared, locate)
    file = section.paths("file")
    is_one = isinstance(file, str) and file and not is_pattern(locate(file))
    unnamed = Path(str(file)).stem if is_one else "target" if file or "target" in frames else None
    target = section.cell("name") or unnamed
    published = is_published(top.get("target"))
    if published and target is None:
        target = "target"
    if target is None:
        needs = "its name and file" if table is None else f"its name, which is a value of {table.column}"
        raise InputError(f"The study has no target. Add a [target] table with {needs}.")
    listed = top.get("sources")
    if listed is None:
        listed = {name: {} for name in frames if name != target}
    if not isinstance(listed, Mapping) or (not listed and table is None):
        raise InputError("The study needs at least one source, each in a table such as [sources.NAME].")
    for name in (target, *listed, *(table.rows if table else ())):
        check_name(name)
    if target in listed:
        raise InputError(f"{target} is both the target and a source. Remove the source, or rename one.")
    if unknown := [excerpt(str(name)) for name in frames if name != target and name not in listed]:
        raise InputError(f"There is a frame for {listing(unknown)}, but the study has no such site.")

    sections = {target: section} | {name: source_section(name, listed[name]) for name in sorted(listed)}
    own = {}
    for name, each in sections.items():
        path = "" if name in frames else each.paths("file", locate)
        own[name] = read_site_keys(each, f"{each.title[1:-1]}.", path)
        if table is not None and not path and name not in frames and not (published and name == target):
            table.require(name, each.title)
    locations = DataLocations(
        shared, {name: file for name, file in own.items() if file != _NO_KEYS}, dict(frames), table
    )
    excluded = locations.excluded(target)
    in_table = set(table.rows).difference(table.targets) if table else ()
    sources = tuple(sorted({*listed, *in_table} - {target, *excluded}))
    if table is not None and target in table.exclude and locations.options(target).rows:
        raise InputError(f"{target} is the target, so it cannot be under [table] exclude. Take it out there.")
    if not sources:
        reasons = " ".join(f"{site}: {reason}" for site, reason in list(excluded.items())[:5])
        raise InputError(f"The table leaves no source. {reasons} Check [table] site, exclude and min_rows.")
    for name in frames:
        locations.table(name)
    _check_distinct(sources, locations)
    if (keys := top.get("sites")) is not None:
        locations = replace(locations, site_table=read_site_table(keys, (target, *sources), locate))
    return target, sources, locations


def expand_home(path: str) -> Path:
    return Path(path).expanduser() if path.startswith("~/") else Path(path)


def check_name(name: object) -> None:
    if not (isinstance(name, str) and name.strip() and name.isprintable() and len(name) <= _NAME_LENGTH):
        raise InputError(
            f"{excerpt(str(name))} cannot name a site. Use text of 1 to {_NAME_LENGTH} printable characters."
        )


def _check_distinct(sources: tuple[str, ...], locations: DataLocations) -> None:
    seen: dict[Hashable, str] = {}
    frames = locations.frames
    for name in sources:
        file = locations.options(name)
        # One file may hold each site in a sheet, a table or columns of its own.
        part = (file.read.sheet, file.read.table, file.rows, frozenset(file.columns.items()))
        held: dict[Hashable, str] = {}
        if name in frames:
            held[id(frames[name]), part[-1]] = "are the same frame"
        elif file.rows is None:
            paths = present_files(file.path)
            held = {
                (identity(p), part): f"{'have' if paths[1:] else 'are'} the same file, {p}" for p in paths
            }
        for key, what in held.items():
            if (first := seen.setdefault(key, name)) != name:
                raise InputError(
                    f"The sources {first} and {name} {what}, so its rows would count twice. Remove one."
                )
