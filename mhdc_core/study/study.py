"""A study, checked and frozen."""

import os
import re
import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from mhdc_core.data.tables import FileTable, SiteFile, Table, TimeOptions
from mhdc_core.data.tables.paths import Paths
from mhdc_core.data.tables.read_once import ReadOnceTable
from mhdc_core.errors import InputError
from mhdc_core.study.analysis import Analysis, SiteFacts
from mhdc_core.study.constant_names import columns_at_hand, prefer_columns
from mhdc_core.study.groups import Group, in_group, reading_groups
from mhdc_core.study.keys import FORMAT, PLAN_KEYS, STUDY_KEYS, table_section, top_section
from mhdc_core.study.own_keys import with_own_keys, write_own_keys
from mhdc_core.study.plan import Plan, cluster_columns
from mhdc_core.study.plans import check_named_columns, read_plan, write_plan
from mhdc_core.study.published import PublishedTable, is_published, read_published
from mhdc_core.study.section import stated, write_keys
from mhdc_core.study.site_keys import write_site_keys
from mhdc_core.study.sites import DataLocations, read_sites
from mhdc_core.study.targets import read_targets, with_one_target

_UTF16_MARKS = (b"\xff\xfe", b"\xfe\xff")
# The first group is a string or a comment, which stays as it is.
_PASTED = re.compile(r"""("(?:[^"\\\n]|\\.)*+"?|'[^'\n]*'?|#.*)|[\u00a0\u202f\u3000“”„]""")
_PLAIN = dict.fromkeys("“”„", '"')
_LARGEST_FILE = 10_000_000


@dataclass(frozen=True)
class Study:
    """`sources` is sorted. No `methods` and no `variance` leave the choice to the fit.

    A study of several targets is that of its first, and holds the plain study of each in `_each`.
    """

    plan: Plan
    target: str
    sources: tuple[str, ...]
    methods: tuple[str, ...] = ()
    variance: str | None = None
    population: str | None = None
    published: PublishedTable | None = None
    _locations: DataLocations = field(default_factory=DataLocations, hash=False)
    _path: Path | None = field(default=None, compare=False)
    by: tuple[str, ...] = ()
    _each: tuple["Study", ...] = ()
    _read_once: dict[str, Table] | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        if self.by and self.published:
            raise InputError("by needs the target's rows. Give each group's table as its own [targets.NAME].")
        if self.population == "finite" and self.published and self.published.rows is None:
            raise InputError(
                'population = "finite" needs the count of the target\'s rows. Add [target] rows.'
            )
        if self.variance == "cluster" and not cluster_columns(self.plan):
            raise InputError("The cluster variance needs a column of labels. Name it under [design] cluster.")
        if self.variance == "block" and self.plan.clock is None:
            raise InputError("The block variance needs each row's time. Name its columns under [time].")

    @staticmethod
    def load(path: str | os.PathLike[str], data: str | os.PathLike[str] | None = None) -> "Study":
        """Read a study, whose files are in `data` or beside it. Only `[table]` and `[sites]` are opened."""
        path = Path(path)
        study = Study.from_mapping(_read_toml(path), path.parent if data is None else data)
        return replace(study, _path=path.absolute())

    @staticmethod
    def from_mapping(
        mapping: Mapping[str, Any],
        folder: str | os.PathLike[str] | None = None,
        frames: Mapping[str, object] | None = None,
    ) -> "Study":
        """A study from the keys of a study file. A site's entry in `frames` takes the place of its file.

        Without a `sources` key, every frame but the target's is a source.
        """
        top_section(dict(mapping))
        if not (targets := read_targets(mapping)):
            return Study._of_one_target(mapping, folder, frames)
        each = []
        for name in targets:
            own = {
                site: frame for site, frame in (frames or {}).items() if site == name or site not in targets
            }
            each.append(Study._of_one_target(with_one_target(mapping, targets, name), folder, own))
        return replace(each[0], _each=tuple(each))

    @staticmethod
    def _of_one_target(
        mapping: Mapping[str, Any], folder: str | os.PathLike[str] | None, frames: Mapping[str, object] | None
    ) -> "Study":
        top = top_section(dict(mapping))
        columns = cache(lambda: columns_at_hand(*read_sites(top, Path(folder or ""), frames or {})))
        plan = read_plan(top, columns)
        published = None
        if is_published(top.get("target")):
            published, plan = read_published(table_section("target", top.get("target")), plan)
        target, sources, locations = read_sites(top, Path(folder or ""), frames or {})
        plan = prefer_columns(with_own_keys(plan, top, target), columns)
        check_named_columns(reading_groups(plan, top.texts("by")))
        timed = [site for site, file in locations.own.items() if file.time != TimeOptions()]
        if timed and plan.clock is None:
            raise InputError(
                f"{timed[0]} has a time table of its own, but the study has no [time]. Add one that names "
                "the columns of the other sites, or take the site's out."
            )
        return Study(plan, target, sources, **top.read(STUDY_KEYS), published=published, _locations=locations)

    @property
    def has_jobs(self) -> bool:
        """Whether it has a result for each target and group, even if that makes only one."""
        return bool(self.by or self._each)

    @property
    def targets(self) -> tuple[str, ...]:
        return tuple(each.target for each in self._each) or (self.target,)

    def each_target(self) -> list["Study"]:
        """The study of each target, without its groups."""
        return [replace(each, by=(), _read_once=self._read_once) for each in self._each or (self,)]

    def of_group(self, by: Sequence[str], group: Group) -> "Study":
        return replace(self, plan=in_group(self.plan, by, group), by=())

    def reading_once(self) -> "Study":
        """The same study, which shares what it has read with all that are made from it."""
        return replace(self, _read_once={})

    def with_paths(self, paths: Mapping[str, Paths]) -> "Study":
        """The same study, with these sites' own files read from elsewhere."""
        each = tuple(each.with_paths(paths) for each in self._each)
        return replace(self, _locations=self._locations.with_paths(paths), _each=each)

    def with_plans(self, change: Callable[[Plan], Plan]) -> "Study":
        each = tuple(each.with_plans(change) for each in self._each)
        return replace(self, plan=change(self.plan), _each=each)

    @property
    def analysis(self) -> Analysis:
        table = self._locations.site_table
        facts = SiteFacts() if table is None else table.facts.of((self.target, *self.sources))
        return Analysis(self.population == "finite", facts, self.published)

    @property
    def excluded(self) -> dict[str, str]:
        """The sites of `[table]` that are no sources, each with the reason."""
        return self._locations.excluded(self.target)

    def table(self, site: str) -> Table:
        table = self._locations.table(site) or FileTable(site, self.file(site))
        return table if self._read_once is None else self._read_once.setdefault(site, ReadOnceTable(table))

    def file(self, site: str) -> SiteFile:
        file = self._locations.options(site)
        if not file.path:
            raise InputError(
                f'The study gives no file for {site}. Add file = "..." under [{self._title(site)}].'
            )
        return file

    def _title(self, site: str) -> str:
        return "target" if site == self.target else f"sources.{site}"

    def input_paths(self) -> tuple[Path, ...]:
        """The study file, if there is one, and the data files."""
        paths = dict.fromkeys(path for each in self.each_target() for path in each._locations.paths())
        return tuple(paths) if self._path is None else (self._path, *paths)

    def check_for_agents(self) -> tuple[str, ...]:
        """Refuse keys that cannot reach a site that holds its own file. Returns warnings."""
        if self._each:
            return tuple(dict.fromkeys(line for each in self._each for line in each.check_for_agents()))
        locations = self._locations
        if locations.long_table is not None:
            raise InputError(
                "[table] splits a file that is here, but in a federation each site holds its own. "
                "Use `mhdc rehearse`, or list the sites as [sources.NAME]."
            )
        is_local = bool(self.published or locations.options(self.target).path)
        way_out = "Have the site put those keys in its own settings, under [data], and take them out here."
        for site in self.sources if is_local else (self.target, *self.sources):
            for key in write_site_keys(locations.own.get(site, SiteFile(""))).keys() - {"file"}:
                raise InputError(
                    f"[{self._title(site)}.{key}] cannot take effect, since {site} reads its own file. "
                    + way_out
                )
        shared = " and ".join(f"[{key}]" for key in write_site_keys(locations.shared))
        if shared and not is_local:
            raise InputError(f"{shared} cannot take effect, since every site reads its own file. {way_out}")
        warning = f"{shared} can serve only {self.target}'s file. Each source goes by its own settings."
        return (warning,) if shared else ()

    def to_dict(self) -> dict[str, Any]:
        """The study as JSON-ready keys that `from_mapping` accepts. Files are given by their full paths."""
        if self._each:
            keys = self._each[0].to_dict()
            del keys["target"]
            targets = {each.target: each.to_dict()["target"] for each in self._each}
            if "table" in keys:
                exclude = [site for site in keys["table"].pop("exclude", ()) if site not in targets]
                keys["table"] |= stated({"exclude": exclude})
            return keys | {"targets": {entry.pop("name"): entry for entry in targets.values()}}
        sites = self._locations.to_dict(self.target, self.sources)
        for site, keys in {self.target: sites["target"], **sites["sources"]}.items():
            keys.update(write_own_keys(self.plan, site))
        if self.plan.labelled:
            sites["target"]["labelled"] = True
        if self.published is not None:
            sites["target"] |= self.published.to_dict()
        return {"format": FORMAT, **write_plan(self.plan), **write_keys(STUDY_KEYS, self), **sites}

    def with_target(self, site: str) -> "Study":
        """The study of `site` from the other sources. The present target never becomes a source."""
        locations = self._locations if site == self.target else self._locations.without(self.target)
        sources = tuple(name for name in self.sources if name != site)
        published = self.published if site == self.target else None
        return replace(self, target=site, sources=sources, published=published, _locations=locations)

    def with_options(
        self, methods: Sequence[str] | None = None, variance: str | None = None, seed: int | None = None
    ) -> "Study":
        """The study with those of these options that are given in place of its own."""
        options = top_section({"methods": methods, "variance": variance, "seed": seed})
        plan = replace(self.plan, **options.read(PLAN_KEYS))
        each = tuple(each.with_options(methods, variance, seed) for each in self._each)
        return replace(
            self,
            plan=plan,
            _each=each,
            **{key: value for key, value in options.read(STUDY_KEYS).items() if value},
        )


def _parse_toml(text: str) -> dict[str, Any]:
    """Text that is not TOML gets a second reading, without what pasting it from a page adds."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        text = re.sub(r"(?m)^```\w*$", "", re.sub(r"\r\n?", "\n", text))
        return tomllib.loads(_PASTED.sub(lambda found: found[1] or _PLAIN.get(found[0], " "), text))


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as stream:
            content = stream.read(_LARGEST_FILE + 1)
        if len(content) > _LARGEST_FILE:
            raise InputError(
                f"{path} is over {_LARGEST_FILE // 10**6} MB. Give the study file, not the data."
            )
        return _parse_toml(content.decode("utf-16" if content[:2] in _UTF16_MARKS else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot open the study {path}: {error.strerror}. Check its path.") from None
    except UnicodeDecodeError:
        raise InputError(f"The study {path} is not UTF-8 text. Save it as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"The study {path} is not valid TOML: {error}. "
            "Text goes in quotes, and a path with backslashes in 'single quotes'."
        ) from None
