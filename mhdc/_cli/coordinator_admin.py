"""`mhdc coordinator`: setting up a network and keeping it."""

import logging
import math
import shlex
import sys
import threading
import time
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from typing import Annotated

import typer

from mhdc._cli import backups, coordinator_studies
from mhdc._cli.coordinator_studies import open_state
from mhdc._cli.daemon import quiet_grpc, start_log, until_stopped
from mhdc._cli.options import State, new_app
from mhdc._text import printable
from mhdc_core.errors import InputError
from mhdc_core.wording import count

_log = logging.getLogger(__name__)

_Name = Annotated[str, typer.Argument(metavar="NAME", help="The site's name, as study files give it.")]
_DAY = 86400

coordinator = new_app("Run a network of sites, at the analyst's end.")
coordinator.callback()(quiet_grpc)


@coordinator.command()
def init(
    address: Annotated[str, typer.Option(metavar="HOST:PORT", help="What the sites will dial.")],
    bind: Annotated[
        str | None,
        typer.Option(
            metavar="HOST[:PORT]",
            help="Where to listen. By default every interface, or loopback alone if the address is on it.",
        ),
    ] = None,
    enrol_port: Annotated[
        int | None, typer.Option(metavar="PORT", help="The port for enrolment. By default, the next one.")
    ] = None,
    names: Annotated[
        list[str] | None,
        typer.Option("--name", metavar="HOST", help="Another name or IP that sites may dial. Repeatable."),
    ] = None,
    ca_cert: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Your own CA's certificate and any above it, up to the root (PEM)."
        ),
    ] = None,
    ca_key: Annotated[Path | None, typer.Option(metavar="FILE", help="That CA's key (PEM).")] = None,
    state: State = None,
) -> None:
    """Make the certificate authority and the coordinator's state."""
    from mhdc_coordinator.coordinator_state import set_up
    from mhdc_coordinator.state.settings import Settings

    if (ca_cert is None) != (ca_key is None):
        raise InputError("Your own CA needs both --ca-cert and --ca-key. Give the other too.")
    settings = Settings.choose(address, bind, enrol_port, names or [])
    folder = set_up(state, settings, (ca_cert, ca_key) if ca_cert and ca_key else None)
    where = "" if state is None else f" --state {shlex.quote(str(folder))}"
    print(
        printable(
            f"The coordinator is set up in {folder}. Back that folder up, and keep it private.\n"
            f"Sites must be able to reach {settings.address} and, to enrol, {settings.enrolment}.\n"
            f"Start it: mhdc coordinator serve{where}\n"
            f"Then, for each site: mhdc coordinator invite NAME{where}"
        )
    )


@coordinator.command()
def invite(
    name: _Name,
    days: Annotated[float, typer.Option(metavar="N", help="How long the token stays good.")] = 7,
    state: State = None,
) -> None:
    """Print a token with which one site can enrol, once."""
    from mhdc_net.protocol import format_time

    if not 0 < days <= 365:
        raise InputError("--days must be above 0, and at most 365.")
    with open_state(state) as opened:
        print(opened.invite(name, timedelta(days=days)), flush=True)
        served = opened.is_served
    print(
        f"Send this to {name} privately. It works once, until {format_time(time.time() + days * _DAY)}.\n"
        "At the station: mhdc site join TOKEN --file FILE"
        + ("" if served else "\nStart `mhdc coordinator serve` before then.")
        + "\nA site that may open no connection adds --via FOLDER, and needs no service.",
        file=sys.stderr,
    )


@coordinator.command()
def revoke(name: _Name, state: State = None) -> None:
    """Shut a site out at once, and void its token."""
    with open_state(state) as opened:
        opened.revoke(name)
    print(f"{name} is revoked. It can come back only with a new token.")


@coordinator.command()
def serve(state: State = None) -> None:
    """Enrol sites, hand out tasks and store answers, until stopped."""
    start_log()

    def work(on_stop: Callable[[Callable[[], None]], None]) -> None:
        from mhdc_coordinator.state.restores import restore_warnings
        from mhdc_coordinator.status import authority_warnings

        stopping = threading.Event()
        on_stop(stopping.set)
        with open_state(state) as opened:
            opened.claim_service()
            if not opened.listen():
                _log.info("Another command is serving for now. This one takes over when it ends.")
            while not opened.listen() and not stopping.wait(0.2):
                pass
            while not stopping.is_set():
                for warning in (*authority_warnings(opened), *restore_warnings(opened.database)):
                    _log.warning("%s", warning)
                stopping.wait(_DAY)

    until_stopped(work)


for _command in (
    coordinator_studies.status,
    coordinator_studies.describe,
    coordinator_studies.check,
    coordinator_studies.run,
):
    coordinator.command()(_command)
coordinator.command("backup")(backups.back_up_coordinator)
coordinator.command("restore")(backups.restore_coordinator)
coordinator.command()(backups.confirm)


@coordinator.command()
def prune(
    older_than: Annotated[
        float, typer.Option(metavar="DAYS", help="Only the runs that began this long ago.")
    ] = 0,
    unfinished: Annotated[
        bool, typer.Option("--unfinished", help="Also interrupted runs, which then cannot be resumed.")
    ] = False,
    state: State = None,
) -> None:
    """Delete finished runs' tasks and answers from the coordinator's state."""
    if not 0 <= older_than < math.inf:
        raise InputError("--older-than is a number of days, from 0 up.")
    with open_state(state) as opened:
        pruned = opened.runs.prune(time.time() - older_than * _DAY, unfinished=unfinished)
    print(f"Pruned {count(pruned, 'run')}.")
