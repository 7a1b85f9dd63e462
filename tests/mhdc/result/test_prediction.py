"""The curve plot, the warning outside the target's range, and `mhdc predict`."""

import io
import json
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import mhdc
from mhdc._cli.commands import app
from mhdc_core.errors import InputError

FORMULA = 'y ~ ns(x, 3) * g + log(z) + I(g == "b"):z + season() + sin(hour() * pi / 12)'
TIME = {"columns": ["t"], "stamp": "end"}


def site(seed, rows=600):
    rng = np.random.default_rng(seed)
    x, g = rng.uniform(0, 30, rows), rng.choice(["a", "b"], rows)
    times = pd.date_range("2020-01-01", periods=rows, freq="5h")
    y = np.sin(x / 8) + (g == "b") + rng.normal(size=rows)
    return pd.DataFrame({"t": times, "x": x, "g": g, "z": rng.uniform(1, 2, rows), "y": y})


@pytest.fixture(scope="module")
def result():
    sources = {name: site(seed) for seed, name in enumerate("abc", 1)}
    return mhdc.fit(FORMULA, target=site(0).drop(columns="y"), sources=sources, time=TIME)


@pytest.fixture
def folder(result, tmp_path):
    result.save(tmp_path / "out")
    return tmp_path


def rows(x):
    return pd.DataFrame({"t": "2020-01-05 15:00", "x": x, "g": "a", "z": 1.5})


def run(*words):
    return CliRunner().invoke(app, ["predict", *map(str, words)], catch_exceptions=False)


def test_the_curve_is_the_prediction_at_the_values_that_it_states(result, folder):
    ax, target = result.plot("curve", term="x"), site(0)
    lines = {line.get_label(): line for line in ax.lines}
    assert list(lines) == ["naive", "transport", "mhdc"]
    assert len(ax.collections) == 2
    grid = lines["mhdc"].get_xdata()
    assert_allclose(grid[[0, -1]], np.sort(target.x)[[10, -11]])
    assert "g = a" in ax.get_title("left") and "season() = DJF" in ax.get_title("left").replace("\n", " ")
    # The row that ends at 15:00 starts at 10:00.
    hour = (target.t - pd.Timedelta("5h")).dt.hour.mean()
    for method, line in lines.items():
        shift = result[method].coef()[result.terms.index("sin(hour() * pi/12)")]
        shift *= np.sin(hour * np.pi / 12) - np.sin(10 * np.pi / 12)
        expected = result[method].predict(rows(grid).assign(z=target.z.mean()))["prediction"] + shift
        assert_allclose(line.get_ydata(), expected)
    assert len(result.plot("curve")) == 3
    pyplot.close("all")
    assert (folder / "out" / "report.html").read_text().count("<polyline") == 9
    with pytest.raises(InputError, match="no curve in 'g'"):
        result.plot("curve", term="g")


def test_predict_warns_only_outside_the_targets_range(result, folder):
    with warnings.catch_warnings(action="error"):
        result.predict(rows([5.0, 25.0, np.nan]))
    with pytest.warns(UserWarning, match="x is outside .* in 2 rows, as far as 50"):
        result.predict(rows([5.0, 50.0, -3.0]))
    stored = result.to_dict()
    del stored["ranges"]
    (folder / "old.json").write_text(json.dumps(stored))
    with pytest.warns(UserWarning, match="within 3 SDs.* as far as 50"):
        mhdc.Result.load(folder / "old.json").predict(rows([5.0, 50.0]))


def test_the_command_keeps_the_files_columns_and_text(result, folder):
    frame = rows([5.5, np.nan, 50]).assign(id=["007", "008", "010"], lower=-1, **{"=a": ["=1+1", None, "b"]})
    frame.to_csv(folder / "new.csv", sep=";", decimal=",", index=False)
    done = run(folder / "out", folder / "new.csv", "--level", 0.5, "--method", "transport")
    written = pd.read_csv(io.StringIO(done.stdout), dtype={"id": str})
    assert list(written) == ["t", "x", "g", "z", "id", "lower_input", "'=a", "prediction", "lower", "upper"]
    assert written.iloc[0, 1:7].tolist() == [5.5, "a", 1.5, "007", -1, "'=1+1"]
    assert written["'=a"].isna().tolist() == [False, True, False]
    with pytest.warns(UserWarning, match="outside"):
        assert_allclose(written.iloc[:, -3:], result.transport.predict(frame, 0.5).to_numpy())
    assert "as far as 50" in done.stderr and "no prediction for 1 of 3 rows" in done.stderr


def test_the_command_writes_a_file_but_never_over_an_input(folder):
    pl.DataFrame(
        {name: values.to_numpy() for name, values in site(0).astype({"t": "M8[ms]"}).items()}
    ).write_parquet(file := folder / "new.parquet")
    run(folder / "out", file, "--out", folder / "new.csv")
    assert (pd.read_csv(folder / "new.csv", parse_dates=["t"]).t == site(0).t).all()
    for taken in (file, folder / "out" / "result.json", folder):
        with pytest.raises(InputError, match="one of the inputs"):
            run(folder / "out", file, "--out", taken)


def test_a_range_that_starts_at_zero_does_so_exactly():
    target, source = (site(seed).assign(x=lambda frame: (frame.x - 9).clip(0)) for seed in (0, 1))
    result = mhdc.fit("y ~ sqrt(x)", target=target[["x"]], sources={"a": source}, methods=["naive"])
    assert result.plot("curve").lines[0].get_xdata()[0] == 0
    pyplot.close("all")
