"""A warning is for what the user can act on, and advice to drop a covariate needs evidence."""

import numpy as np
import polars as pl
import pytest

import mhdc
from tests.mhdc.report.documents import drawn_files

ADVICE = "only marks the site"


def site(rng, rows, u=0.0, slope=1.0, level=0.0):
    x, u = rng.normal(size=rows), rng.normal(u, 1, rows)
    return pl.DataFrame({"x": x, "u": u, "y": level + x + slope * u + rng.normal(size=rows)})


def fit(target, sources, covariates=("x", "u"), **keys):
    named = dict(zip("abcdef", sources, strict=False))
    return mhdc.fit(
        "y ~ 1", target=target.drop("y"), sources=named, covariates=list(covariates), jobs=1, **keys
    )


def said(messages):
    return " ".join(messages)


@pytest.mark.parametrize(
    ("slope", "rows", "advised"),
    [(0.0, 2000, True), (0.15, 2000, False), (1.0, 2000, False), (0.0, 380, False)],
)
def test_strained_weights_blame_a_covariate_only_if_enough_rows_show_it_to_be_idle(slope, rows, advised):
    rng = np.random.default_rng(0)
    result = fit(site(rng, rows), [site(rng, rows, 1.5, slope) for _ in range(3)], methods=["lc-hdc"])
    assert "can hardly stand in for target on u" in said(result.warnings)
    assert (ADVICE in said([*result.warnings, *result.notes])) == advised


@pytest.mark.parametrize("marker", [True, False])
def test_disagreement_blames_a_covariate_only_if_allowing_for_it_is_the_cause(marker):
    """Within a site the response follows u. Between sites it does so only if u is a risk factor."""
    rng, shifts, levels = np.random.default_rng(0), (-1.0, -0.5, 0.0, 0.5, 1.0), (0.3, -0.3, 0.0, -0.3, 0.3)
    sources = [site(rng, 800, u, level=-u if marker else own) for u, own in zip(shifts, levels, strict=True)]
    result = fit(site(rng, 800), sources)
    assert result.test.p_value < 0.01
    assert ("Allowing for u drives the sources apart" in said(result.warnings)) == marker
    assert (ADVICE in said([*result.warnings, *result.notes])) == marker


@pytest.mark.parametrize("headline", ["mhdc", "lc-hdc"])
def test_small_cells_and_a_far_source_are_warnings_only_if_the_headline_suffers(headline):
    rng = np.random.default_rng(0)
    target, *sources = (
        site(rng, 1500, u).with_columns(g=np.repeat(["p", "q"], [1500 - rare, rare]))
        for u, rare in ((0, 5), (0, 6), (0, 200), (1.5, 200))
    )
    result = fit(target, sources, ["x", "u", "g"], methods=[headline, "hdc"])
    for phrase in ("cells of fewer than 10 rows", "c can hardly stand in"):
        assert (phrase in said(result.warnings)) == (headline == "lc-hdc")
        assert (phrase in said(result.notes)) == (headline == "mhdc")
    hidden = "levels with fewer than 10 rows"
    assert hidden in said(result.notes) and hidden not in said(result.warnings)
    assert hidden not in " ".join(result.summary().split())
    assert hidden in " ".join(result.summary(full=True).split())
    assert hidden in drawn_files(result.to_dict())["report.html"]
