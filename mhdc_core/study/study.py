"""A study, checked and frozen."""

import os
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mhdc_core.errors import InputError
from mhdc_core.plan import Plan
from mhdc_core.study.keys import FORMAT, METHODS, VARIANCES, top_section
from mhdc_core.study.plans import read_plan, read_seed, stated, write_plan
from mhdc_core.study.sites import read_sites
from mhdc_core.tables import FileTable, FrameTable, SiteFile, Table

_LARGEST_FILE = 10_000_000


@dataclass(frozen=True)
class Study:
    """`sources` is sorted. No `methods` and no `variance` leave the choice to the fit."""

    plan: Plan
    target: str
    sources: tuple[str, ...]
    methods: tuple[str, ...] = ()
    variance: str | None = None
    _files: Mapping[str, SiteFile] = field(default_factory=dict, hash=False)
    _frames: Mapping[str, FrameTable] = field(default_factory=dict, hash=False, repr=False)
    _path: Path | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        if self.variance == "cluster" and self.plan.cluster is None:
            raise InputError("The cluster variance needs a column of labels. Name it under [design] cluster.")
        if self.variance == "block" and self.plan.clock is None:
            raise InputError("The block variance needs each row's time. Name its columns under [time].")

    @staticmethod
    def load(path: str | os.PathLike[str], data: str | os.PathLike[str] | None = None) -> "Study":
        """Read a study file, whose data files are in `data` or beside it. None of those is opened."""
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
        top = top_section(dict(mapping))
        plan = read_plan(top)
        target, sources, files = read_sites(top, Path(folder or ""), frames or {})
        tables = {site: FrameTable(site, frame) for site, frame in (frames or {}).items()}
        methods, variance = top.choices("methods", METHODS), top.choice("variance", VARIANCES)
        return Study(plan, target, sources, methods, variance, files, tables)

    def table(self, site: str) -> Table:
        return self._frames[site] if site in self._frames else FileTable(site, self.file(site))

    def file(self, site: str) -> SiteFile:
        if site not in self._files:
            table = "target" if site == self.target else f"sources.{site}"
            raise InputError(f'The study gives no file for {site}. Add file = "..." under [{table}].')
        return self._files[site]

    def input_paths(self) -> tuple[Path, ...]:
        """The study file, if there is one, and the data files."""
        files = (Path(file.path) for file in self._files.values())
        return tuple(files) if self._path is None else (self._path, *files)

    def to_dict(self) -> dict[str, Any]:
        """The study as JSON-ready keys that `from_mapping` accepts. Files are given by their full paths."""

        def entry(site: str) -> dict[str, str]:
            return {"file": self._files[site].path} if site in self._files else {}

        return {
            "format": FORMAT,
            **write_plan(self.plan),
            **stated({"methods": list(self.methods), "variance": self.variance}),
            "target": {"name": self.target, **entry(self.target)},
            "sources": {site: entry(site) for site in self.sources},
        }

    def with_target(self, site: str) -> "Study":
        """The study of `site` from the other sources. The present target never becomes a source."""
        return replace(self, target=site, sources=tuple(name for name in self.sources if name != site))

    def with_options(
        self, methods: Sequence[str] | None = None, variance: str | None = None, seed: int | None = None
    ) -> "Study":
        """The study with those of these options that are given in place of its own."""
        options = top_section({"methods": methods, "variance": variance, "seed": seed})
        seed = read_seed(options)
        return replace(
            self,
            plan=self.plan if seed is None else replace(self.plan, seed=seed),
            methods=options.choices("methods", METHODS) or self.methods,
            variance=options.choice("variance", VARIANCES) or self.variance,
        )


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as stream:
            content = stream.read(_LARGEST_FILE + 1)
        if len(content) > _LARGEST_FILE:
            raise InputError(
                f"{path} is over {_LARGEST_FILE // 10**6} MB. Give the study file, not the data."
            )
        return tomllib.loads(content.decode("utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot open the study {path}: {error.strerror}. Check its path.") from None
    except UnicodeDecodeError:
        raise InputError(f"The study {path} is not UTF-8 text. Save it as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"The study {path} is not valid TOML: {error}. "
            "Text goes in quotes, and a path with backslashes in 'single quotes'."
        ) from None
