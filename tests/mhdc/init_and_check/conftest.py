import numpy as np
import pandas as pd
import pytest

from tests.mhdc.cli.conftest import run  # noqa: F401
from tests.paths import DATA


@pytest.fixture
def frames(tmp_path, monkeypatch):
    """A target, town, and two sources, in a working directory of their own. y = 1 + x1 + noise."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    made = {}
    for name, shift in {"town": 0.0, "hill": 0.5, "port": -0.3}.items():
        frame = pd.DataFrame(rng.normal(size=(300, 3)) + np.array([shift, 0, 0]), columns=["x1", "x2", "x3"])
        frame["soil"] = rng.choice(["clay", "loam", "sand"], len(frame))
        if name != "town":
            frame["y"] = 1 + frame["x1"] + rng.normal(size=len(frame))
        made[name] = frame
    return made


@pytest.fixture
def save(frames):
    def write():
        for name, frame in frames.items():
            frame.to_csv(f"{name}.csv", index=False)
        return [f"{name}.csv" for name in frames]

    return write


@pytest.fixture
def real_data(tmp_path, monkeypatch):
    folder = DATA
    if not folder.is_dir():
        pytest.skip("the real data are not in ../shared/data")
    monkeypatch.chdir(tmp_path)
    return folder
