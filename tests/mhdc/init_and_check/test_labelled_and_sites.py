"""A target with some responses, and a table of sites, from `init` through `check` to `fit`."""

import numpy as np
import polars as pl
import pytest

import mhdc
from mhdc._check.examination import examine
from mhdc._check.summary import summarise
from mhdc._init.writing import write_study
from mhdc_core.study.study import Study
from tests.site_agent.stations import draw

NAMES = ("Town", "Hill", "Port", "Vale")


def frames(labelled=30):
    found = {name: pl.DataFrame({c: draw(seed, 150)[c] for c in "yxw"}) for seed, name in enumerate(NAMES)}
    hidden = pl.when(pl.int_range(pl.len()) < labelled).then("y")
    return found | {"Town": found["Town"].with_columns(y=hidden)}


def drafted(folder, labelled):
    for name, frame in frames(labelled).items():
        frame.write_csv(folder / f"{name}.csv")
    write_study([folder / f"{name}.csv" for name in NAMES], folder / "study.toml", "y ~ x", None, None)
    return folder / "study.toml"


@pytest.mark.parametrize("labelled", [0, 150])
def test_init_offers_no_key_for_no_responses_or_all(tmp_path, labelled):
    assert "labelled" not in drafted(tmp_path, labelled).read_text()


def test_init_offers_the_key_and_check_counts_the_rows_or_names_the_lack(tmp_path):
    path = drafted(tmp_path, 30)
    assert not Study.load(path).plan.labelled
    path.write_text(path.read_text().replace("# labelled = true", "labelled = true"))
    checked = examine(Study.load(path))
    assert (checked.exit_status, checked.sites["Town"].labelled) == (0, 30)
    assert "Labelled" in summarise(checked)
    empty = frames(0)["Town"]
    for frame, cause in ((empty, "none of its usable rows"), (empty.drop("y"), "no column for the response")):
        frame.write_csv(tmp_path / "Town.csv")
        (problem,) = examine(Study.load(path)).problems
        assert problem.site == "Town"
        assert cause in problem.message


def test_frames_and_a_long_frame_take_the_same_keys():
    sources = frames()
    long = pl.concat([frame.with_columns(place=pl.lit(name)) for name, frame in sources.items()])
    places = pl.DataFrame({"site": NAMES, "lat": [47.0, 47.1, 48.0, 50.0], "lon": [8.0, 8.0, 9.0, 7.0]})
    keys = {"covariates": ["w"], "sites": {"file": places, "position": ["lat", "lon"]}}
    target = {"name": "Town", "labelled": True}
    one = mhdc.fit("y ~ x", target=target, table={"file": long, "site": "place"}, **keys)
    other = mhdc.fit("y ~ x", target=target | {"file": sources.pop("Town")}, sources=sources, **keys)
    model = one.to_dict()["transport_model"]
    assert (one.headline, model["labelled"]["rows"]) == ("transport", 30)
    assert model["sources"]["Hill"]["kilometres"] == pytest.approx(11.12, abs=0.02)
    np.testing.assert_allclose(one.coef(), other.coef(), rtol=1e-10)
