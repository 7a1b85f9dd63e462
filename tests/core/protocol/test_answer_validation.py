"""A site's malformed answer is blamed on that site."""

from dataclasses import replace

import numpy as np
import pytest

import mhdc
from mhdc_core.data.tables import FrameTable
from mhdc_core.protocol import messages as m
from mhdc_core.run.runner import run_study
from mhdc_core.sites import Source, Target
from mhdc_core.sites.local import LocalNetwork
from mhdc_core.study.plan import Plan
from tests.core.networks import COVARIATES, network


class Tampering:
    def __init__(self, site, kind, change):
        target, sources = network(rows=400)
        sites = [Source(FrameTable(name, frame)) for name, frame in sources.items()]
        self._inner = LocalNetwork(Target(FrameTable("t", target)), sites)
        self.target, self.sources = self._inner.target, self._inner.sources
        self._site, self._kind, self._change = site, kind, change

    def ask(self, requests):
        answers = self._inner.ask(requests)
        if self._site in answers:
            answers[self._site] = tuple(
                self._change(a) if isinstance(a, self._kind) else a for a in answers[self._site]
            )
        return answers


def run(*tampering):
    plan = Plan("y ~ x1 + x2", covariates=tuple(COVARIATES))
    return run_study(Tampering(*tampering), plan, methods=(), variance=None, progress=lambda _: None)


def test_sound_answers_pass():
    assert {"lc-hdc", "share-hdc", "naive"} <= set(run("b", m.Score, lambda answer: answer).estimates)


def misplaced(models):
    first = models.outcome[0]
    return replace(
        models, outcome=(replace(first, score=replace(first.score, index=first.score.index - 99)),)
    )


@pytest.mark.parametrize(
    ("site", "kind", "change"),
    [
        ("t", m.TargetProfile, lambda a: replace(a, coordinates=replace(a.coordinates, whitening=np.eye(2)))),
        ("t", m.TargetMoments, lambda a: replace(a, means=a.means[1:])),
        ("t", m.ModelMoments, lambda a: replace(a, proxy_means=a.proxy_means[:, :1])),
        ("b", m.SourceProfile, lambda a: replace(a, empty=np.array([10**6]))),
        ("b", m.SourceProfile, lambda a: replace(a, summary=replace(a.summary, size=-1.0))),
        ("b", m.Models, misplaced),
        ("b", m.Models, lambda _: m.Done()),
        ("b", m.Calibration, lambda a: replace(a, score=replace(a.score, value=a.score.value[:1]))),
        ("b", m.InfluenceSums, lambda a: replace(a, rows=-a.rows)),
        ("b", m.InfluenceSums, lambda a: replace(a, adjusted=None)),
        ("b", m.PowerSums, lambda a: replace(a, linear=np.ones(99))),
    ],
)
def test_a_malformed_answer_names_its_site(site, kind, change):
    with pytest.raises(mhdc.FederationError, match=f"^{site} "):
        run(site, kind, change)
