"""The target and the sources of a study, and where their data are."""

from collections.abc import Hashable, Mapping
from pathlib import Path

from mhdc_core.errors import InputError
from mhdc_core.formula.wording import excerpt, listing
from mhdc_core.study.keys import source_section, table_section
from mhdc_core.study.section import Section
from mhdc_core.tables import SiteFile

_NAME_LENGTH = 200


def read_sites(
    top: Section, folder: Path, frames: Mapping[str, object]
) -> tuple[str, tuple[str, ...], dict[str, SiteFile]]:
    """The target's name, the sources' names in order, and the file of each site that has one."""
    section = table_section("target", top.get("target"))
    file = section.text("file")
    target = section.text("name") or (Path(file).stem if file else "target" if "target" in frames else None)
    if target is None:
        raise InputError("The study has no target. Add a [target] table with its name and file.")
    listed = top.get("sources")
    if listed is None:
        listed = {name: {} for name in frames if name != target}
    if not isinstance(listed, Mapping) or not listed:
        raise InputError("The study needs at least one source, each in a table such as [sources.NAME].")
    for name in (target, *listed):
        check_name(name)
    if target in listed:
        raise InputError(f"{target} is both the target and a source. Remove the source, or rename one.")
    sources = tuple(sorted(listed))
    if strangers := [excerpt(str(name)) for name in frames if name != target and name not in listed]:
        raise InputError(f"There is a frame for {listing(strangers)}, but the study has no such site.")

    sections = {target: section} | {name: source_section(name, listed[name]) for name in sources}
    files = {
        name: SiteFile(str((folder / _at_home(path)).absolute()))
        for name, section in sections.items()
        if (path := section.text("file")) is not None and name not in frames
    }
    _check_distinct(sources, files, frames)
    return target, sources, files


def _at_home(path: str) -> Path:
    return Path(path).expanduser() if path.startswith("~/") else Path(path)


def check_name(name: object) -> None:
    if not (isinstance(name, str) and name.strip() and name.isprintable() and len(name) <= _NAME_LENGTH):
        raise InputError(
            f"{excerpt(str(name))} cannot name a site. Use text of 1 to {_NAME_LENGTH} printable characters."
        )


def _identity(file: SiteFile) -> Hashable:
    """The same for any two paths to one file. It opens nothing."""
    try:
        status = Path(file.path).stat()
    except OSError:
        return Path(file.path)
    return (status.st_dev, status.st_ino) if status.st_ino else Path(file.path).resolve()


def _check_distinct(
    sources: tuple[str, ...], files: Mapping[str, SiteFile], frames: Mapping[str, object]
) -> None:
    seen: dict[Hashable, str] = {}
    for name in sources:
        if name in frames or name in files:
            first = seen.setdefault(id(frames[name]) if name in frames else _identity(files[name]), name)
            if first != name:
                what = "the same frame" if name in frames else f"the same file, {files[name].path}"
                raise InputError(
                    f"The sources {first} and {name} are {what}, so its rows would count twice. Remove one."
                )
