"""What `status` reports, as plain data."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

from mhdc_coordinator.coordinator_state import CoordinatorState
from mhdc_coordinator.runs.by_files import describe_request
from mhdc_coordinator.runs.deadlines import describe_wait, out_of_network
from mhdc_coordinator.state.restores import restore_warnings

FORMAT = 1
_AUTHORITY_WARNING = timedelta(days=365)


def authority_warnings(state: CoordinatorState) -> list[str]:
    expiry = state.authority.expiry
    if expiry - datetime.now(UTC) > _AUTHORITY_WARNING:
        return []
    return [
        f"The certificate authority expires on {expiry:%F}, and every certificate with it. "
        "Before then, set up a coordinator with a new one and invite the sites to it."
    ]


def read_status(state: CoordinatorState) -> dict[str, Any]:
    served, members = state.is_served, state.roster.members()
    if not served:
        members = {site: replace(member, connected=False) for site, member in members.items()}
    warnings = [*authority_warnings(state), *restore_warnings(state.database)]
    by_files = state.file_sites.admitted()
    out: dict[str, dict[str, str]] = {}
    for each in state.file_sites.requests():
        why = out_of_network(members.get(each.site)) or describe_request(each, each.site in by_files)
        out.setdefault(each.run, {})[each.site] = why
    # A live agent renews when two thirds of the time are left.
    late = datetime.now(UTC).timestamp() + state.settings.certificate_days * 86400 / 6
    for site, member in members.items():
        if member.trouble:
            warnings.append(member.trouble)
        if member.status == "expired":
            warnings.append(f"{site}'s certificate or token has expired. Invite it again.")
        elif member.status == "enrolled" and not member.connected and (member.expires or late) < late:
            remedy = "Start its agent, which will renew it."
            if site in by_files:
                remedy = "Any answer renews it: run `mhdc coordinator describe --via FOLDER`."
            warnings.append(f"{site}'s certificate expires soon. {remedy}")
    return {
        "format": FORMAT,
        "address": state.settings.address,
        "serving": served,
        "authority_expires": _stamp(state.authority.expiry.timestamp()),
        "sites": {
            site: {
                "standing": member.status,
                "connected": member.connected,
                "by_files": site in by_files,
                "last_seen": _stamp(member.last_seen),
                "expires": _stamp(member.expires),
            }
            for site, member in members.items()
        },
        "runs": [
            {
                "id": run.id,
                "study": run.study,
                "started": _stamp(run.opened),
                "state": "waiting" if run.state == "interrupted" and run.id in out else run.state,
                "waiting_for": {
                    site: out_of_network(members.get(site)) or describe_wait(members[site], stated)
                    for site, stated in state.queue.awaited(run.id).items()
                }
                | out.get(run.id, {}),
            }
            for run in state.runs.records()
        ],
        "warnings": warnings,
    }


def _stamp(seconds: float | None) -> str | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds")
