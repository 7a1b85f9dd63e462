"""A study on disk, with the target Town and the sources Hill and Port."""

import pandas as pd

from tests.core.networks import network

STUDY = """\
format = 1
formula = "y ~ x1 + x2"

[covariates]
columns = ["x3", "x4"]

[target]
name = "Town"
file = "town.csv"

[sources.Hill]
file = "hill.csv"

[sources.Port]
file = "port.csv"
"""


def write_study(folder, rows=200):
    target, sources = network(rows=rows, shifts=(0.4, -0.3))
    for name, frame in zip(["town", "hill", "port"], [target, *sources.values()], strict=True):
        frame["time"] = pd.date_range("2020-01-01", periods=rows, freq="h")
        frame.to_csv(folder / f"{name}.csv", index=False)
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


def edit(study, old, new):
    assert old in study.read_text()
    study.write_text(study.read_text().replace(old, new))


def alter(path, change):
    change(pd.read_csv(path)).to_csv(path, index=False)
