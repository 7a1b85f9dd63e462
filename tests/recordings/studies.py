"""Seeded studies of every family, variance and method, and what each gives, pooled and federated.

`python -m tests.recordings.studies` rewrites recorded.json. Do that only for a deliberate change to a number
or a message, and say which in the commit.
"""

import hashlib
import json
from importlib.metadata import version
from itertools import product
from pathlib import Path

import numpy as np
import polars as pl
from llvmlite import binding

from mhdc._fit import fit_study
from mhdc._report.files import to_plain
from mhdc._result.document import write_document
from mhdc_core.protocol.messages import ABILITIES
from mhdc_core.run.runner import run_study
from mhdc_core.sites import Source
from mhdc_core.sites.published import target_site
from mhdc_core.sites.validation import ValidatingSite
from mhdc_core.study.analysis import Analysis
from mhdc_core.study.study import Study
from mhdc_net.tasks import Reply, Task

FILE = Path(__file__).with_name("recorded.json")
METHODS = {
    "pooled": ["mhdc", "lc-hdc", "share-hdc", "hdc", "hc", "aipw", "naive"],
    "federated": ["lc-hdc", "share-hdc", "hdc", "naive"],
}
FAMILIES = {
    "linear": {"formula": "y ~ x1 + x2"},
    "logistic": {"formula": "event ~ x1", "family": "logistic"},
    "poisson": {"formula": "count ~ x1", "family": "poisson"},
    "quantile": {"formula": "y ~ x1", "family": "quantile", "quantile": 0.7},
    "equation": {"formula": "y ~ x1 + x2", "equation": "partial-correlation"},
}
VARIANCES = {
    "paper": {"variance": "paper"},
    "robust": {},
    "cluster": {"design": {"cluster": "ward", "weights": "weight"}},
    "block": {"time": {"column": "time"}},
}
COVARIATES = {"columns": ["x1", "x2", "x3", "x4", "kind"], "squares": True}


def _site(rng, rows, shift):
    x = rng.normal(size=(rows, 4)) + shift * np.array([1, 0, 1, 0])
    kind = rng.choice(["a", "b", "c"], rows, p=[0.5, 0.3, 0.2])
    index = x[:, :3] @ [0.6, -0.4, 0.5] + 0.2 * x[:, 0] ** 2 + 0.3 * (kind == "b")
    columns = {
        **{f"x{j + 1}": x[:, j] for j in range(4)},
        "y": 1 + index + rng.normal(size=rows),
        "event": (rng.random(rows) < 1 / (1 + np.exp(-index))).astype(float),
        "count": rng.poisson(np.exp(index / 2)).astype(float),
        "weight": rng.uniform(0.5, 2, rows),
    }
    hours = np.datetime64("2020-01-01T00", "ms") + np.arange(rows) * np.timedelta64(1, "h")
    rounded = {name: values.round(6) for name, values in columns.items()}
    return pl.DataFrame(rounded | {"kind": kind, "ward": np.arange(rows) % 20, "time": hours})


def frames(changes=()):
    rng = np.random.default_rng(1)
    sizes = {"target": (320, 0), "a": (360, 0.4), "b": (300, -0.3), "c": (340, 0.2)}
    frames = {name: _site(rng, *size) for name, size in sizes.items()}
    frames["target"] = frames["target"].drop("y", "event", "count")
    return frames | {name: change(frames[name]) for name, change in dict(changes).items()}


def _first(rows, value, otherwise, name):
    chosen = pl.when(pl.int_range(pl.len()) < rows).then(pl.lit(value)).otherwise(otherwise)
    return lambda frame: frame.with_columns(chosen.alias(name))


def _shift(name, by):
    return lambda frame: frame.with_columns(pl.col(name) + by)


# Keys, and changes to the rows of some sites, that lead to warnings and to sources being left out.
AWKWARD = {
    "mean": ({"formula": "y ~ 1"}, {"a": _shift("y", 1.0)}),
    "all columns": (
        FAMILIES["linear"] | {"covariates": "all", "where": ["x4 < 2.2"]},
        dict.fromkeys("abc", lambda frame: frame.drop("time", "event", "count")),
    ),
    "lags": (FAMILIES["linear"] | VARIANCES["block"] | {"covariates": {"columns": ["x3"], "lags": [1]}}, {}),
    "gap": (FAMILIES["linear"], {"a": lambda frame: frame.filter(pl.col("kind") != "c")}),
    "far": (FAMILIES["linear"], {"a": _shift("x4", 1.6), "b": _shift("y", 1.0)}),
    "few rows": (FAMILIES["linear"], {"b": lambda frame: frame.head(12)}),
    "few events": (FAMILIES["logistic"], {"c": _first(2, 1.0, 0.0, "event")}),
    "no events": (FAMILIES["logistic"], {"c": _first(0, 1.0, 0.0, "event")}),
    "separation": (
        FAMILIES["logistic"],
        {"b": lambda frame: frame.with_columns(event=(pl.col("x1") > 0).cast(float))},
    ),
    "stuck": (FAMILIES["linear"], {"c": _first(0, 1.0, 2.0, "y")}),
    "small level": (FAMILIES["linear"], dict.fromkeys(("target", "a", "b"), _first(4, "d", "kind", "kind"))),
    "few clusters": (FAMILIES["linear"] | VARIANCES["cluster"], {"a": _first(200, 1, 2, "ward")}),
}
STUDIES = {
    f"{family}, {variance}": (FAMILIES[family] | VARIANCES[variance], {})
    for family, variance in product(FAMILIES, VARIANCES)
} | AWKWARD
CASES = [f"{study}, {mode}" for study in STUDIES for mode in METHODS]


class _Wire:
    """Every site is an agent. `tasks` is a digest of the bytes of the requests that all agents know."""

    def __init__(self, study, change):
        self._change = change
        self.target, self.sources, self.tasks = study.target, study.sources, hashlib.sha256()
        self._sites = {name: ValidatingSite(Source(study.table(name))) for name in study.sources}
        self._sites[study.target] = (
            target_site(study) if study.published else ValidatingSite(target_site(study))
        )

    def ask(self, requests):
        answers = {}
        for name in sorted(requests):
            payload = Task("run", name == self.target, (), "", tuple(requests[name])).encode()
            if type(requests[name][0]).__name__ not in ABILITIES:
                self.tasks.update(payload)
            reply = Reply(tuple(map(self._sites[name].answer, Task.decode(payload).requests)))
            answers[name] = tuple(map(self._change, Reply.decode(reply.encode()).answers))
        return answers


def federate(study, change=lambda answer: answer):
    """The findings, and the digest of the tasks. `change` is applied to every answer."""
    wire = _Wire(study, change)
    found = run_study(
        wire,
        study.plan,
        methods=study.methods,
        variance=study.variance,
        progress=lambda _: None,
        analysis=Analysis(published=study.published),
    )
    return found, wire.tasks.hexdigest()


def _digest(value):
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]


def record(case):
    """The numbers and messages in full, and a digest of each part of the result and of the tasks."""
    name, mode = case.rsplit(", ", 1)
    keys, changes = STUDIES[name]
    keys = {"covariates": COVARIATES, "methods": METHODS[mode]} | keys
    study = Study.from_mapping(keys, frames=frames(changes))
    if mode == "pooled":
        result = fit_study(study, lambda _: None, 1)
        weights = {method: result.weights(method) for method in result if method != "naive"}
        parts = result.to_dict()
        parts["weights"] = {m: {s: w.tolist() for s, w in each.items()} for m, each in weights.items()}
    else:
        found, tasks = federate(study)
        parts = to_plain(write_document(study, found, None)) | {"tasks": tasks}
    # The transport estimate has its own tests.
    del parts["version"], parts["transport"]
    return {
        "numbers": {method: [each["coef"], each["se"]] for method, each in parts["estimates"].items()},
        "messages": {key: parts.get(key, []) for key in ("excluded", "caveats", "warnings", "notes")},
        "digests": {key: _digest(value) for key, value in parts.items()},
    }


def platform():
    """The last bits depend on the processor and on these libraries."""
    libraries = [version(name) for name in ("numpy", "scipy", "numba", "polars")]
    return _digest([*libraries, binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()])


if __name__ == "__main__":
    entries = {"platform": platform()} | {case: record(case) for case in CASES}
    lines = [f"{json.dumps(key)}: {json.dumps(entry)}" for key, entry in entries.items()]
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
