"""Mistakes in a design are named before any draw is made."""

import re

import pytest

from mhdc._simulate.catalog import find_designs
from mhdc._simulate.runner import true_coefficients
from mhdc_core.errors import InputError
from tests.mhdc.simulate.designs import TOML, design


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 2, "novel": 1}, "format 2, which is newer"),
        ({"clusers": {}}, 'Did you mean "clusters"'),
        ({"target": {"row": 5}}, 'Did you mean "rows"'),
        ({"target": {}}, r"\[target\] needs its size"),
        ({"target": {"rows": 9, "shift": {"x4": 1}}}, r"\[target\] shift has an unknown key"),
        ({"sources": {}}, r"tables such as \[sources.NAME\]"),
        ({"sources": {"target": {"rows": 9}}}, "both the target and a source"),
        ({"sources": {"A": {"rows": 9, "formula": "y ~ 1"}}}, "belongs at the top"),
        ({"response": {}}, r"needs \[response\]"),
        ({"response": {"mean": "x1 + x9"}}, 'mean: It names "x9"'),
        ({"response": {"mean": "open('file')"}}, "no function"),
        ({"response": {"mean": "(" * 50 + "x1" + ")" * 50}}, "nested more than"),
        ({"response": {"mean": "lag(x1)"}}, r"Add an \[hours\]"),
        ({"response": {"mean": "x1", "family": "poisson", "noise": 2}}, "takes no noise"),
        ({"response": {"mean": "x1"}, "family": "logistic"}, "must be from 0 to 1"),
        ({"response": {"mean": "log(x1)"}}, "zero or negative"),
        ({"variables": {"x": {"count": 11}, "x1": {"count": 1}}}, "is taken"),
        ({"variables": {"x": {"count": 9000}, "z": {"count": 9000}}}, "over 10,000 variables"),
        ({"variables": {"x": {"count": 3, "share": 0.1}}}, 'needs kind = "binary"'),
        ({"variables": {"x": {"count": 3, "correlation": 1}}}, "below 1"),
        ({"target": {"rows": 2_000_000}, "sizes": [2]}, "The limits are"),
        ({"design": {"cluster": "cluster"}}, r"comes with the table \[clusters\]"),
        ({"formula": "y ~ scale(x1)"}, "change the truth"),
        ({"formula": "x1 ~ x2", "covariates": {}}, "The response is called y"),
        ({"variance": "block"}, r"under \[time\]"),
        ({"truth": [1]}, "one number for each of Intercept, x1"),
        ({"truth": ["1"]}, "a list of numbers"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        true_coefficients(design(**changes))


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"formula = y", "not valid TOML"), (b"\xff\xfe", "UTF-8"), (b"#" * 1_000_001, "over 1 MB")],
    ids=["syntax", "encoding", "size"],
)
def test_unreadable_files(tmp_path, content, message):
    (tmp_path / "d.toml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        find_designs([str(tmp_path / "d.toml")])


def test_an_unknown_name_suggests_the_nearest():
    with pytest.raises(InputError, match='Did you mean "paper-coverage"'):
        find_designs(["paper-coverge"])


def test_sizes_multiply_every_sites_rows(tmp_path):
    (tmp_path / "d.toml").write_text(TOML + "sizes = [1, 3]")
    designs = find_designs([str(tmp_path / "d.toml")])
    assert [[site.rows for site in each.population.sites] for each in designs] == [[80] * 3, [240] * 3]


@pytest.mark.parametrize("dependence", ["clusters", "hours"])
def test_the_commented_design_is_valid_with_its_optional_keys(dependence, tmp_path, pytestconfig):
    text = (pytestconfig.rootpath / "examples" / "simulation" / "design.toml").read_text(encoding="utf-8")
    other = "hours" if dependence == "clusters" else "clusters"
    text = re.sub(rf"(?s)# \[{other}\].*?\n\n", "", text)
    (tmp_path / "d.toml").write_text(re.sub(r"(?m)^# (\[\w+\]$|\w+ = )", r"\1", text), encoding="utf-8")
    assert find_designs([str(tmp_path / "d.toml")])[0].study.sources == ("A", "B")
