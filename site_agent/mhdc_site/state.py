"""A site's state folder, and the settings file in it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from mhdc_core.data.tables import SiteFile
from mhdc_core.errors import InputError
from mhdc_core.study import toml_text
from mhdc_core.study.keys import SITE_KEYS
from mhdc_core.study.section import Section, is_paths
from mhdc_core.study.site_keys import read_site_keys, write_site_keys
from mhdc_core.study.sites import expand_home
from mhdc_net.files import read_file, read_settings, state_folder, write_private
from mhdc_site.policy import Policy, ReleaseControl, policy_text

FORMAT = 1
SETTINGS = "site.toml"


class _Keys(msgspec.Struct, forbid_unknown_fields=True):
    name: str
    coordinator: str
    data: dict[str, Any]
    policy: dict[str, Any]


@dataclass(frozen=True)
class Settings:
    """`coordinator` is the HOST:PORT that the site dials."""

    folder: Path
    name: str
    coordinator: str
    file: SiteFile
    policy: Policy

    def control(self) -> ReleaseControl:
        """It reads the policy anew each time, so that an edit needs no restart."""
        return ReleaseControl(
            self.folder, self.name, self.coordinator, lambda: load_settings(self.folder).policy
        )


def load_settings(given: Path | None) -> Settings:
    """The settings in the folder `given`, or in the platform's usual one."""
    folder = state_folder(given, "site")
    path = folder / SETTINGS
    try:
        path.lstat()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"No site is set up in {folder}. Run `mhdc site join` first, or name its folder with --state."
        ) from None
    except OSError:
        pass  # Reading it says why.
    try:
        keys = msgspec.convert(read_settings(path, FORMAT), _Keys)
    except msgspec.ValidationError as error:
        raise InputError(f"{path} cannot be used: {error}. Correct it.") from None
    try:
        return Settings(
            folder, keys.name, keys.coordinator, _read_data(keys.data, folder), Policy.read(keys.policy)
        )
    except InputError as error:
        shareable = f"{keys.name}'s settings have a mistake. Run `mhdc site check` at the site."
        raise InputError(f"{path}: {error}", shareable) from None


def write_settings(
    folder: Path,
    name: str,
    coordinator: str,
    file: SiteFile,
    columns: Sequence[str],
    policy: str = Policy.name,
) -> None:
    text = f"""\
# This site's settings. A change to [policy] holds from the next request; others need a restart.
format = {FORMAT}

# The name under which the analyst invited this site.
name = {toml_text.string(name)}
# Where the agent dials. Nothing ever dials in.
coordinator = {toml_text.string(coordinator)}

[data]
# The rows stay here. The file may grow or be replaced: a run keeps the rows that it began with.
# For several files, give a list or a pattern such as "/data/*.csv". A new file that matches is taken in.
file = {toml_text.inline(file.path)}
{_read_line(file)}
# A name that studies use, and this file's header for it. [policy] must list the name on the left.
# columns = {{ O3 = "Ozone", TEMP = "Air temperature" }}

# Only if `mhdc site check` shows that the file is misread. A workbook takes sheet = "2019".
# read = {{ skip = 5, separator = ";", decimal = ",", encoding = "latin-1" }}

# What this file writes for a missing value, besides empty cells, NA and a study's own codes.
# missing = {{ codes = [-999, "fault"] }}

# How this file gives the time. Each key takes the place of a study's. [policy] must list the columns.
# time = {{ columns = ["Date", "Time"], format = "%d/%m/%Y", zone = "Europe/Zurich", stamp = "end" }}

{policy_text(columns, policy)}"""
    write_private(folder / SETTINGS, text.encode())


def _read_line(file: SiteFile) -> str:
    keys = write_site_keys(file).get("read")
    return f"read = {toml_text.inline(keys)}\n" if keys else ""


def update_address(folder: Path, name: str, coordinator: str) -> None:
    """Point the settings of a site that joins again at its new network. The steward's edits stay."""
    path = folder / SETTINGS
    text = read_file(path).decode("utf-8-sig")
    for key, value in (("name", name), ("coordinator", coordinator)):
        if line := re.search(rf"(?m)^[ \t]*{key}[ \t]*=[^\r\n]*", text):
            text = f"{text[: line.start()]}{key} = {toml_text.string(value)}{text[line.end() :]}"
    write_private(path, text.encode(), replace=True)


def _read_data(table: dict[str, Any], folder: Path) -> SiteFile:
    section = Section("[data]", table, SITE_KEYS)
    if not table.get("file") or not is_paths(table["file"]) or "\0" in table["file"]:
        raise InputError('[data] needs the path of the data, as in file = "/data/station.csv".')
    return read_site_keys(
        section, "data.", section.paths("file", lambda path: str(folder / expand_home(path)))
    )
