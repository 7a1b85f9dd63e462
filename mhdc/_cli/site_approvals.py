"""A data steward's commands: decide on studies that wait, and read what has left."""

import json
import sys
import textwrap
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mhdc._cli.options import Json, State
from mhdc._text import paragraph, printable, table
from mhdc_core.errors import InputError
from mhdc_core.wording import count

if TYPE_CHECKING:
    from mhdc_site.policy import Ledger

_FORMAT = 1
_CONTENTS_WIDTH = 50
_Id = Annotated[
    str, typer.Argument(metavar="ID", help="As `mhdc site pending` shows it.", show_default=False)
]


def pending(state: State = None, as_json: Json = False) -> None:
    """Show the studies that wait for approval: what each asks, and what would leave."""
    waiting, restored = _ledger(state).pending(), _restore_notice(state)
    if as_json:
        _print_json(pending=waiting, **({"restored": restored} if restored else {}))
        return
    if restored:
        print(paragraph(_line(f"ID restore: {restored}")), end="\n\n" if waiting else "\n")
        if not waiting:
            return
    for each in waiting:
        print(_line(f"ID {each['id']}: {_study(each)}, from {each['recipient']}, since {each['time']}"))
        _print_facts({"held because": each["reason"], **each["asked"]})
        print("  would leave:")
        for line in each["would_leave"]:
            print(paragraph(_line(line), "    - "))
        print()
    print(
        "Decide with `mhdc site approve ID` or `mhdc site reject ID`." if waiting else "No study is waiting."
    )


def approve(approval: _Id, state: State = None) -> None:
    """Let a waiting study go ahead, within the rest of the policy."""
    from mhdc_site.policy import restores

    if approval == restores.APPROVAL_ID and restores.accept(_ledger(state)):
        print("Accepted the restore. Studies go on, and the guard does not count those that were lost.")
        return
    decided = _ledger(state).decide(approval, approved=True)
    print(_line(f"Approved {_study(decided)}. A running agent carries on with it in a few seconds."))


def reject(approval: _Id, state: State = None) -> None:
    """Refuse a waiting study, or stop one that was approved."""
    from mhdc_site.policy import restores

    if approval == restores.APPROVAL_ID and _restore_notice(state):
        raise InputError("A restore waits until it is approved. To withdraw for good, run `mhdc site leave`.")
    decided = _ledger(state).decide(approval, approved=False)
    print(_line(f"Rejected {_study(decided)}. No more of its sums will leave this site."))


def audit(
    state: State = None,
    entry: Annotated[
        int | None, typer.Option(metavar="N", help="Show every value that left in this entry, as JSON.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Show what has left this site: to whom, when, and for which study."""
    from mhdc_site.policy.restores import restorations

    ledger = _ledger(state)
    if entry is not None:
        from mhdc_net.tasks import Reply
        from mhdc_site.policy.wording import as_plain_data

        _print_json(entry=entry, sent=as_plain_data(Reply.decode(ledger.sent(entry))))
        return
    entries = ledger.entries()
    spent = sum(each["charged"] for each in entries)
    decisions = [each for each in ledger.approvals() if each["decided"]]
    if as_json:
        _print_json(charged=spent, entries=entries, decisions=decisions, restores=restorations(ledger))
        return
    runs: dict[tuple[str, ...], list[dict[str, Any]]] = {}
    for each in entries:
        runs.setdefault((each["run"], each["study"], each["recipient"]), []).append(each)
    for members in runs.values():
        _print_run(members)
    for each in decisions:
        print(_line(f"{each['decided']}: a steward {each['decision']} {_study(each)} (ID {each['id']})."))
    for each in restorations(ledger):
        accepted = f" A steward accepted that at {each['accepted']}." if each["accepted"] else ""
        print(paragraph(_line(f"{each['time']}: this site was restored. {each['sign']}{accepted}")))
    limit = _last(entries, "total_limit")
    allowed = "" if limit is None else f", of the {limit:,} that the policy allowed at the last study"
    print(
        f"In all, this site has sent {count(spent, 'number')}{allowed}."
        if entries
        else "Nothing has left this site."
    )


def tell_of_restore(state: State) -> None:
    if notice := _restore_notice(state):
        print(paragraph(_line(f"Warning: {notice}")), file=sys.stderr)


def _restore_notice(state: State) -> str | None:
    from mhdc_site.policy import restores
    from mhdc_site.state import load_settings

    policy = None
    with suppress(InputError):
        policy = load_settings(state).policy
    return restores.notice(_ledger(state), policy)


def _print_run(entries: list[dict[str, Any]]) -> None:
    print(_line(f"To {entries[0]['recipient']}, for {_study(entries[0])}"))
    _print_facts(_last(entries, "asked") or {})
    rows = [
        [*(first if place == 0 else [""] * len(first)), line]
        for each in entries
        for first in [(str(each["entry"]), each["time"], each["outcome"], f"{each['charged']:,}")]
        for place, line in enumerate(_wrapped(each["contents"]))
    ]
    for line in table(["Entry", "Time", "Outcome", "Charged", "What was sent"], rows, (1, 2, 4)).splitlines():
        print(f"  {line}")
    if (limit := _last(entries, "study_limit")) is not None:
        print(f"  The study took {sum(each['numbers'] for each in entries):,} of its {limit:,} numbers.")
    print()


def _wrapped(contents: list[str]) -> list[str]:
    parts = [textwrap.wrap(_line(each), _CONTENTS_WIDTH, subsequent_indent="  ") for each in contents]
    return [line for lines in parts for line in lines] or ["nothing"]


def _last(entries: list[dict[str, Any]], key: str) -> Any:
    return next((each[key] for each in reversed(entries) if each[key] not in (None, {})), None)


def _ledger(state: State) -> "Ledger":
    from mhdc_net.files import state_folder
    from mhdc_site.policy import Ledger
    from mhdc_site.policy.ledger import FILE
    from mhdc_site.state import load_settings

    folder = state_folder(state, "site")
    # The log stays readable when the settings are broken, or gone after `leave`.
    return Ledger(folder if (folder / FILE).exists() else load_settings(state).folder)


def _line(text: str) -> str:
    """The analyst's text can neither drive the terminal nor pass for a line of ours."""
    return printable(" ".join(text.split()))


def _study(record: dict[str, Any]) -> str:
    return f'the study "{record["study"]}"' if record["study"] else "no named study"


def _print_facts(facts: dict[str, Any]) -> None:
    for name, fact in facts.items():
        print(paragraph(_line(fact if isinstance(fact, str) else ", ".join(fact)), f"  {name}: "))


def _print_json(**document: object) -> None:
    print(json.dumps({"format": _FORMAT, **document}, indent=2))
