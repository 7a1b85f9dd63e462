"""Agents installed from the first release serve today's coordinator.

MHDC_RELEASED_PYTHON may name an interpreter that has that release installed. Otherwise one is built from
the git history.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from tests.campaigns.deployment import RUN, Deployment, mhdc, wait_until
from tests.campaigns.trial import SOURCES, TARGET, write_sites

pytestmark = pytest.mark.slow

RELEASE = "fb01e0f"
_RARE, _OTHER = SOURCES


@pytest.fixture(scope="module")
def released_python(tmp_path_factory):
    if ready := os.environ.get("MHDC_RELEASED_PYTHON"):
        return ready
    git, folder = ["git", "-C", Path(__file__).parents[2]], tmp_path_factory.mktemp("release")
    if subprocess.run([*git, "cat-file", "-e", f"{RELEASE}^{{commit}}"], capture_output=True).returncode:
        pytest.skip(f"the git history lacks the commit {RELEASE}")
    archive, python = folder / "mhdc.tar.gz", folder / "venv" / "bin" / "python"
    subprocess.run([*git, "archive", "--prefix=mhdc/", "--output", archive, RELEASE], check=True)
    subprocess.run([sys.executable, "-I", "-m", "venv", folder / "venv"], check=True)
    subprocess.run([python, "-I", "-m", "pip", "install", "--quiet", "--no-compile", archive], check=True)
    return python


@pytest.fixture(scope="module")
def deployment(released_python, tmp_path_factory):
    # -I keeps this checkout off the agents' path. The release has no typed reasons.
    lacks_reasons = "import importlib.util as u; assert not u.find_spec('mhdc_core.reasons')"
    subprocess.run([released_python, "-I", "-c", lacks_reasons], check=True)
    folder, random = tmp_path_factory.mktemp("network"), np.random.default_rng(1)
    files = write_sites(folder)
    for site, file in files.items():
        frame = pl.read_csv(file)
        event = np.arange(len(frame)) < 2 if site == _RARE else random.random(len(frame)) < 0.3
        frame.with_columns(event=event.astype(int)).write_csv(file)
    with Deployment(folder, site_command=(released_python, "-I", "-m", "mhdc")) as deployment:
        deployment.enrol(files)
        yield deployment


def _study(folder, model, local_sites):
    """The sites that are not local are agents."""
    headers = {TARGET: f'[target]\nname = "{TARGET}"', **{site: f"[sources.{site}]" for site in SOURCES}}
    lines = ["format = 1", model, 'methods = ["share-hdc", "lc-hdc"]', '[covariates]\ncolumns = ["b", "c"]']
    for site, header in headers.items():
        lines += [header, f'file = "{site}.csv"' if site in local_sites else ""]
    path = folder / f"study-{len(local_sites)}.toml"
    path.write_text("\n".join(lines))
    return path


def _assert_as_fit(found, folder, model):
    expected = json.loads(mhdc("fit", _study(folder, model, (TARGET, *SOURCES)), "--json"))
    assert found["estimates"].keys() == expected["estimates"].keys() == {"share-hdc", "lc-hdc"}
    for method, estimate in expected["estimates"].items():
        for key in ("coef", "vcov"):
            np.testing.assert_allclose(found["estimates"][method][key], estimate[key], rtol=1e-8)


@pytest.mark.parametrize("local_sites", [(TARGET,), ()], ids=["as sources", "as the target too"])
def test_released_agents_give_the_numbers_of_fit(deployment, local_sites):
    model = 'formula = "y ~ a"'
    found = deployment.coordinator("run", _study(deployment.folder, model, local_sites), "--json")
    _assert_as_fit(json.loads(found), deployment.folder, model)


def test_a_refusal_in_prose_still_brings_the_caution_about_choosing_by_response(deployment):
    model = 'formula = "event ~ a"\nfamily = "logistic"'
    found = json.loads(deployment.coordinator("run", _study(deployment.folder, model, ()), "--json"))
    assert any(f"lacks {_RARE} because of its values of event" in line for line in found["warnings"])
    _assert_as_fit(found, deployment.folder, model)


def _labelled_study(folder, target):
    sources = "".join(f"[sources.{site}]\n" for site in SOURCES)
    path = folder / "labelled.toml"
    path.write_text(f'formula = "y ~ e"\n{sources}[target]\nname = "{TARGET}"\nlabelled = true\n{target}')
    return path


def test_transport_is_made_from_released_sources_hdc_estimates_and_says_so(deployment):
    rows = pl.read_csv(deployment.folder / f"{TARGET}.csv")
    rows.with_columns(y=pl.when(pl.int_range(pl.len()) < 50).then("y")).write_csv(
        deployment.folder / "some.csv"
    )
    study = _labelled_study(deployment.folder, 'file = "some.csv"')
    found = json.loads(deployment.coordinator("run", study, "--json"))
    model = found["transport_model"]
    assert model["labelled"]["rows"] == 50
    assert {site: each["from_hdc"] for site, each in model["sources"].items()} == dict.fromkeys(SOURCES, True)
    assert any("has not upgraded" in line for line in found["warnings"])


def test_a_released_target_cannot_be_labelled(deployment):
    with pytest.raises(
        RuntimeError, match="Thorn's labelled rows cannot be used: its agent has not upgraded"
    ):
        deployment.coordinator("run", _labelled_study(deployment.folder, ""), "--json")


def test_released_agents_do_not_ignore_groups(deployment):
    study = _study(deployment.folder, 'formula = "y ~ 1"\nby = ["I(a > 0)"]', (TARGET,))
    with pytest.raises(RuntimeError, match="same version of mhdc"):
        deployment.coordinator("run", study, "--json")


def test_a_file_that_changed_still_restarts_a_resumed_run(deployment):
    model, file = 'formula = "y ~ d"', deployment.folder / f"{_RARE}.csv"
    study = _study(deployment.folder, model, (TARGET,))
    answered = "SELECT count(*) FROM tasks WHERE site = ? AND state = 'answered'"
    before = deployment.query(answered, _RARE)
    deployment.kill(_OTHER)
    deployment.start(RUN, study, "--json")
    wait_until(lambda: deployment.check_alive() or deployment.query(answered, _RARE) > before, "an answer")
    deployment.kill(RUN)
    pl.read_csv(file).with_columns(pl.col("y") + 0.5).write_csv(file)
    deployment.start(_OTHER)
    deployment.start(RUN, study, "--json")
    _assert_as_fit(deployment.result(), deployment.folder, model)
    assert deployment.query("SELECT outcome FROM runs ORDER BY rowid")[-2:] == [("failed",), ("finished",)]
