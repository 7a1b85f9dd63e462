"""The keys that say how one site's file is read. A study and a site's own settings share them."""

import codecs
from collections.abc import Mapping
from typing import Any

from msgspec.structs import asdict, replace

from mhdc_core.data.rows.dates import format_patterns
from mhdc_core.data.rows.stamps import NUMBER_FORMATS, check_time_columns
from mhdc_core.data.rows.zones import check_zone
from mhdc_core.data.tables import ReadOptions, SiteFile, TimeOptions
from mhdc_core.errors import InputError
from mhdc_core.study.keys import READ_KEYS, SITE_TIME_KEYS
from mhdc_core.study.section import Section, stated

_SEPARATORS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
_MOST_SKIPPED = 100_000
_WHOLE_STUDY = {
    **dict.fromkeys(("from", "to", "block"), "under the study's own [time], since it holds for every site"),
    "as_level": "under the study's own [missing], since all sites must have the same levels",
}


def read_site_keys(site: Section, prefix: str, path: str = "") -> SiteFile:
    """From the tables `columns`, `read`, `missing` and `time`, whose titles start with `prefix`."""
    missing = Section(f"[{prefix}missing]", site.get("missing"), ("codes",), _WHOLE_STUDY)
    time = Section(f"[{prefix}time]", site.get("time"), SITE_TIME_KEYS, _WHOLE_STUDY)
    return replace(
        read_file_keys(site, prefix), path=path, missing=missing.cells("codes"), time=read_time(time)
    )


def read_file_keys(site: Section, prefix: str) -> SiteFile:
    """From `columns` and `read` alone."""
    renames = Section.free(f"[{prefix}columns]", site.get("columns"), 'O3 = "Ozone"')
    columns = {name: str(renames.text(name)) for name in renames.names()}
    return SiteFile("", _read_options(Section(f"[{prefix}read]", site.get("read"), READ_KEYS)), columns)


def _read_options(read: Section) -> ReadOptions:
    separator = read.get("separator")
    if separator is not None:
        separator = _SEPARATORS.get(str(separator).casefold(), str(separator))
        if len(separator) != 1 or not separator.isascii() or separator.isalnum() or separator in '"\r\n\0':
            read.refuse("separator", 'one character, such as ";", or "tab"')
    decimal, encoding = read.choice("decimal", (".", ",")), read.text("encoding")
    if encoding is not None:
        try:
            codecs.lookup(encoding)
            "a".encode(encoding)
        except (LookupError, ValueError):
            read.refuse("encoding", 'the name of an encoding, such as "utf-8", "latin-1" or "cp1252"')
    sheet = read.text("sheet") if isinstance(read.get("sheet"), str) else read.integer("sheet", 1, 10_000)
    return ReadOptions(read.integer("skip", 0, _MOST_SKIPPED), separator, decimal, encoding, sheet)


def read_time(time: Section) -> TimeOptions:
    if time.get("column") is not None and time.get("columns") is not None:
        raise InputError(f"{time.title} has both column and columns. Keep one of them.")
    columns, format, zone = (
        time.texts("column") or time.texts("columns"),
        time.text("format"),
        time.text("zone"),
    )
    if columns:
        check_time_columns(columns)
    if format is not None and format not in NUMBER_FORMATS:
        format_patterns(format, f"{time.title} format")
    if zone is not None:
        check_zone(zone, f"{time.title} zone")
    return TimeOptions(columns, format, zone, time.choice("stamp", ("start", "end")))


def write_site_keys(file: SiteFile) -> dict[str, Any]:
    time = asdict(file.time) | {"columns": list(file.time.columns)}
    return stated(
        {
            "file": file.path or None,
            "columns": dict(file.columns),
            "read": stated(asdict(file.read)),
            "missing": stated({"codes": list(file.missing)}),
            "time": stated(time),
        }
    )


def overlaid(shared: SiteFile, own: SiteFile) -> SiteFile:
    """A site's own keys, with the study's `columns` and `read` wherever it is silent."""
    read: Mapping[str, Any] = stated(asdict(own.read))
    return replace(own, read=replace(shared.read, **read), columns=shared.columns | own.columns)
