"""Sources that lack part of the target."""

import numpy as np
import pandas as pd
import pytest

import mhdc
from tests.core.networks import fit, network


def ranged(rng, low, high, rows=400):
    x = rng.uniform(low, high, rows)
    return pd.DataFrame({"height": x, "y": x + rng.normal(size=rows)})


def graded(rng, levels, rows=500):
    """`levels` gives each level's share. A row's response is 10 higher in the level "rare"."""
    labels = np.repeat(list(levels), [round(share * rows) for share in levels.values()])
    x = rng.normal(size=len(labels))
    return pd.DataFrame({"soil": labels, "x": x, "y": x + 10 * (labels == "rare") + rng.normal(size=len(x))})


COMMON, WITH_RARE = {"clay": 0.5, "sand": 0.5}, {"clay": 0.48, "sand": 0.48, "rare": 0.04}


@pytest.mark.parametrize("methods", [None, "mhdc", "lc-hdc", "hdc"])
@pytest.mark.parametrize(("formula", "covariates"), [("y ~ height", []), ("y ~ 1", ["height"])])
def test_no_overlap_is_never_an_extrapolation(formula, covariates, methods):
    rng = np.random.default_rng(0)
    with pytest.raises(mhdc.EstimationError, match=r"No overlap.*height") as caught:
        fit(ranged(rng, 2, 3), {"a": ranged(rng, 0, 1)}, formula, covariates=covariates, methods=methods)
    assert caught.value.exit_status == 3


def test_a_hole_in_the_middle_of_the_sources_is_no_overlap():
    rng = np.random.default_rng(0)
    with pytest.raises(mhdc.EstimationError, match="height"):
        fit(
            ranged(rng, 0, 1),
            {"a": ranged(rng, 0, 0.2), "b": ranged(rng, 0.8, 1)},
            "y ~ height",
            covariates=[],
        )


def test_sources_that_cover_the_target_only_together_serve_mhdc_alone():
    rng = np.random.default_rng(0)
    sources = {"low": ranged(rng, 0, 0.55), "high": ranged(rng, 0.45, 1)}
    result = fit(ranged(rng, 0, 1), sources, "y ~ height", covariates=[])
    assert list(result) == ["mhdc", "naive"]
    assert all("height" in result.excluded[name] for name in sources)
    assert result.test is None
    assert (np.abs(result.coef() - [0, 1]) < 3 * result.se()).all()


def test_a_small_gap_is_a_warning():
    rng = np.random.default_rng(0)
    result = fit(ranged(rng, 0, 1), {"Hill": ranged(rng, 0.19, 1)}, "y ~ height", covariates=[])
    assert not result.excluded
    assert any("Hill" in warning and "low values of height" in warning for warning in result.warnings)


@pytest.mark.parametrize(("lowest", "shared"), [(0.19, True), (0.0, False)])
def test_a_gap_troubles_pooled_rows_only_if_no_source_fills_it(lowest, shared):
    rng = np.random.default_rng(0)
    sources = {"Hill": ranged(rng, 0.19, 1), "Vale": ranged(rng, lowest, 1)}
    result = fit(ranged(rng, 0, 1), sources, "y ~ height", covariates=[])
    assert any("low values of height" in warning for warning in result.warnings) == shared
    assert any("Hill has no rows" in note for note in result.notes)


def test_chance_gaps_among_hundreds_of_columns_are_seldom_reported():
    rng = np.random.default_rng(0)

    def site(rows):
        x = np.hstack([rng.normal(size=(rows, 250)), rng.random((rows, 50)) < 0.05])
        frame = pd.DataFrame(x, columns=[f"x{j}" for j in range(300)])
        return frame.assign(y=frame.x0 + rng.normal(size=rows))

    reported = []
    for _ in range(10):
        result = fit(site(200), {name: site(40) for name in "abc"}, "y ~ x0", covariates="all", methods="hdc")
        reported += [*result.excluded.values(), *(w for w in result.warnings if "no rows with" in w)]
    assert len(reported) <= 1, reported


def test_a_source_without_a_level_is_left_out_of_lc_hdc_and_stays_in_mhdc():
    rng = np.random.default_rng(0)
    target, sources = graded(rng, WITH_RARE), {"full": graded(rng, WITH_RARE), "part": graded(rng, COMMON)}
    result = fit(target, sources, "y ~ 1", covariates=["x", "soil"])
    assert list(result.excluded) == ["part"]
    assert "soil = rare" in result.excluded["part"]
    assert "lc-hdc" in result.excluded["part"]
    np.testing.assert_array_equal(result["lc-hdc"].coef(), result["hdc:full"].coef())
    with pytest.raises(mhdc.InputError, match="soil = rare"):
        result["hdc:part"]
    assert result.to_dict()["fits"]["mhdc"]["effective_size"] > len(sources["full"])
    assert result.coef()[0] == pytest.approx(target.x.mean() + 0.4, abs=0.12)


def test_a_level_in_no_source_has_no_estimate():
    rng = np.random.default_rng(0)
    sources = {"a": graded(rng, COMMON), "b": graded(rng, COMMON)}
    with pytest.raises(mhdc.EstimationError, match="soil = rare"):
        fit(graded(rng, WITH_RARE), sources, "y ~ x", covariates=["soil"])


def test_a_source_with_too_few_rows_is_left_out():
    target, sources = network()
    result = fit(target, sources | {"c": sources["c"].head(8)})
    assert "rows" in result.excluded["c"]
    without = fit(target, {name: sources[name] for name in "ab"})
    assert result.to_dict()["estimates"] == without.to_dict()["estimates"]


def test_a_logger_s_offset_at_the_end_of_a_range_is_no_gap():
    rng = np.random.default_rng(0)

    def draw(at_night):
        sun = np.where(rng.random(600) < 0.4, at_night, rng.uniform(1, 900, 600))
        return pd.DataFrame({"sun": sun, "y": sun / 100 + rng.normal(size=600)})

    result = fit(draw(-0.4), {"a": draw(0), "b": draw(0)}, "y ~ sun", covariates=[])
    assert not result.excluded
