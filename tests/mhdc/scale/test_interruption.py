"""Ctrl-C in a pooled fit."""

import signal
import subprocess
import sys
import threading

import pytest

from mhdc_core.runtime.threads import cores, parallel_map
from tests.mhdc.cli.studies import write_study


def test_ctrl_c_ends_a_fit_quietly(tmp_path):
    command = [sys.executable, "-m", "mhdc", "fit", str(write_study(tmp_path, rows=20_000)), "--jobs", "2"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as fit:
        assert any(line.startswith("Fitting") for line in fit.stderr)
        fit.send_signal(signal.SIGINT)
        out, err = fit.communicate(timeout=20)
    assert (fit.returncode, out) == (130, "") and "Traceback" not in err


def test_an_interruption_in_another_thread_reaches_the_caller():
    both = threading.Barrier(2, timeout=10)

    def read(_):
        both.wait()
        if threading.current_thread() is not caller:
            raise KeyboardInterrupt

    caller = threading.current_thread()
    with pytest.raises(KeyboardInterrupt), cores(2):
        parallel_map(read, [0, 1])
