"""`mhdc coordinator`: the commands that ask a network something."""

import logging
import math
import sys
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mhdc._cli.by_files import coordinator_turn
from mhdc._cli.daemon import start_log
from mhdc._cli.fit import load_study
from mhdc._cli.options import Data, Json, Methods, Out, Seed, State, StudyPath, Variance, Verbose, Via
from mhdc._cli.results import deliver, to_json
from mhdc._progress import progress_line
from mhdc._text import paragraph, printable, table
from mhdc_core.errors import Error, EstimationError, FederationError, InputError

if TYPE_CHECKING:
    from mhdc_coordinator.coordinator_state import CoordinatorState

_FORMAT = 1
_RUNS_SHOWN = 5
_Wait = Annotated[float, typer.Option(metavar="SECONDS", help="How long to wait for a site that is busy.")]


def status(as_json: Json = False, state: State = None) -> None:
    """Show who is connected, and what runs are waiting for."""
    from mhdc_coordinator.status import read_status

    with open_state(state) as opened:
        document = read_status(opened)
    serving = "is serving" if document["serving"] else "is not serving: start `mhdc coordinator serve`"
    if document["sites"] and all(site["by_files"] for site in document["sites"].values()):
        serving = "needs no service, since all its sites work by files"
    parts = [f"The coordinator for {document['address']} {serving}."]
    sites = [
        [name, _site_status(site), _time(site["last_seen"]), _time(site["expires"])]
        for name, site in document["sites"].items()
    ]
    header = ["Site", "State", "Last seen (UTC)", "Good until"]
    parts.append(table(header, sites, range(4)) if sites else "No site has been invited yet.")
    runs = document["runs"]
    shown = [r for r in runs[:-_RUNS_SHOWN] if r["state"] not in ("finished", "failed")] + runs[-_RUNS_SHOWN:]
    if shown:
        rows = [[run["study"], _time(run["started"]), run["state"]] for run in shown]
        parts.append(table(["Study", "Started (UTC)", "State"], rows, range(3)))
    parts += [
        paragraph(f"{run['study']} waits for {site}: {why}.")
        for run in shown
        for site, why in run["waiting_for"].items()
    ]
    _show(document, as_json, parts)
    for warning in document["warnings"]:
        print(printable(paragraph(warning, "Warning: ")), file=sys.stderr)


def describe(as_json: Json = False, deadline: _Wait = 60, via: Via = None, state: State = None) -> None:
    """Ask each site which columns and which period it offers."""
    from mhdc_coordinator.runs.inquiries import ask_offers

    _prepare(deadline)
    with (
        open_state(state) as opened,
        coordinator_turn(opened, via, as_json) as exchange,
        progress_line() as progress,
    ):
        offers = ask_offers(opened, deadline, progress, exchange)
    sites: dict[str, Any] = {}
    parts = []
    for site, offer in offers.items():
        if isinstance(offer, Error):
            sites[site] = {"error": str(offer)}
            parts.append(paragraph(str(offer)))
            continue
        kinds = {column.name: column.kind for column in offer.columns}
        sites[site] = {"columns": kinds, "from": offer.first_month or None, "to": offer.last_month or None}
        lines = [site + (f", {offer.first_month} to {offer.last_month}" if offer.first_month else "")]
        for kind in dict.fromkeys(kinds.values()):
            lines.append(paragraph(", ".join(name for name in kinds if kinds[name] == kind), f"  {kind}: "))
        parts.append("\n".join(lines if kinds else [*lines, "  no columns"]))
    _show({"format": _FORMAT, "sites": sites}, as_json, parts or ["No site has enrolled yet."])
    if offers and all(isinstance(offer, Error) for offer in offers.values()):
        raise FederationError("No site described itself. See `mhdc coordinator status`.")


def check(
    study: StudyPath,
    data: Data = None,
    as_json: Json = False,
    deadline: _Wait = 60,
    via: Via = None,
    state: State = None,
) -> None:
    """Ask each site whether it would allow a study. This spends no budget."""
    from mhdc_coordinator.runs.inquiries import ask_verdicts
    from mhdc_net.tasks import ALLOWED, REFUSED

    _prepare(deadline)
    loaded = load_study(study, data, None, None, None, None)
    with (
        open_state(state) as opened,
        coordinator_turn(opened, via, as_json) as exchange,
        progress_line() as progress,
    ):
        verdicts = ask_verdicts(opened, loaded, _label(study), deadline, progress, exchange)
    sites: dict[str, Any] = {}
    parts = []
    for site, verdict in verdicts.items():
        if isinstance(verdict, Error):
            sites[site] = {"outcome": "error", "rule": "", "reason": str(verdict), "budget_left": None}
            parts.append(paragraph(str(verdict)))
            continue
        sites[site] = asdict(verdict)
        rule = f" by the rule {verdict.rule}" if verdict.rule else ""
        reason = f": {verdict.reason.rstrip('.')}" if verdict.reason else ""
        budget = (
            "" if verdict.budget_left is None else f" Its budget has {verdict.budget_left:,} numbers left."
        )
        parts.append(paragraph(f"{site}: {verdict.outcome}{rule}{reason}.{budget}"))
    allowed = all(site["outcome"] == ALLOWED for site in sites.values())
    _show({"format": _FORMAT, "allowed": allowed, "sites": sites}, as_json, ["\n".join(parts)])
    if errors := [verdict.exit_status for verdict in verdicts.values() if isinstance(verdict, Error)]:
        raise typer.Exit(max(errors))
    if any(site["outcome"] == REFUSED for site in sites.values()):
        raise typer.Exit(EstimationError.exit_status)


def run(
    study: StudyPath,
    data: Data = None,
    as_json: Json = False,
    out: Out = None,
    methods: Methods = None,
    variance: Variance = None,
    seed: Seed = None,
    deadline: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="How long to wait for a site's answer to any one request. By default, for as long as "
            "its agent is connected, and ten minutes if it is not. By files it counts from when the request "
            "was written, and by default has no end.",
        ),
    ] = None,
    min_sources: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Go on without sources that miss the deadline or fail, if N others remain."
        ),
    ] = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Give up an unfinished run of this study, and start again.")
    ] = False,
    via: Via = None,
    state: State = None,
    verbose: Verbose = False,
) -> None:
    """Run a study on the network. If it is interrupted, run it again to resume."""
    _prepare(deadline)
    loaded = load_study(study, data, methods, variance, seed, out)
    from mhdc._rehearse.interruptions import Interruptions
    from mhdc._result.results_document import write_federated
    from mhdc_coordinator.runs.driver import RunOptions, how_to_resume, run_federated

    with Interruptions() as interruptions, open_state(state) as opened, ExitStack() as running:
        exchange = running.enter_context(coordinator_turn(opened, via, as_json, fresh))
        options = RunOptions(
            _label(study), deadline, min_sources, fresh, ask_again=via is None, exchange=exchange
        )
        try:
            with interruptions.allowed(), progress_line() as progress:
                found, traffic = running.enter_context(run_federated(opened, loaded, options, progress))
        except KeyboardInterrupt:
            print(f"Stopped. {how_to_resume(options).capitalize()}", file=sys.stderr, flush=True)
            raise
        deliver(write_federated(loaded, found, traffic), as_json, out, verbose)


def open_state(folder: Path | None) -> "CoordinatorState":
    from mhdc_coordinator.coordinator_state import CoordinatorState

    return CoordinatorState(folder)


def _prepare(deadline: float | None) -> None:
    if deadline is not None and not 0 < deadline < math.inf:
        raise InputError("--deadline is a number of seconds, above 0.")
    # While this command serves, each call that it rejects is logged.
    start_log(logging.WARNING)


def _label(study: Path) -> str:
    return printable(study.name.encode(errors="replace").decode())


def _site_status(site: dict[str, Any]) -> str:
    if site["standing"] != "enrolled":
        return str(site["standing"])
    if site["by_files"]:
        return "by files"
    return "connected" if site["connected"] else "offline"


def _time(stamp: str | None) -> str:
    return stamp[:16].replace("T", " ") if stamp else "-"


def _show(document: dict[str, Any], as_json: bool, parts: list[str]) -> None:
    sys.stdout.write(to_json(document) if as_json else printable("\n\n".join(parts)) + "\n")
    sys.stdout.flush()
