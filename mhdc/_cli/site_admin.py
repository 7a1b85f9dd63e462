"""`mhdc site`: the commands at a station."""

import os
import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from mhdc._cli import backups, by_files, site_approvals
from mhdc._cli.daemon import quiet_grpc, start_log, until_stopped
from mhdc._cli.options import PolicyName, State, Via, new_app
from mhdc._text import printable
from mhdc_core.wording import count, listed

_NOTABLE_SKEW = 300

site = new_app("Take part in a network, at a station. Its rows stay where they are.")
site.callback()(quiet_grpc)


@site.command()
def join(
    token: Annotated[
        str, typer.Argument(metavar="TOKEN", help="The analyst's token, or - to read it from standard input.")
    ],
    file: Annotated[
        list[Path],
        typer.Option(
            "--file",
            metavar="FILE",
            help="This site's data. It stays here. Repeat it, or quote a pattern, for several files.",
        ),
    ],
    table: Annotated[
        str | None, typer.Option(metavar="NAME", help="The table in a database, or the object in an R file.")
    ] = None,
    long: Annotated[
        tuple[str, str] | None,
        typer.Option(
            metavar="NAME VALUE",
            help="For a file with a row for each time and variable: its columns of names and of values.",
        ),
    ] = None,
    policy: PolicyName = None,
    via: Via = None,
    state: State = None,
) -> None:
    """Enrol with a token, and write this site's settings."""
    from mhdc_core.study.site_keys import read_options
    from mhdc_site.client import membership
    from mhdc_site.state import SETTINGS

    read = read_options("", {"table": table, "long": long and {"name": long[0], "value": long[1]}})
    text = sys.stdin.read(100_000) if token == "-" else token
    settings = membership.join(state, text, file, policy, via, read)
    where = by_files.state_option(state, settings.folder)
    joined = "has joined" if via is None else "asks, by a file, to join"
    _print_line(f"{settings.name} {joined} the network at {settings.coordinator}.")
    _print_line(f"Its policy is {settings.policy.describe()}.")
    _print_line(f"The columns on offer, and the limits on what leaves, are in {settings.folder / SETTINGS}")
    if via is None:
        _print_line(f"Look them over, then start the agent: mhdc site run{where}")
        return
    _print_line(f"It is the analyst's turn, who needs this site's file from {via} before the token expires.")
    _print_line("A linear study then takes up to six trips for a source.")
    _print_line(
        f"Look the limits over. When a request comes: mhdc site run --via {shlex.quote(str(via))}{where}"
    )


@site.command()
def check(state: State = None) -> None:
    """Test the settings, the file, the certificate and the connection."""
    from mhdc_core.data.tables import FileTable
    from mhdc_site.client import membership
    from mhdc_site.client.file_link import FileLink, works_by_files
    from mhdc_site.state import SETTINGS, load_settings

    settings = load_settings(state)
    _print_line(f"Settings: {settings.folder / SETTINGS} can be used.")
    _print_line(f"Policy: {settings.policy.describe()}.")
    table = FileTable(settings.name, settings.file)
    headers = table.headers()
    table.read(headers[:1])
    files, columns = table.files(), count(len(headers), "column")
    if files[1:]:
        _print_line(f"Files: {listed(files, 4)} can be read, and share {columns}.")
    else:
        _print_line(f"File: {files[0]} can be read, and has {columns}.")
    if absent := [name for name in settings.policy.columns or () if name not in headers]:
        _warn(f"Warning: [policy] allows columns that the file lacks: {', '.join(absent)}.")
    if works_by_files(settings.folder):
        membership.file_keys(settings)
        heard = "has sent requests" if FileLink.load(settings.folder).number else "has sent no request yet"
        _print_line(f"Connection: none, since this site works by files. Its coordinator {heard}.")
        site_approvals.tell_of_restore(state)
        return
    _print_line(
        f"Certificate: valid until {membership.own_credentials(settings).expiry:%F}. The agent renews it."
    )
    name, ahead = membership.greet(settings)
    _print_line(f"Connection: the coordinator at {settings.coordinator} knows this site as {name}.")
    site_approvals.tell_of_restore(state)
    if abs(ahead) > _NOTABLE_SKEW:
        side = "ahead of" if ahead > 0 else "behind"
        _warn(
            f"Warning: this computer's clock is {abs(ahead) / 60:.0f} minutes {side} "
            "the coordinator's. Correct the one that is wrong: an hour's difference breaks the connection."
        )


@site.command()
def run(via: Via = None, state: State = None) -> None:
    """Answer the coordinator's tasks, until stopped. With --via, answer those in the folder and exit."""
    # An agent answers on one thread, so pools of them would only cost memory.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    start_log()
    if via is not None:
        by_files.site_turn(state, via)
        return

    def work(on_stop: Callable[[Callable[[], None]], None]) -> None:
        from mhdc_site.compiling import start_numba

        start_numba()

        from mhdc_site.service import serve
        from mhdc_site.state import load_settings

        serve(load_settings(state), on_stop)

    until_stopped(work)


@site.command()
def leave(via: Via = None, state: State = None) -> None:
    """Withdraw from the network, and delete this site's key.

    The settings, the audit log and the budget already spent are kept.
    """
    from mhdc_site.client import membership
    from mhdc_site.state import load_settings

    settings = load_settings(state)
    problem = membership.leave(settings, via)
    _print_line(f"{settings.name} has left, and its key is deleted. Its records stay in {settings.folder}")
    if via is not None:
        _print_line(f"Its notice for the analyst is in {via}.")
    if problem is not None:
        _warn(
            f"The coordinator did not confirm it, so ask the analyst to revoke {settings.name} if it is "
            f"still listed. The cause: {problem}"
        )


for _command in (site_approvals.pending, site_approvals.approve, site_approvals.reject, site_approvals.audit):
    site.command()(_command)
site.command("backup")(backups.back_up_site)
site.command("restore")(backups.restore_site)
site.command()(by_files.show)


def _warn(line: str) -> None:
    print(printable(line), file=sys.stderr)


def _print_line(line: str) -> None:
    print(printable(line), flush=True)
