"""A study with groups and several targets, from the command line to a deployed network."""

import json

import numpy as np

from tests.mhdc.cli.studies import STUDY, alter

JOBS = STUDY.replace('"y ~ x1 + x2"', '"y ~ 1"\nby = ["I(x1 > 0)"]').replace(
    '[target]\nname = "Town"', '[targets.Bay]\nfile = "bay.csv"\n\n[targets.Town]'
)


def test_a_local_target_and_an_agent_get_what_fit_gives(net):
    (net.folder / "bay.csv").write_bytes((net.folder / "town.csv").read_bytes())
    alter(net.folder / "bay.csv", lambda frame: frame[:400])
    (pooled := net.folder / "pooled.toml").write_text(JOBS)
    remote = JOBS
    for name in ("town", "hill", "port"):
        remote = remote.replace(f'file = "{name}.csv"\n', "")
    net.study.write_text(remote)
    net.init().serve().enrol("Town", "Hill", "Port")
    for name in ("Town", "Hill", "Port"):
        net.agent(name)
    assert net.json("check", net.study)["sites"].keys() == {"Town", "Hill", "Port"}
    federated = net.json("run", net.study)
    fitted = json.loads(net.run("fit", pooled, "--json", "--method", "lc-hdc").out)
    assert [each["target"] for each in federated["results"]] == ["Bay", "Bay", "Town", "Town"]
    assert federated["federation"]["rounds"] <= 6
    for ours, theirs in zip(federated["results"], fitted["results"], strict=True):
        one, other = (each["result"]["estimates"]["lc-hdc"] for each in (ours, theirs))
        np.testing.assert_allclose([one["coef"], one["se"]], [other["coef"], other["se"]], rtol=1e-9)

    checked = json.loads(net.run("check", pooled, "--json").out)
    assert checked["sites"]["Town"]["role"] == "target" and "4 can be fitted" in checked["warnings"][0]
    backtest = json.loads(net.run("backtest", pooled, "--json", "--jobs", 1, "--method", "lc-hdc").out)
    assert list(backtest["targets"]) == [
        f"{site} (I(x1 > 0) = {k})" for site in ("Hill", "Port") for k in (0, 1)
    ]
    rows = [turn["own_fit"]["rows"] for turn in backtest["targets"].values()]
    assert rows[0] + rows[1] == rows[2] + rows[3] == 600
