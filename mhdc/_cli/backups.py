"""`backup` and `restore`, at both ends."""

from pathlib import Path
from typing import Annotated

import typer

from mhdc._cli.coordinator_studies import open_state
from mhdc._cli.options import State
from mhdc._text import paragraph, printable

_New = Annotated[Path, typer.Argument(metavar="FILE", help="The file to write. It must not exist.")]
_Backup = Annotated[Path, typer.Argument(metavar="FILE", help="A file that `backup` wrote.")]


def back_up_coordinator(file: _New, state: State = None) -> None:
    """Write the coordinator's state to one file. It may be serving."""
    from mhdc_net.backups import write_backup

    with open_state(state) as opened:
        write_backup(opened.folder, "coordinator", file)
    print(printable(f"Wrote {file}. It holds the CA's key and the sites' answers, so keep it private."))


def restore_coordinator(file: _Backup, state: State = None) -> None:
    """Unpack a backup into an empty state folder."""
    from mhdc_coordinator.coordinator_state import restore
    from mhdc_coordinator.state.restores import restore_warnings

    with open_state(restore(file, state)) as opened:
        print(printable(f"Restored {opened.folder}"))
        for warning in restore_warnings(opened.database):
            print(paragraph(printable(warning)))


def confirm(state: State = None) -> None:
    """After a restore, confirm that the list of sites is right. That ends the warning."""
    from mhdc_coordinator.state.restores import confirm_roster

    with open_state(state) as opened:
        confirmed = confirm_roster(opened.database)
        enrolled = [site for site, member in opened.roster.members().items() if member.status == "enrolled"]
    print(
        printable(f"Confirmed. The enrolled sites are: {', '.join(enrolled) or 'none'}.")
        if confirmed
        else "No restore waits to be confirmed."
    )


def back_up_site(file: _New, state: State = None) -> None:
    """Write this site's state to one file, without its data. The agent may be running."""
    from mhdc_site.backups import back_up
    from mhdc_site.state import load_settings

    back_up(load_settings(state), file)
    print(
        printable(
            f"Wrote {file}. It holds the site's key, and the guard's records hold columns of its data. "
            "Keep it as private as the data."
        )
    )


def restore_site(file: _Backup, state: State = None) -> None:
    """Unpack a backup into an empty state folder."""
    from mhdc_site.backups import restore
    from mhdc_site.policy import Ledger, restores

    settings = restore(file, state)
    print(printable(f"Restored {settings.name} in {settings.folder}"))
    print(paragraph(printable(restores.notice(Ledger(settings.folder), settings.policy) or "")))
    print("Start the agent first, or run `mhdc site check`, to learn how much was lost.")
