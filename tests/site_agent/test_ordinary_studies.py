"""Real studies pass the default policy, and agree with `fit`."""

import csv
import tomllib
from collections import defaultdict
from dataclasses import replace

import pytest

from mhdc_core.study.keys import top_section
from mhdc_core.study.plan import Plan
from mhdc_core.study.plans import read_plan
from tests.paths import ROOT
from tests.site_agent.stations import Station, assert_same, federate, fit

VARIANTS = {
    "linear": {},
    "logistic": {"family": "logistic", "formula": "I(O3 > 160) ~ lag(TEMP, 3) + WSPM + I(lag(TEMP, 3)^2)"},
    "median": {"family": "quantile", "quantile": 0.5},
}


def data(name):
    folder = ROOT.parent / "shared/data" / name
    if not folder.is_dir():
        pytest.skip(f"{folder} is absent")
    return folder


@pytest.mark.parametrize(
    ("variant", "sources"),
    [
        pytest.param(
            variant, sources, marks=[] if (variant, sources) == ("logistic", 6) else pytest.mark.slow
        )
        for variant in VARIANTS
        for sources in (3, 6)
    ],
)
def test_beijing_with_the_target_as_an_agent(tmp_path, variant, sources):
    folder, study = data("beijing"), tomllib.loads((ROOT / "examples/beijing.toml").read_text())
    plan = replace(read_plan(top_section(study)), **VARIANTS[variant])
    sites = [("Dongsi", study["target"]), *list(study["sources"].items())[:sources]]
    target, *others = [Station(name, folder / site["file"], tmp_path / name) for name, site in sites]
    found = federate(plan, target, others, target_is_agent=True)
    # Temperature nearly separates Changping's high hours, and its calibrated equation alone has no root.
    assert found.excluded.keys() <= ({"Changping"} if variant == "logistic" else set())
    assert all("(separation)" in why for why in found.excluded.values())
    assert_same(found, fit(plan, target, others))


def test_the_stroke_trial_keeps_fourteen_countries(tmp_path):
    header, *rows = csv.reader((data("ist") / "ist.csv").read_text().splitlines())
    countries, stations = defaultdict(list), {}
    for row in rows:
        countries[row[header.index("COUNTRY")]].append(row)
    for name, own in countries.items():
        with (tmp_path / f"{name}.csv").open("w", newline="") as stream:
            csv.writer(stream).writerows([header, *own])
        stations[name] = Station(name, tmp_path / f"{name}.csv", tmp_path / name)
    at_entry = tuple(header[header.index("RDELAY") : header.index("ID14")])
    plan, poland = Plan("ID14 ~ AGE + SEX", family="logistic", covariates=at_entry), stations.pop("POLA")
    found = federate(plan, poland, stations.values())
    assert len(found.behind["share-hdc"]) >= 14
    assert_same(found, fit(plan, poland, stations.values()))
