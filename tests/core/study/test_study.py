import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mhdc_core.errors import InputError
from mhdc_core.study.keys import TABLES, top_section
from mhdc_core.study.plan import Clock
from mhdc_core.study.plans import read_plan, write_plan
from mhdc_core.study.section import Key, Section
from mhdc_core.study.study import Study
from tests.paths import ROOT

BASE = {"formula": "y ~ x", "target": {"name": "T"}, "sources": {"b": {}, "a": {}}}


@pytest.fixture
def documented(tmp_path):
    page = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    path = tmp_path / "study.toml"
    path.write_text(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1], encoding="utf-8-sig")
    return path


def test_the_documented_study_loads_without_its_data(documented):
    study = Study.load(documented)
    assert (study.target, study.sources) == (
        "Dongsi",
        ("Aotizhongxin", "Changping", "Gucheng", "Huairou", "Shunyi", "Wanshouxigong"),
    )
    assert study.plan.clock == Clock(("year", "month", "day", "hour"), "2014-03-01", "2014-05-31")
    (documented.parent / "Dongsi.csv").touch()
    assert study.input_paths()[:2] == (documented, documented.parent / "Dongsi.csv")
    assert Study.load(documented, data="there").file("Shunyi").path == str(Path.cwd() / "there/*Shunyi*")


def test_every_key_survives_json():
    study = Study.from_mapping(
        {
            **BASE,
            "family": "quantile",
            "quantile": 0.9,
            "where": "x > 0",
            "seed": np.int64(7),
            "methods": ("naive", "hdc"),
            "variance": "block",
            "covariates": {"columns": "all", "lags": range(1, 3), "squares": True},
            "models": {"ratio": [".", "x"], "outcome": ["p"], "basis": ". + x:p"},
            "time": {"column": "t", "from": "2014-03-01", "block": "36h"},
            "design": {"cluster": "c", "weights": "w"},
            "tuning": {"folds": 5, "relax": 0, "min_count": 0, "solver": "cvxpy"},
            "target": {"file": Path("here.csv")},
        }
    )
    assert (study.target, study.plan.clock.block, study.plan.tuning.relax) == ("here", 36 * 3600, 0)
    assert Study.from_mapping(json.loads(json.dumps(study.to_dict()))) == study


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"formual": "y ~ x"}, 'Did you mean "formula"'),
        ({"covariates": {"lag": [1]}}, 'Did you mean "lags"'),
        ({"sources": {"a": {"seed": 1}}}, "top of the file"),
        ({"format": 2, "novelty": 1}, "newer"),
        ({"formula": None}, "no formula"),
        ({"read": {"decimal": ";"}}, r"\[read\] decimal"),
        ({"read": {"skip": -1}}, r"\[read\] skip"),
        ({"formula": "y ~ ."}, "Name its terms"),
        ({"formula": "y ~ 0"}, "no terms"),
        ({"formula": "y ~ lag(x, 1)"}, r"\[time\]"),
        ({"covariates": ["log(y)"]}, "y is the response"),
        ({"where": ["y > 0"]}, "y is the response"),
        ({"models": {"outcome": ["y"]}}, "y is the response"),
        ({"family": "logit"}, 'Did you mean "logistic"'),
        ({"family": "quantile"}, "needs the quantile"),
        ({"family": "quantile", "quantile": 1}, "below 1"),
        ({"quantile": 0.5}, "only with"),
        ({"family": "linear", "equation": "mine"}, "both"),
        ({"methods": ["lchdc"]}, 'Did you mean "lc-hdc"'),
        ({"variance": "cluster"}, r"\[design\] cluster"),
        ({"variance": "block"}, r"\[time\]"),
        ({"seed": -1}, "whole number"),
        ({"tuning": {"folds": 1}}, "folds must be"),
        ({"tuning": {"deff": float("inf")}}, "deff must be"),
        ({"covariates": {"lags": 3}}, "a list of whole numbers"),
        ({"covariates": {"squares": "no"}}, "true or false"),
        ({"time": {"columns": ["year", "month"]}}, "year, month and day"),
        ({"time": {"column": "t", "from": "03/01/2014"}}, "whole day"),
        ({"time": {"column": "t", "from": "2015-01-01", "to": "2014-01-01"}}, "is after"),
        ({"time": {"column": "t", "block": 3}}, '"3d"'),
        ({"time": "t"}, "must be a table"),
        ({"target": None}, "no target"),
        ({"sources": {}}, "at least one source"),
        ({"sources": {"T": {}}}, "both the target and a source"),
        (
            {
                "covariates": {"columns": [f"x{i}" for i in range(5000)], "lags": range(1, 5000)},
                "time": {"column": "t"},
            },
            "limit is 20,000",
        ),
    ],
)
def test_mistakes_are_explained(change, message):
    with pytest.raises(InputError, match=message):
        Study.from_mapping(BASE | change)


def test_one_file_cannot_be_two_sources(tmp_path):
    (tmp_path / "a.csv").touch()
    (tmp_path / "link.csv").symlink_to("a.csv")
    with pytest.raises(InputError, match="a and b are the same file"):
        Study.from_mapping(BASE | {"sources": {"a": {"file": "a.csv"}, "b": {"file": "link.csv"}}}, tmp_path)


def test_frames_stand_for_files():
    frame = pd.DataFrame({"x": [1.0]})
    keys = {"formula": "y ~ x", "target": {"name": "T"}, "covariates": frame.columns}
    study = Study.from_mapping(keys, frames={"T": frame, "a": frame})
    assert (study.sources, study.table("a").headers(), study.input_paths()) == (("a",), ("x",), ())
    with pytest.raises(InputError, match=r"no file for a.*\[sources.a\]"):
        study.file("a")
    with pytest.raises(InputError, match="same frame"):
        Study.from_mapping(keys, frames={"T": frame, "a": frame, "b": frame})


def test_options_replace_only_what_is_given():
    study = Study.from_mapping(BASE | {"seed": 3, "methods": ["hdc"]})
    assert study.with_options() == study
    changed = study.with_options(methods=["naive"], variance="paper", seed=0)
    assert (changed.methods, changed.variance, changed.plan.seed) == (("naive",), "paper", 0)
    with pytest.raises(InputError, match="block variance"):
        study.with_options(variance="block")


@pytest.mark.parametrize(
    ("content", "message"), [(None, "Cannot open"), (b"formula = y ~ x", "line 1"), (b"\xff", "UTF-8")]
)
def test_unreadable_study_files(tmp_path, content, message):
    if content:
        (tmp_path / "s.toml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        Study.load(tmp_path / "s.toml")


def test_one_declaration_makes_a_key_known_read_and_written(monkeypatch):
    monkeypatch.setitem(TABLES["design"], "size", Key(Section.integer, 1, 9, fills="seed"))
    plan = read_plan(top_section({"formula": "y ~ x", "design": {"size": 7}}))
    assert plan.seed == 7
    assert write_plan(plan)["design"] == {"size": 7}
    with pytest.raises(InputError, match=r"\[design\] size must be a whole number from 1 to 9"):
        read_plan(top_section({"formula": "y ~ x", "design": {"size": 10}}))
