"""Answers from other machines are checked against their requests before an estimator sees them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mhdc_core import messages as m
from mhdc_core.arrays import Ints
from mhdc_core.calibration.constraints import base_pairs
from mhdc_core.equations import equation_of
from mhdc_core.errors import FederationError, InputError
from mhdc_core.links import LINKS
from mhdc_core.network import Network
from mhdc_core.plan import Plan
from mhdc_core.rows import design_of
from mhdc_core.support import Cells

_Checks = Iterator[tuple[str, bool]]


class VettedNetwork:
    """The sizes that answers must have follow from the plan and the target's profile, which comes first."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self.target, self.sources = network.target, network.sources
        self._base: dict[tuple[str, str], int] = {}

    def ask(self, requests: Mapping[str, Sequence[m.Request]]) -> dict[str, tuple[m.Answer, ...]]:
        answers = self._network.ask(requests)
        for site in sorted(answers):
            for request, answer in zip(requests[site], answers[site], strict=True):
                fault = next((part for part, sound in self._checks(site, request, answer) if not sound), None)
                if fault is not None:
                    raise FederationError(
                        f"{site} sent a malformed answer: its {type(answer).__name__} has unusable {fault}. "
                        "Check that it runs the same version of mhdc, or leave it out of the study."
                    )
        return answers

    def _checks(self, site: str, request: m.Request, answer: m.Answer) -> _Checks:
        match request, answer:
            case m.DescribeTarget(plan), m.TargetProfile() as profile:
                yield from self._learn(plan, profile)
                yield from self._census(profile.census)
            case m.Survey(), m.SourceProfile() as source:
                yield from self._census(source.census)
                yield "cells", _within(source.empty, self._cells.count)
                yield "levels", _within(source.scarce, len(self._cells.levels))
                yield "fit", source.own_fit.shape == (self._k,) and self._square(source.own_jacobian)
                yield "design effect or spread", source.deff >= 1 and source.spread >= 0
            case m.SplitTarget(sources), m.Split(claims):
                yield "claims", len(claims) == len(sources) and all(self._sparse(c.score) for c in claims)
            case m.DescribeGoal(share), m.Goal() as goal:
                shape = (self._p + 1, len(self._design.terms) + (not self._design.intercept))
                yield "size", goal.size >= 1 and 0 < goal.mass <= 1 + 1e-9
                yield "means", goal.means.shape == shape
                yield "variances", share is not None or _has(goal.variances, shape)
            case m.FitModels() as setting, m.Models() as models:
                self._base[site, setting.fit] = len(
                    base_pairs(self._design, setting.usable, setting.crossable)[0]
                )
                yield from self._models(models)
            case m.DescribeModels() as asked, m.ModelMoments() as moments:
                ratio = [self._design.ratio[model.model] for model in asked.models.ratio]
                soft = (sum(int(asked.crossable[index].sum()) + 1 for index in ratio),)
                yield "ratios", moments.ratio_means.shape == (len(ratio),)
                yield "moments", moments.soft.means.shape == moments.soft.variances.shape == soft
                yield "proxies", moments.proxy_means.shape == (len(asked.models.outcome), self._k)
            case m.Calibrate() as calibrate, m.Calibration() as calibration:
                free, index = calibration.projection.free, calibration.projection.index
                yield "projection", free.shape == (len(calibrate.moments.proxy_means) + 1, self._k)
                yield "projection", calibration.projection.values.shape == (index.size, self._k)
                yield (
                    "columns",
                    _within(index, self._base[site, calibrate.fit] + calibrate.moments.soft.means.size),
                )
                yield "means", calibration.means.shape == (self._stored,)
                yield (
                    "shares",
                    calibration.weight_shares.ndim == 1 and 1 <= calibration.weight_shares.size <= 10,
                )
                yield from self._score(calibration.score)
            case m.Evaluate(), m.Score() as score:
                yield from self._score(score)
            case m.SumInfluence(equations, variance), m.InfluenceSums() as sums:
                yield from _influence(sums, len(equations) * self._k, variance)
            case m.SumPowers() as powers, m.PowerSums() as fourth:
                yield "sums", fourth.linear.shape == (len(powers.linear),)
                yield "signs", bool((fourth.linear >= 0).all()) and fourth.quadratic >= 0

    def _learn(self, plan: Plan, profile: m.TargetProfile) -> _Checks:
        frame, layout = profile.frame, profile.frame.layout
        yield "layout", layout.centre.shape == layout.scale.shape == layout.indicator.shape
        self._stored = layout.centre.size
        try:
            self._design = design_of(plan, layout)
            q = len(self._design.terms)
            yield "whitening", frame.term_centre.shape == (q,) and frame.whitening.shape == (q, q)
            self._cells = Cells(self._design, frame)
        except (InputError, LookupError, ValueError):
            yield "layout", False
        self._p, self._k = len(self._design.features), equation_of(plan, self._design, frame).size
        yield "quantiles", frame.cuts.shape == (len(self._cells.continuous), frame.probabilities.size)
        yield "shares", profile.shares.shape == (len(self._cells.levels),)
        yield "calendar", plan.clock is None or frame.block_width > 0

    def _census(self, census: m.Census) -> _Checks:
        yield "counts", census.units >= 1 and 0 < census.size <= census.rows + 1
        yield "means", census.means.shape == census.usable.shape == census.crossable.shape == (self._p,)

    def _models(self, models: m.Models) -> _Checks:
        for ratio in models.ratio:
            yield "ratio model", 0 <= ratio.model < len(self._design.ratio) and self._sparse(ratio.score)
        for outcome in models.outcome:
            yield "outcome model", outcome.link in LINKS and self._sparse(outcome.score)

    def _score(self, score: m.Score) -> _Checks:
        yield "score", score.value.shape == (self._k,) and self._square(score.jacobian)
        yield "Jacobian", score.smooth_jacobian is None or self._square(score.smooth_jacobian)

    def _square(self, matrix: Any) -> bool:
        return _has(matrix, (self._k, self._k))

    def _sparse(self, score: m.LinearIndex) -> bool:
        return _within(score.index, self._p) and score.values.shape == score.index.shape


def _influence(sums: m.InfluenceSums, width: int, variance: str) -> _Checks:
    yield "count of units", sums.units >= 1
    for matrix in (sums.rows, sums.adjusted) if variance in ("robust", "cluster") else (sums.rows,):
        yield (
            "cross-products",
            matrix is not None and matrix.shape == (width, width) and _is_covariance(matrix),
        )
    yield "cross-products", variance in ("robust", "cluster") or sums.adjusted is None
    if variance == "block":
        yield "blocks", _has(sums.blocks, (sums.units,)) and _has(sums.block_sums, (sums.units, width))


def _is_covariance(matrix: Any) -> bool:
    return bool(np.linalg.eigvalsh((matrix + matrix.T) / 2)[0] >= -1e-9 * np.abs(matrix).max())


def _has(array: Any, shape: tuple[int, ...]) -> bool:
    return array is not None and array.shape == shape


def _within(index: Ints, count: int) -> bool:
    return index.ndim == 1 and bool(((index >= 0) & (index < count)).all())
