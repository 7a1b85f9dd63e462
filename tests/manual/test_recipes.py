"""Every recipe, from simulated files to a report."""

import re

import numpy as np
import pytest

from tests.manual.test_examples import EXAMPLES, mhdc, simulate_data, stored_result  # noqa: F401
from tests.paths import ROOT

# For each recipe, the example whose files it reads.
FILES = {
    "monthly_ozone": "beijing",
    "ozone_curve": "beijing",
    "aspirin": "stroke",
    "published": "published",
    "volunteers": "volunteers",
}


@pytest.mark.parametrize("recipe", FILES)
def test_a_recipe_runs(recipe, mhdc, tmp_path):  # noqa: F811
    assert simulate_data(FILES[recipe], tmp_path / "data").returncode == 0
    mhdc(
        "fit", EXAMPLES / "recipes" / f"{recipe}.toml", "--data", tmp_path / "data", "--out", tmp_path / "out"
    )
    stored = stored_result(mhdc, tmp_path / "out")
    for result in [each["result"] for each in stored["results"]] if "results" in stored else [stored]:
        assert np.isfinite(result["estimates"][result["headline"]]["se"]).all()


def test_a_labelled_fortnight_informs_only_its_own_month(mhdc, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    assert simulate_data("beijing", tmp_path / "beijing").returncode == 0
    page = (ROOT / "docs" / "recipes.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
    mhdc("fit", EXAMPLES / "recipes" / "labelled_fortnight.toml", "--data", "beijing", "--out", "out")
    stored = stored_result(mhdc, tmp_path / "out")
    weights = dict(zip(stored["terms"], stored["transport_model"]["labelled"]["weight"], strict=True))
    assert weights["month()[Apr]"] > 0.001 > max(abs(weights[f"month()[{m}]"]) for m in ("Mar", "May"))
    assert np.isfinite(stored["transport"]["se"]).all()
