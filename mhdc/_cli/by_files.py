"""`--via FOLDER` at both ends: whose turn it is, and what a file holds."""

import json
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mhdc._cli.options import State
from mhdc._text import printable

if TYPE_CHECKING:
    from mhdc_coordinator.coordinator_state import CoordinatorState
    from mhdc_coordinator.runs.by_files import AwaitingFilesError, Exchange

_FORMAT = 1
_LISTED_SITES = 30


@contextmanager
def coordinator_turn(
    state: "CoordinatorState", via: Path | None, as_json: bool, fresh: bool = False
) -> Iterator["Exchange | None"]:
    """Ends the command with 5 if the block must wait for files."""
    from mhdc_coordinator.runs.by_files import AwaitingFilesError, exchanging

    try:
        with exchanging(state, via, _tell) as exchange:
            yield exchange
    except AwaitingFilesError as waiting:
        print(
            printable(_describe_wait(waiting, via, fresh)),
            file=sys.stderr if as_json else sys.stdout,
            flush=True,
        )
        if as_json:
            sites = {
                site: {"file": file and str(file), "reason": waiting.reasons.get(site, "")}
                for site, file in waiting.files.items()
            }
            _print_json(kind="waiting", sites=sites, trips=waiting.trips)
        raise typer.Exit(waiting.exit_status) from None


def _describe_wait(waiting: "AwaitingFilesError", via: Path | None, fresh: bool) -> str:
    lines = [f"{waiting} {waiting.trips}"]
    # Sites for which something is amiss come first.
    sites = sorted(waiting.files.items(), key=lambda each: not waiting.reasons.get(each[0]))
    for site, file in sites[:_LISTED_SITES]:
        facts = [f"{file.name} ({_size(file)})" if file else None, waiting.reasons.get(site)]
        lines.append(f"  {site}: {'; '.join(filter(None, facts))}")
    if rest := sites[_LISTED_SITES:]:
        lines.append(f"  ... and {len(rest):,} more, which --json lists.")
    lines.append(
        f"Each site needs its file from {via}, and runs `mhdc site run --via FOLDER`.\n"
        f"When their files are in that folder, run this command again{', without --fresh' * fresh}."
    )
    return "\n".join(lines)


def site_turn(state: Path | None, via: Path) -> None:
    from mhdc_site.compiling import start_numba

    start_numba()

    from mhdc_site.by_files import answer_requests
    from mhdc_site.state import load_settings

    settings = load_settings(state)
    outcomes, unsent = answer_requests(settings, via, _tell)
    where, lines = state_option(state, settings.folder), []
    for each in outcomes:
        if each.declines:
            lines.append(
                f"{each.file.name} declines all or part of {each.study}: see `mhdc site audit{where}`."
            )
        elif each.approval is None:
            lines.append(f"Answered {each.study} in {each.file.name} ({_size(each.file)}). {each.trips}")
        else:
            lines.append(
                f"{each.study} waits for approval {each.approval}, and {each.file.name} says only that."
            )
    if not outcomes:
        lines.append(f"There is no new request for {settings.name} in {via}.")
    if any(each.approval for each in outcomes):
        lines.append(
            f"It is the steward's turn: see `mhdc site pending{where}`, then run this command again."
        )
    if going := [*unsent, *(each.file for each in outcomes if each.approval is None)]:
        lines.append(
            f"It is the analyst's turn, who needs {', '.join(file.name for file in going)} from {via}."
        )
        lines.append(f"To read what goes: mhdc site show {shlex.quote(str(going[-1]))}{where}")
    elif not outcomes:
        lines.append("It is the analyst's turn.")
    print(printable("\n".join(lines)))


def show(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A file to or from this site.", show_default=False)
    ],
    state: State = None,
) -> None:
    """Decrypt a file of --via, and print every value in it as JSON."""
    from mhdc_site.by_files import read_in_full
    from mhdc_site.state import load_settings

    _print_json(**read_in_full(load_settings(state), file))


def state_option(given: Path | None, folder: Path) -> str:
    """What a suggested command needs, to find the same state."""
    return "" if given is None else f" --state {shlex.quote(str(folder))}"


def _size(file: Path) -> str:
    try:
        return f"{max(file.stat().st_size / 1000, 1):,.0f} kB"
    except OSError:
        return "taken already"


def _tell(sentence: str) -> None:
    print(printable(sentence), file=sys.stderr, flush=True)


def _print_json(**document: object) -> None:
    print(json.dumps({"format": _FORMAT, **document}, indent=2))
