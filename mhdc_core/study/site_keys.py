"""The keys that say how one site's file is read. A study and a site's own settings share them."""

from typing import Any

from msgspec.structs import asdict, replace

from mhdc_core.data.tables import ReadOptions, SiteFile, TimeOptions
from mhdc_core.data.tables.paths import Paths
from mhdc_core.study.keys import SITE_MISSING_KEYS, SITE_TIME_KEYS, TABLES
from mhdc_core.study.section import Section, stated, write_keys

_SHARED_TIME = TABLES["time"].keys() - SITE_TIME_KEYS.keys()
_WHOLE_STUDY = {
    **dict.fromkeys(_SHARED_TIME, "under the study's own [time], since it holds for every site"),
    "as_level": "under the study's own [missing], since all sites must have the same levels",
}


def read_site_keys(site: Section, prefix: str, path: Paths = "") -> SiteFile:
    """From the tables `columns`, `read`, `missing` and `time`, whose titles start with `prefix`."""
    missing = Section(f"[{prefix}missing]", site.get("missing"), list(SITE_MISSING_KEYS), _WHOLE_STUDY)
    time = Section(f"[{prefix}time]", site.get("time"), list(SITE_TIME_KEYS), _WHOLE_STUDY)
    file = replace(read_file_keys(site, prefix), path=path, **missing.read(SITE_MISSING_KEYS))
    return replace(file, time=TimeOptions(**time.read(SITE_TIME_KEYS)))


def read_file_keys(site: Section, prefix: str) -> SiteFile:
    """From `columns` and `read` alone."""
    renames = Section.of_columns(f"[{prefix}columns]", site.get("columns"), 'O3 = "Ozone"')
    columns = {name: str(renames.text(name)) for name in renames.names()}
    return SiteFile("", read_options(f"[{prefix}read]", site.get("read")), columns)


def read_options(title: str, values: object) -> ReadOptions:
    return ReadOptions(**Section(title, values, list(TABLES["read"])).read(TABLES["read"]))


def write_site_keys(file: SiteFile) -> dict[str, Any]:
    return stated(
        {
            "file": file.path or None,
            "columns": dict(file.columns),
            "read": write_keys(TABLES["read"], file.read),
            "missing": write_keys(SITE_MISSING_KEYS, file),
            "time": write_keys(SITE_TIME_KEYS, file.time),
        }
    )


def overlaid(shared: SiteFile, own: SiteFile) -> SiteFile:
    """A site's own keys, with the study's `columns` and `read` for what it does not set."""
    read = replace(shared.read, **stated(asdict(own.read)))
    return replace(own, read=read, columns=shared.columns | own.columns)
