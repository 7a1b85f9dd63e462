"""Random sequences of ordinary studies at one site, each of which differs a little from the last."""

from collections import Counter
from datetime import date, timedelta

import numpy as np

from mhdc_coordinator.runs.jobs import outline_of, run_jobs
from mhdc_core.data.tables import FileTable, SiteFile
from mhdc_core.errors import EstimationError, InputError
from mhdc_core.run.jobs import run_job
from mhdc_core.study.study import Study
from mhdc_site.policy import ApprovalPendingError, Policy
from tests.site_agent.stations import Network, Station, write_csv

ROWS, FIRST_ROWS, ROWS_A_DAY = 640, 480, 4
_START = date(2021, 1, 1)
_TERMS = ["1", "x", "x + w", "0 + C(slot)", "x + C(ward)", "strokes + I(strokes^2)", "x + rain", "x + v"]
_COVARIATES = [["w"], ["x", "w"], ["w", "v"], ["w", "rain"], ["w", "strokes"], ["w", "C(ward)"], ["age"]]
_FILTERS = ["age < 80", "age <= 80", "age >= 40", "age > 40", "ward != 0", "ward == 0", "strokes < 2"]
_FILTERS += ["rain < 12", "v > -9", "slot != 3", "strokes == 0", "strokes == 1", "x < 2.5"]


def draw_site(seed, rare):
    """`rare` rows have two strokes, a downpour, no `v`, no response, or a double weight."""
    generator = np.random.default_rng(seed)
    x, w, v, noise = generator.normal(size=(4, ROWS)).round(4)
    number = np.arange(ROWS)
    strokes, weight = (generator.random(ROWS) < 0.4).astype(int), np.ones(ROWS)
    rain = (generator.exponential(size=ROWS) * (generator.random(ROWS) < 0.3)).round(2)
    y = (x + w + 0.5 * v + strokes + noise).round(4)
    for column, value in ((strokes, 2), (rain, 14), (v, np.nan), (y, np.nan), (weight, 2)):
        column[generator.choice(FIRST_ROWS, rare, replace=False)] = value
    return {
        "time": np.datetime64(_START, "m") + number * np.timedelta64(24 // ROWS_A_DAY, "h"),
        "slot": number % ROWS_A_DAY,
        "ward": generator.integers(3, size=ROWS),
        "age": generator.normal(60, 9, ROWS).round(),
        **{"y": y, "x": x, "w": w, "v": v, "strokes": strokes, "rain": rain, "weight": weight},
    }


class Sequence:
    """The site under test is Hill. Its steward approves nothing, and the other sites hold nothing.

    `tasks` and `known` are what the analyst has, for `read_log`. `outcomes` counts how the studies ended.
    """

    def __init__(self, folder, seed, policy):
        self.folder, self.random = folder, np.random.default_rng(seed)
        self.columns, self.rows = draw_site([seed, 0], rare=1), np.arange(FIRST_ROWS)
        self.stations = {"Hill": Station("Hill", folder / "Hill.csv", folder / "Hill")}
        self.stations["Hill"].policy = policy
        for number, name in enumerate(("Town", "Port", "Mill"), 1):
            file = write_csv(folder / f"{name}.csv", draw_site([seed, number], rare=25))
            self.stations[name] = Station(name, file, folder / name)
            self.stations[name].policy = Policy.named("open")
        self.choices = {"response": "y", "terms": self._pick(_TERMS[:5]), "covariates": ["w"], "where": []}
        self.choices |= {"first": 0, "days": None, "by": [], "timed": self._pick([True, False])}
        self.choices |= {"weights": False, "labelled": False, "naive": False, "line": None}
        self.choices["compared"] = self._pick([True, False])
        self.tasks, self.known, self.outcomes, self.history = {}, {}, Counter(), []

    def _pick(self, options):
        return options[self.random.integers(len(options))]

    def change(self):
        """Change one thing about the study, or about Hill's file."""
        now, pick, rows = self.choices, self._pick, self.rows
        match what := pick(["file"] * 3 + ["where", "terms", "days", *now]):
            case "file":
                added = np.arange(rows.max() + 1, min(rows.max() + 1 + pick([1, 1, 4, 28, 56]), ROWS))
                rows = np.concatenate([np.sort(rows)[pick([0, 0, 0, 1, 4]) :], added])
                self.rows = self.random.permutation(rows) if pick([True, False, False]) else rows
            case "response" if now[what] == "y":
                now[what] = "I(y > 0.5)"
            case "response":
                # Hill has about one row in each hundredth.
                now[what] = pick(["y", f"I(y > {pick([0.49, 0.51, 0.52, 1.5])})"])
            case "where":
                now[what] = pick([[], [pick(_FILTERS)], [pick(_FILTERS)], [*now[what][-1:], pick(_FILTERS)]])
            case "terms" | "covariates":
                now[what] = pick(_TERMS if what == "terms" else _COVARIATES)
            case "days":
                now[what], now["timed"] = (now[what] or 90) + pick([-1, 1, 1, 7, 14]), True
            case "first":
                now[what], now["timed"] = now[what] + pick([1, 7]), True
            case "by":
                now[what] = [] if now[what] else [pick(["ward", "cut(age, 60)"])]
            case "line":
                now[what] = pick([None, "rain", "x", "age"])
            case _:
                now[what] = not now[what]

    def study(self):
        now = self.choices
        target = "Hill" if now["labelled"] else "Town"
        sources = [name for name in self.stations if name != target][: 3 if now["compared"] else 1]
        keys = {
            "formula": f"{now['response']} ~ {now['terms']}",
            "family": "linear" if now["response"] == "y" else "logistic",
            "covariates": {"columns": now["covariates"]},
            "where": list(dict.fromkeys(now["where"])),
            "by": now["by"],
            "target": {"name": target, "file": f"{target}.csv", "labelled": now["labelled"]},
            "sources": {name: {"file": f"{name}.csv"} for name in sources},
        }
        if now["timed"]:
            keys["time"] = {"column": "time", "from": _START + timedelta(now["first"])}
            keys["time"] |= {"to": _START + timedelta(now["days"])} if now["days"] else {}
        keys |= {"design": {"weights": "weight"}} if now["weights"] else {}
        keys |= {"methods": ["naive", "lc-hdc"]} if now["naive"] and not now["labelled"] else {}
        keys |= {"models": {"outcome": [now["line"]]}} if now["line"] else {}
        return Study.from_mapping(keys, self.folder)

    def run(self):
        study, hill = self.study(), self.stations["Hill"]
        columns = {name: values[self.rows] for name, values in self.columns.items()}
        write_csv(hill.file, columns)
        made_up = columns["y"] * 0 + np.random.default_rng(0).normal(size=len(self.rows))
        public = write_csv(self.folder / f"known {len(self.known)}.csv", columns | {"y": made_up})
        sources, agents = [self.stations[name] for name in study.sources], [study.target]
        with Network(self.stations[study.target], sources, True, outline=outline_of(study)) as network:
            try:
                if study.has_jobs:
                    run_jobs(study, network, agents, lambda _: None)
                else:
                    run_job(study, network, lambda _: None)
                outcome = "done"
            except ApprovalPendingError:
                outcome = "held"
            except (EstimationError, InputError) as error:
                outcome = f"failed: {error}"
        client = network.clients["Hill"]
        self.tasks |= client.sent
        self.known[client.run] = FileTable("Hill", SiteFile(str(public))), self.rows
        self.outcomes[outcome.split(":")[0]] += 1
        self.history.append((outcome, len(self.rows), dict(self.choices)))
        return outcome == "done"

    def play(self, studies, until=lambda sequence: False):
        """After a study that got no estimate, the analyst goes back to the one before."""
        self.run()
        for _ in range(studies - 1):
            before = dict(self.choices)
            self.change()
            if not self.run():
                self.choices = before
            elif until(self):
                break
        return self
