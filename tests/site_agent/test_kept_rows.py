"""A run keeps the rows that it began with, in a private copy."""

import os
import threading
import time
from itertools import count

import numpy as np
import pytest

from mhdc_core.data.tables import SiteFile
from mhdc_core.errors import DataFileError, FileChangedError
from mhdc_core.study.plan import Plan
from mhdc_net import kept_files
from mhdc_net.kept_files import KeptFiles
from tests.site_agent.stations import draw, federate, write_csv

PLAN = Plan("y ~ x", covariates=("w",))


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "rows.csv").write_text("a,b\n1,2\n")
    os.utime(path, (0, 0))
    return path


@pytest.mark.parametrize("loses_memory", ["never", "by restart", "by eviction"])
def test_a_file_replaced_before_every_task_changes_no_bit(hill, port, target, loses_memory):
    expected, seeds = federate(PLAN, target, [hill, port], target_is_agent=True), count(50)

    def disturb(station):
        if station.worker.held_runs:
            write_csv(station.file, draw(next(seeds)))
        if loses_memory == "by restart":
            station.restart()
        elif loses_memory == "by eviction":
            station.worker.forget(station.worker.held_runs)

    found = federate(PLAN, target, [hill, port], target_is_agent=True, before=disturb)
    assert next(seeds) > 60
    for name, estimate in expected.estimates.items():
        assert np.array_equal(found.estimates[name].coef, estimate.coef)
        assert np.array_equal(found.estimates[name].vcov, estimate.vcov)


def test_without_room_for_a_copy_a_run_works_but_never_mixes_versions(hill, target, monkeypatch):
    monkeypatch.setattr(kept_files, "_MOST_BYTES", 100)
    assert federate(PLAN, target, [hill]).estimates and not list(hill.state.glob("kept/*"))
    seeds = count(50)
    with pytest.raises(FileChangedError):
        federate(PLAN, target, [hill], before=lambda station: write_csv(station.file, draw(next(seeds))))


def test_copies_are_private_and_go_when_ended_or_old(tmp_path, file):
    kept = KeptFiles(tmp_path)
    paths = {run: kept.keep(run, "A", SiteFile(str(file))).path for run in ("../ended", "old", "open")}
    assert not any(path.stat().st_mode & 0o077 for path in tmp_path.glob("kept/**/*"))
    os.utime((tmp_path / paths["old"]).parent, (0, time.time() - 31 * 86_400))
    kept.remove(["../ended"])
    assert kept.runs() == ["open"] and len(list(tmp_path.glob("kept/*"))) == 1


def test_a_line_that_is_being_written_is_waited_for(tmp_path, file):
    file.write_text("a,b\n1,2\n3,4")
    (writer := threading.Timer(0.4, file.write_text, ["a,b\n1,2\n3,45\n"])).start()
    copy = KeptFiles(tmp_path).keep("run", "A", SiteFile(str(file)))
    writer.join()
    assert (tmp_path / copy.path).read_text() == "a,b\n1,2\n3,45\n"


def test_a_file_that_never_rests_is_reported(tmp_path, file, monkeypatch):
    stamps, stamp = count(), kept_files._stamp
    monkeypatch.setattr(kept_files, "_stamp", lambda path: (next(stamps), *stamp(path)[1:]))
    monkeypatch.setattr(kept_files, "_PATIENCE_SECONDS", 0.05)
    with pytest.raises(DataFileError, match="A's file is still being written"):
        KeptFiles(tmp_path).keep("run", "A", SiteFile(str(file)))
    assert [path.name for path in tmp_path.glob("kept/*/*")] == ["run.json"]
