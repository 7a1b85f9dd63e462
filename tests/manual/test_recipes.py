"""Every recipe, from simulated files to a report."""

import numpy as np
import pytest

from tests.manual.test_examples import EXAMPLES, mhdc, simulate_data, stored_result  # noqa: F401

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
