import random
from collections import Counter

import pytest

from tests.campaigns.deployment import RUN, SERVE, Deployment
from tests.campaigns.killing import run_with_kills
from tests.campaigns.trial import SOURCES, TARGET, Trial, write_sites, write_study

KILLS, KILLS_WITHOUT_SERVE, MOST_RUNS = 100, 15, 100


def test_a_kill_of_each_kind_of_process_changes_no_bit(tmp_path):
    """The short form of the campaign below: one run, with the target as an agent."""
    with Deployment(tmp_path) as deployment:
        deployment.enrol(write_sites(tmp_path))
        trial = Trial(deployment, write_study(tmp_path, target_is_agent=True))
        # All in the first two rounds, so that the run cannot end before the last kill.
        victims = [SOURCES[0], TARGET, SERVE, RUN]
        kills = run_with_kills(trial, [(n // 2 + 1, 0, victim) for n, victim in enumerate(victims)])
    assert [kill.victim for kill in kills] == victims


@pytest.mark.slow
def test_a_hundred_kills_change_no_bit_and_charge_nothing_twice(tmp_path):
    draw, kills, runs = random.Random(0), [], 0
    with Deployment(tmp_path) as deployment:
        deployment.enrol(write_sites(tmp_path))
        trial = Trial(deployment, write_study(tmp_path, target_is_agent=True))
        trial.time_rounds()
        trial.verify(deployment.result())
        while len(kills) < KILLS and runs < MOST_RUNS:
            if len(kills) >= KILLS - KILLS_WITHOUT_SERVE and SERVE in deployment.processes:
                # From here on `run` does the serving too.
                deployment.kill(SERVE)
            ends = [list(deployment.sites), [RUN], *[[SERVE]] * (SERVE in deployment.processes)]
            moments = [(n, draw.random(), draw.choice(draw.choice(ends))) for n in range(trial.rounds + 1)]
            kills += run_with_kills(trial, moments)
            runs += 1
            print(f"Run {runs} is the same, after {len(kills)} kills in all.")

    fell = Counter((kill.victim if kill.victim in (RUN, SERVE) else "agent", kill.round) for kill in kills)
    for end in ("agent", RUN, SERVE):
        print(f"{end}, by round from 0: {[fell[end, number] for number in range(trial.rounds + 1)]}")
    print(f"Between an agent's audit entry and its delivery: {sum(kill.in_flight for kill in kills)}")
    assert len(kills) >= KILLS
    assert {end for end, _ in fell} == {"agent", RUN, SERVE}
    assert {number for _, number in fell} >= set(range(1, trial.rounds + 1))
