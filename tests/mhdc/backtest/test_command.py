import json
import re
import sys

import numpy as np
import pandas as pd
import pytest

from mhdc._cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    def call(frames, *options):
        lines = ['formula = "y ~ x"', '[covariates]\ncolumns = ["u"]']
        for name, frame in frames.items():
            frame.to_csv(tmp_path / f"{name}.csv", index=False)
            lines += ["[target]" if name == "home" else f"[sources.{name}]", f'file = "{name}.csv"']
        (tmp_path / "study.toml").write_text("\n".join(lines))
        monkeypatch.setattr(sys, "argv", ["mhdc", "backtest", str(tmp_path / "study.toml"), *options])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return call


def test_json_is_the_same_for_any_number_of_jobs(network, command, tmp_path):
    status, text, _ = command(network(), "--jobs", "1", "--out", str(tmp_path / "out"))
    assert status == 0 and "Verdict" in text
    status, printed, _ = command(network(), "--jobs", "2", "--json")
    document = json.loads(printed)
    assert (status, document["format"], document["kind"]) == (0, 1, "backtest")
    assert printed == (tmp_path / "out" / "result.json").read_text()


def test_it_says_that_the_target_took_a_turn(network, command):
    frames = network()
    frames["home"]["y"] = frames["home"].x + frames["home"].u
    assert "home, has the response, so it took a turn" in " ".join(command(frames, "--jobs", "1")[1].split())


@pytest.mark.parametrize("options", [(), ("--json",)])
def test_a_warning_about_the_study_comes_with_the_result(network, command, options):
    frames = network()
    frames["home"] = frames["a"]
    status, printed, said = command(frames, "--jobs", "1", *options)
    assert status == 0 and "verdict" in printed.lower()
    assert "Warning: home takes no turn" in said


@pytest.mark.parametrize("site", ["c", "home"])
def test_a_bad_cell_is_bad_input(network, command, site):
    frames = network()
    frames[site]["y"] = ["oops", *frames["a"].y[1:]]
    status, printed, said = command(frames, "--jobs", "1")
    assert (status, printed) == (2, "")
    assert site in said and "oops" in said


def test_without_any_scored_turn_the_reasons_are_printed_and_the_status_is_3(network, command):
    status, printed, said = command(network(shifts=(0, 40)), "--jobs", "1")
    assert status == 3 and "No turn could be scored" in said
    assert "a was not scored" in printed and "b was not scored" in printed


def test_it_ends_with_every_sites_estimate_beside_its_own_fit(network, command, tmp_path):
    frames = network(offsets=(1, -1, 0, 0.5))
    status, text, _ = command(
        frames, "--verbose", "--jobs", "1", "--reveal", "25", "--out", str(tmp_path / "out")
    )
    turns = json.loads((tmp_path / "out" / "result.json").read_text())["targets"]
    slopes = pd.read_csv(tmp_path / "out" / "estimates.csv").query("term == 'x'")
    assert status == 0 and list(slopes.site) == list("abcd")
    for row, line in zip(slopes.itertuples(), text.splitlines()[-4:], strict=True):
        transport, own = (
            turns[row.site]["result"]["transport"],
            np.polyfit(frames[row.site].x, frames[row.site].y, 1)[0],
        )
        expected = [transport["coef"][1], transport["lower"][1], transport["upper"][1], own]
        assert [row.estimate, row.lower, row.upper, row.own_fit] == pytest.approx(expected)
        assert [float(x) for x in re.findall(r"-?[\d.]+", line)[:4]] == pytest.approx(expected, abs=0.005)
        assert row.held == (row.lower <= own <= row.upper)
    assert "--reveal 25" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
