"""SIGKILL at seeded moments of a run."""

import json
import signal
import time
from dataclasses import dataclass

from tests.campaigns.deployment import RUN, query


@dataclass(frozen=True)
class Kill:
    """Where a kill fell, read from the state files after it.

    `in_flight` says that a release was in the victim's audit log and not yet at the coordinator.
    """

    victim: str
    round: int
    in_flight: bool


def run_with_kills(trial, moments):
    """One verified run. Each moment is a round, a share of that round's usual length, and a victim.

    Returns the kills that fell inside the run. Every victim is started again at once.
    """
    deployment, kills = trial.deployment, []
    trial.begin()
    for number, share, victim in moments:
        trial.await_round(number)
        if victim != RUN:
            deployment.await_ready(victim)
        time.sleep(share * trial.seconds[number])
        if trial.place().over:
            break
        status, place = deployment.kill(victim), trial.place()
        if victim == RUN and place.over:
            # Too late, and a run that is over has printed its result.
            trial.verify(json.loads((deployment.folder / f"{RUN}.out").read_text()))
            return kills
        assert status == -signal.SIGKILL, deployment.log(victim)
        if not place.over:
            kills.append(
                Kill(victim, place.round, victim in place.owed and has_undelivered(deployment, victim))
            )
        if victim == RUN:
            trial.resume()
        else:
            deployment.start(victim)
    trial.verify(deployment.result())
    return kills


def has_undelivered(deployment, site):
    """Whether the site has audited a release that the coordinator lacks."""
    audited = query(deployment.ledger(site), "SELECT task FROM releases")
    return any(not deployment.query("SELECT 1 FROM replies WHERE task = ?", task) for (task,) in audited)
