"""The manual's example of a new method works everywhere once it is registered, from outside the product."""

import json
import textwrap

import numpy as np
import pytest

from mhdc_core.methods import registry
from tests.mhdc.cli.conftest import run, study  # noqa: F401
from tests.paths import ROOT

RECIPE = {}
exec(
    textwrap.dedent((ROOT / "docs" / "architecture.md").read_text().split("```python")[1].split("```")[0]),
    RECIPE,
)
LARGEST = RECIPE["LARGEST"]


@pytest.fixture(autouse=True)
def registered():
    registry.register(LARGEST)
    yield
    del registry.METHODS[LARGEST.name]


@pytest.mark.parametrize("command", ["fit", "rehearse"])
def test_it_is_fitted_and_reported(run, study, tmp_path, command):  # noqa: F811
    done = run(command, study, "--method", "largest", "--method", "hdc", "--out", tmp_path / "out")
    assert "estimated by largest" in done.out
    page = (tmp_path / "out" / "report.html").read_text()
    assert LARGEST.description in page
    assert "not weighted towards" not in page and "debiased method of Zhan" not in page
    estimates = json.loads((tmp_path / "out" / "result.json").read_text())["estimates"]
    same_source = max(name for name in estimates if name != "largest")
    for key in ("coef", "se"):
        np.testing.assert_allclose(estimates["largest"][key], estimates[same_source][key])


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_it_is_backtested(run, study, jobs):  # noqa: F811
    document = json.loads(run("backtest", study, "--method", "largest", "--json", "--jobs", jobs).out)
    assert document["verdict"]["method"] == "largest"
    assert len(document["errors"]["largest"]["turns"]) == document["turns"]["played"]
