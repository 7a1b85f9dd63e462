"""Backups of format 1 still open, and with them a coordinator's state and an audit log of format 2.

Never regenerate these files. They hold one study of simulated rows, and keys that served nothing else.
The coordinator's was made before south was revoked, and north's after.
"""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from mhdc_coordinator.coordinator_state import CoordinatorState
from mhdc_core.study.study import Study
from mhdc_site.client.records import Records
from mhdc_site.policy import ApprovalPendingError
from mhdc_site.state import load_settings
from tests.mhdc.cli.conftest import run  # noqa: F401
from tests.site_agent.stations import RunClient, Station, describe_source

STORED = Path(__file__).parent / "format2"


@pytest.fixture
def north(run, tmp_path):  # noqa: F811
    folder = tmp_path / "north"
    assert run("site", "restore", STORED / "site.zip", "--state", folder).status == 0
    shutil.copy(STORED / "north.csv", folder)
    return folder


def test_a_site_s_log_and_the_span_of_its_sums(run, north, tmp_path):  # noqa: F811
    log = json.loads(run("site", "audit", "--state", north, "--json").out)
    assert (log["charged"], len(log["entries"])) == (52, 5)
    assert run("site", "approve", "restore", "--state", north).status == 0
    plan = Study.load(STORED / "study.toml").plan
    town = Station("town", STORED / "town.csv", tmp_path / "town")
    one_row_more = describe_source(replace(plan, where=("n < 301",)), town)
    restored, new = (Station("north", north / "north.csv", state) for state in (north, tmp_path / "new"))
    # So that only the stored span can know of the earlier study.
    with restored.control.ledger.transaction(writes=True) as transaction:
        transaction.rows("DELETE FROM selections")
    assert RunClient(new).answer(one_row_more).summary.rows == 301
    assert RunClient(restored).answer(describe_source(plan, town)).summary.rows == 300
    with pytest.raises(ApprovalPendingError, match="max_leverage"):
        RunClient(restored).answer(one_row_more)


def test_a_coordinator_s_state_and_the_note_that_it_left_with_a_site(run, north, tmp_path):  # noqa: F811
    assert run("coordinator", "restore", STORED / "coordinator.zip", "--state", tmp_path / "c").status == 0
    with CoordinatorState(tmp_path / "c") as state:
        assert [(each.study, each.state) for each in state.runs.records()] == [("study.toml", "finished")]
        assert state.site_records.log("north") == (5, 52)
        assert state.roster.members()["south"].status != "revoked"
        state.site_records.learn("north", Records(load_settings(north).control(), b"").offer())
        assert state.roster.members()["south"].status == "revoked"
