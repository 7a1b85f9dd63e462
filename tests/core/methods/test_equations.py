"""Users' own estimating equations."""

import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import mhdc
from tests.core.methods.test_families import fit_copy, site
from tests.paths import ROOT


def expit(index):
    return 1 / (1 + np.exp(-index))


def fit(equation, formula="event ~ x", change=lambda frame: frame, **keys):
    sources = {"a": change(site(1, shift=0.3)), "b": change(site(2, shift=-0.2))}
    keys = {"family": "logistic", **keys} if equation is None else {"equation": equation, **keys}
    return mhdc.fit(formula, target=change(site(0)), sources=sources, covariates=["w"], **keys)


SPLIT = {"source": lambda y, z: y[:, None] * z, "target": lambda z, beta: -expit(z @ beta)[:, None] * z}
WHOLE = {"source": lambda y, z, beta: (y - expit(z @ beta))[:, None] * z}


@pytest.mark.parametrize("parts", [SPLIT, WHOLE])
@pytest.mark.parametrize("unit", [1, 1e5])
def test_a_logistic_equation_of_one_s_own_agrees_with_the_family(parts, unit):
    def change(frame):
        return frame.assign(x=unit * (frame.x + 20))

    own, family = fit(mhdc.Equation(**parts), change=change), fit(None, change=change)
    np.testing.assert_allclose(own["naive"].coef(), family["naive"].coef(), rtol=1e-6)
    np.testing.assert_allclose(own["naive"].se(), family["naive"].se(), rtol=1e-3)
    assert np.abs((own.coef() - family.coef()) / family.se()).max() < 0.5
    np.testing.assert_allclose(own.se(), family.se(), rtol=0.15)


def test_a_supplied_jacobian_is_used_and_agrees_with_the_numerical_one():
    def jacobian(z, beta):
        return -(expit(z @ beta) * expit(-z @ beta))[:, None, None] * z[:, :, None] * z[:, None, :]

    numerical = fit(mhdc.Equation(**SPLIT))
    np.testing.assert_allclose(
        fit(mhdc.Equation(**SPLIT, target_jacobian=jacobian)).se(), numerical.se(), rtol=1e-6
    )
    doubled = fit(mhdc.Equation(**SPLIT, target_jacobian=lambda z, beta: 1.2 * jacobian(z, beta)))
    np.testing.assert_allclose(doubled.se() * 1.2, numerical.se(), rtol=1e-3)


def test_partial_correlation_is_the_correlation_of_residuals():
    frame = site(3)
    result = fit_copy(frame, "amount ~ x + w", equation="partial-correlation")
    residuals = [smf.ols(f"{name} ~ w", frame).fit().resid for name in ("amount", "x")]
    rho = np.corrcoef(residuals)[0, 1]
    assert result.terms == ("x", "w")
    assert result.coef()[0] == pytest.approx(rho, abs=1e-8)
    assert result["naive"].se()[0] == pytest.approx((1 - rho**2) / np.sqrt(len(frame)), rel=0.1)


def test_partial_correlation_is_the_target_s_and_not_the_sources():
    wide = site(4, rows=4000).assign(amount=lambda f: f.x + np.random.default_rng(0).normal(size=len(f)))
    narrow = site(5, rows=4000).assign(x=lambda f: 0.6 * f.x)
    keys = {"equation": "partial-correlation", "covariates": {"columns": ["x"], "squares": True}}
    result = mhdc.fit("amount ~ x", target=narrow, sources={"a": wide}, **keys)
    truth = 0.6 / np.hypot(0.6, 1)
    assert abs(result.coef()[0] - truth) < 3 * result.se()[0] < 0.06
    assert result["naive"].coef()[0] > truth + 0.15


@pytest.mark.parametrize(
    ("parts", "said"),
    [
        (SPLIT | {"source": lambda y, z: y}, r"returned shape \(600,\) from `source`, where \(600, 2\)"),
        (SPLIT | {"target": lambda z, beta: z.T}, "returned shape .* from `target`"),
        (SPLIT | {"source": lambda y, z: np.log(y)[:, None] * z}, "returned NaN or infinity from `source`"),
        (SPLIT | {"source": lambda y, z: z[:, 7]}, "raised IndexError in `source`"),
        (SPLIT | {"source": lambda y, z: z.__imul__(2)}, "raised ValueError in `source`"),
        (SPLIT | {"source": lambda y: y}, "has a `source` that cannot be called"),
        (SPLIT | {"start": lambda y, z: [1, 2, 3]}, "returned shape .* from `start`"),
    ],
)
def test_a_faulty_equation_is_named(parts, said):
    with pytest.raises(mhdc.InputError, match=f'The equation "mine" {said}'):
        fit(mhdc.Equation(name="mine", **parts))


def test_an_equation_with_no_root_names_its_parameter():
    rootless = mhdc.Equation(name="mine", parameters=["rate"], source=lambda y, z, beta: y + np.exp(beta[0]))
    with pytest.raises(mhdc.EstimationError, match='did not converge on rate of the equation "mine"'):
        fit(rootless, "event ~ 1")


def test_a_name_that_is_not_installed_is_never_imported():
    with pytest.raises(mhdc.InputError, match=r'"os:system" is not installed.*partial-correlation'):
        fit("os:system")


def test_an_installed_equation_runs_in_a_federation(tmp_path):
    (tmp_path / "geometric.py").write_text(
        "import mhdc, numpy as np\n"
        "EQUATION = mhdc.Equation(source=lambda y, z, beta: (np.log1p(y) - z @ beta)[:, None] * z)\n"
    )
    (info := tmp_path / "geometric-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: geometric\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[mhdc.equations]\ngeometric = geometric:EQUATION\n")
    frames = {name: site(seed, rows=1500) for seed, name in enumerate("tab")}
    for name, frame in frames.items():
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "study.toml").write_text(
        'formula = "count ~ x"\nequation = "geometric"\n[covariates]\ncolumns = ["w"]\n'
        '[target]\nfile = "t.csv"\n[sources.a]\nfile = "a.csv"\n[sources.b]\nfile = "b.csv"\n'
    )
    run = subprocess.run(
        [sys.executable, "-m", "mhdc", "rehearse", "study.toml", "--json"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    same = mhdc.Equation(source=lambda y, z, beta: (np.log1p(y) - z @ beta)[:, None] * z)
    pooled = mhdc.fit("count ~ x", target=frames.pop("t"), sources=frames, covariates=["w"], equation=same)
    np.testing.assert_allclose(
        json.loads(run.stdout)["estimates"]["lc-hdc"]["coef"], pooled["lc-hdc"].coef(), atol=1e-7
    )


def test_the_example_s_partial_correlation_is_the_built_in_one():
    names = {}
    exec((ROOT / "examples" / "partial_correlation.py").read_text(encoding="utf-8"), names)
    own, built_in = (
        fit(equation, "amount ~ x + w") for equation in (names["PARTIAL"], "partial-correlation")
    )
    np.testing.assert_allclose(own.confint(), built_in.confint(), atol=1e-6)


def test_a_newton_step_that_leaves_the_equation_s_domain_is_shortened():
    rng = np.random.default_rng(0)
    x, target = rng.normal(size=1000), pd.DataFrame({"x": rng.normal(-0.5, 1, 1000)})
    source = pd.DataFrame({"x": x, "y": np.exp(3 * x + 0.2 * rng.normal(size=1000))})
    geometric_mean = mhdc.Equation(
        source=lambda y, z: np.log(y)[:, None] * z,
        target=lambda z, beta: -np.log(beta) * z,
        start=lambda y, z: [50.0],
    )
    result = mhdc.fit(
        "y ~ 1", target=target, sources={"a": source}, covariates=["x"], equation=geometric_mean
    )
    for method in ("mhdc", "lc-hdc"):
        np.testing.assert_allclose(result[method].coef(), np.exp(3 * target.x.mean()), atol=0.02)
