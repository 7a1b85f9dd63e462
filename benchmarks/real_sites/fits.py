"""mhdc's fits for one target, each with `population = "finite"`. Entries are as in `comparators`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from benchmarks.real_sites.tables import Question
from mhdc_core.errors import EstimationError, InputError
from mhdc_core.protocol.messages import Answer, Request
from mhdc_core.run.runner import run_study
from mhdc_core.runtime.threads import cores
from mhdc_core.sites import Source, Target
from mhdc_core.sites.local import LocalNetwork
from mhdc_core.study.analysis import SiteFacts
from mhdc_core.study.study import Study


class _Federation:
    """Not a `LocalNetwork`, so a study takes the federated path: no row moves, and minimum counts hold."""

    def __init__(self, sites: LocalNetwork) -> None:
        self._sites, self.target, self.sources = sites, sites.target, sites.sources

    def ask(self, requests: Mapping[str, Sequence[Request]]) -> dict[str, tuple[Answer, ...]]:
        return self._sites.ask(requests)


class Turn:
    """The fits share the sources' samples and outcome models. Each source is calibrated alone only once."""

    def __init__(self, question: Question, target: str) -> None:
        self._question, self._target = question, target
        self._frames = question.frames(target)
        self._sources: dict[str, Source] = {}

    def pooled(self) -> dict:
        return self._fit({"transport": "transport", "mhdc": "mhdc"})

    def federated(self) -> dict:
        names = {"transport": "transport, federated", "share-hdc": "share-hdc", "lc-hdc": "lc-hdc"}
        return self._fit(names, federated=True)

    def with_positions(self) -> dict:
        positions = {site: self._question.positions[site] for site in self._question.sites}
        return self._fit({"transport": "transport, with positions"}, facts=SiteFacts(positions))

    def with_labels(self, draw: int) -> dict:
        question, target = self._question, self._target
        y = np.where(question.labelled(target, draw), question.y[question.at(target)], np.nan)
        return self._fit({"transport": "transport, labelled"}, labels=pl.Series(y, nan_to_null=True))

    def _fit(
        self,
        names: dict[str, str],
        federated: bool = False,
        facts: SiteFacts | None = None,
        labels: pl.Series | None = None,
    ) -> dict:
        """`names` gives the name of each method's entry."""
        question, target, frames = self._question, self._target, dict(self._frames)
        if labels is not None:
            frames[target] = frames[target].with_columns(y=labels)
        keys = {
            "formula": question.formula,
            "family": question.family,
            "covariates": question.covariates,
            "population": "finite",
            "target": {"name": target, "labelled": labels is not None},
        }
        study = Study.from_mapping(keys, frames=frames)
        self._sources = self._sources or {name: Source(study.table(name)) for name in study.sources}
        sites = LocalNetwork(Target(study.table(target)), [each.twin() for each in self._sources.values()])
        try:
            with cores(1):
                found = run_study(
                    _Federation(sites) if federated else sites,
                    study.plan,
                    analysis=replace(study.analysis, site_facts=facts or SiteFacts()),
                    methods=tuple(names),
                    variance=study.variance,
                    progress=lambda _: None,
                    test=False,
                )
        except (EstimationError, InputError) as error:
            return {name: {"failure": str(error)} for name in names.values()}
        assert found.terms[1:] == question.terms
        entries = {}
        for method, name in names.items():
            if estimate := found.estimates.get(method):
                low, high = estimate.interval()
                entries[name] = {"coef": estimate.coef.tolist(), "low": low.tolist(), "high": high.tolist()}
            else:
                entries[name] = {"failure": found.failures[method].text}
        return entries
