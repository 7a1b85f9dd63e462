"""A network whose sites work by files, driven by the commands."""

import json

from tests.coordinator.deployment import Deployment
from tests.core.networks import network


class ByFiles(Deployment):
    """`via` is a shared drive."""

    def __init__(self, folder, run):
        super().__init__(folder, run)
        self.via, self.by_files = folder / "via", []
        self.init()

    def add_source(self, name):
        frame = list(network(rows=600, shifts=(0.4, -0.3, 0.1))[1].values())[2]
        frame.to_csv(self.folder / f"{name.lower()}.csv", index=False)
        self.study.write_text(f"{self.study.read_text()}\n[sources.{name}]\n")

    def join_by_files(self, *names):
        for name in names:
            file = self.folder / f"{name.lower()}.csv"
            outcome = self.site(name, "join", self.invite(name), "--file", file, "--via", self.via)
            assert outcome.status == 0, outcome.err
            self.by_files.append(name)
        return self

    def ask(self, *options):
        return self.coordinator("run", self.study, "--via", self.via, "--json", *options)

    def answer(self, *names):
        outcomes = [self.site(name, "run", "--via", self.via) for name in names or self.by_files]
        assert [outcome.status for outcome in outcomes] == [0] * len(outcomes), outcomes
        return outcomes[-1]

    def finish(self, *options):
        """The result, and what each trip said of the number that remain."""
        trips = []
        while (outcome := self.ask(*options)).status == 5:
            trips.append(json.loads(outcome.out)["trips"])
            assert len(trips) < 30
            self.answer()
        assert outcome.status == 0, outcome.err
        return json.loads(outcome.out), trips

    def file(self, pattern):
        (found,) = self.via.glob(pattern)
        return found

    def log(self, name):
        return json.loads(self.site(name, "audit", "--json").out)["entries"]

    def waits_for(self):
        return {site: why for run in self.json("status")["runs"] for site, why in run["waiting_for"].items()}
