"""Threads and passes in blocks change no result."""

import _thread
import threading
import time

import numpy as np
import pytest

import mhdc
from mhdc_core.runtime.threads import check_interruption, cores, parallel_map
from mhdc_core.stats import features
from mhdc_core.stats.calibration import projection
from mhdc_core.stats.solver import columns, working_set
from tests.core.networks import assert_same, fit, network

METHODS = ["mhdc", "lc-hdc", "share-hdc", "hdc", "naive"]
MODELS = {"outcome": ["x2 + x4", "x1"], "basis": "."}


def test_the_number_of_jobs_changes_no_bit(monkeypatch):
    monkeypatch.setattr(projection, "_WORTH_THREADS", 0)
    sites = network(rows=500)
    one, many = (fit(*sites, methods=METHODS, models=MODELS, jobs=jobs).to_dict() for jobs in (1, 5))
    assert one == many
    with pytest.raises(mhdc.InputError, match="jobs must be"):
        fit(*sites, jobs=0)


def test_the_paths_for_large_data_agree_with_those_for_small(monkeypatch):
    sites = network(rows=1500)
    expected = fit(*sites, methods=METHODS, models=MODELS)
    for module, name in [
        (features, "_DENSE_CELLS"),
        (features, "_BLOCK_CELLS"),
        (columns, "_BLOCK_CELLS"),
        (working_set, "_SMALL"),
    ]:
        monkeypatch.setattr(module, name, 64)
    assert_same(fit(*sites, methods=METHODS, models=MODELS), expected)


def test_nested_work_keeps_to_the_number_of_jobs_and_uses_them():
    busy, seen, lock = [], [], threading.Lock()

    def leaf(item):
        with lock:
            busy.append(item)
            seen.append(len(busy))
        time.sleep(0.02)
        with lock:
            busy.remove(item)
        return item

    with cores(3):
        results = parallel_map(lambda row: parallel_map(leaf, row), np.arange(24).reshape(4, 6).tolist())
    assert np.ravel(results).tolist() == list(range(24))
    assert max(seen) == 3


def test_the_first_item_s_error_is_raised_whichever_fails_first():
    def fail(delay):
        time.sleep(delay)
        raise ValueError(delay)

    with cores(2), pytest.raises(ValueError, match=r"0\.1"):
        parallel_map(fail, [0.1, 0])


def test_ctrl_c_stops_the_other_threads():
    before = threading.active_count()

    def endless(item):
        if item:
            _thread.interrupt_main()
        while True:
            check_interruption()
            time.sleep(0.005)

    with pytest.raises(KeyboardInterrupt), cores(2):
        parallel_map(endless, [0, 1])
    assert threading.active_count() <= before
