import os
import signal

import pytest

from tests.paths import DATA

# The problems here are small, so BLAS threads only get in each other's way. Child processes inherit this.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A shell's background jobs start with Ctrl-C ignored, and so would the processes that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def beijing():
    """The folder of the Beijing station files."""
    folder = DATA / "beijing"
    if not folder.is_dir():
        pytest.skip("the Beijing station files are not in ../shared/data/beijing")
    return folder
