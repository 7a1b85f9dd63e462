"""Backing a site's state up, and restoring it."""

from pathlib import Path

from mhdc_core.data.tables.paths import present_files
from mhdc_net.backups import unpack_backup, write_backup
from mhdc_net.files import state_folder
from mhdc_site.policy import Ledger, restores
from mhdc_site.state import SETTINGS, Settings, load_settings


def back_up(settings: Settings, backup: Path) -> None:
    """Without the data files, should they lie in the state folder."""
    # Opening the log checks it, so that a damaged one is never taken for a good backup.
    Ledger(settings.folder)
    write_backup(settings.folder, "site", backup, without=list(map(Path, present_files(settings.file.path))))


def restore(backup: Path, given: Path | None) -> Settings:
    def prepare(files: Path, made: float) -> None:
        restores.mark_restored(Ledger(load_settings(files).folder), made)

    unpack_backup(backup, "site", folder := state_folder(given, "site"), SETTINGS, prepare)
    return load_settings(folder)
