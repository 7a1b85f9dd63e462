import numpy as np
import pytest

import mhdc
from mhdc._backtest import backtest
from mhdc._report.files import to_plain
from mhdc._simulate import catalog, runner
from mhdc_core.study.study import Study
from tests.core.networks import fit, network
from tests.mhdc.cli.conftest import run  # noqa: F401
from tests.mhdc.cli.studies import write_study
from tests.mhdc.report.documents import HOSTILE, enlarged, site_model


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("private-folder"))


@pytest.fixture(scope="session")
def fitted(study):
    """Two sources and three terms, from files."""
    return mhdc.fit(mhdc.Study.load(study))


@pytest.fixture(scope="session")
def hostile():
    """Every name is one that a page, a plot or a spreadsheet might act on. One source disagrees."""
    target, sources = network(shifts=(0.4, -0.3, 0.2, 0.1))
    sources["a"]["y"] += 3

    def rename(frame):
        levels = np.resize(["a", "</table><b>", "$^$"], len(frame))
        return frame.rename(columns={"x3": "=x3", "x4": "<i>x4"}).assign(kind=levels)

    sources = dict(zip(HOSTILE, map(rename, sources.values()), strict=True))
    return fit(rename(target), sources, "y ~ x2 + kind", covariates=["x1", "=x3", "<i>x4"])


@pytest.fixture(scope="session")
def documents(study, fitted, hostile, tmp_path_factory):
    design = catalog.find_designs(["n40-p200-q3-mean-right"], ["naive"], None, None)
    made = {
        "files": fitted.to_dict(),
        "hostile": hostile.to_dict(),
        "mean": fit(*network(shifts=(0.4, -0.3)), "y ~ 1").to_dict(),
        "large": enlarged(hostile.to_dict(), sources=30, terms=12, covariates=5000),
        "backtest": backtest(Study.load(study), jobs=1, progress=lambda _: None),
        "simulation": runner.simulate(design, 3, tmp_path_factory.mktemp("draws"), 1, lambda _: None, None),
    }
    made["mapped"] = made["hostile"] | {"transport_model": site_model("target", HOSTILE, len(hostile.terms))}
    return to_plain(made)
