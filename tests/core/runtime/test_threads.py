"""Threads and passes in blocks change no result."""

import _thread
import gc
import os
import subprocess
import sys
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import mhdc
from mhdc_core.runtime.threads import check_interruption, cores, parallel_map
from mhdc_core.stats import features
from mhdc_core.stats.calibration import projection
from mhdc_core.stats.solver import columns, working_set
from tests.core.networks import assert_same, fit, network
from tests.paths import ROOT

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


def _overlap_two_fits():
    def limits():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    # Loads every library that a fit uses.
    fit(*network())
    inside, seen = {name: threading.Event() for name in ("first", "second")}, []
    first_has_ended = threading.Event()

    def overlapping(name, awaited):
        def source(y, z, beta):
            inside[name].set()
            assert awaited.wait(60)
            seen.append(limits())
            return (y - z @ beta)[:, None] * z

        fit(*network(shifts=[0.1]), "y ~ 1", equation=mhdc.Equation(source=source), methods="naive")

    before = limits()
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(overlapping, "first", inside["second"])
        assert inside["first"].wait(60)
        second = pool.submit(overlapping, "second", first_has_ended)
        first.result()
        first_has_ended.set()
        second.result()
        assert limits() == before == {2}
    assert set().union(*seen) == {1}


@pytest.mark.skipif(os.cpu_count() < 2, reason="BLAS has one thread anyway")
def test_fits_that_overlap_keep_one_blas_thread_and_then_restore_the_limit():
    code = "from tests.core.runtime.test_threads import _overlap_two_fits; _overlap_two_fits()"
    subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, env=os.environ | {"OPENBLAS_NUM_THREADS": "2"}, check=True
    )


@pytest.mark.parametrize("jobs", [1, 2])
def test_what_a_map_worked_on_is_freed_without_the_garbage_collector(jobs):
    def mapped():
        array = np.ones(4)
        assert parallel_map(lambda k: k * array.sum(), [1, 2, 3]) == [4, 8, 12]
        return weakref.ref(array)

    gc.disable()
    try:
        with cores(jobs):
            assert mapped()() is None
    finally:
        gc.enable()
