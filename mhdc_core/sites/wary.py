"""A site that answers someone else's estimator, and so trusts no request."""

from mhdc_core import footprint, memory
from mhdc_core import messages as m
from mhdc_core.sites.checks import Shapes, check_frame, require
from mhdc_core.sites.isolation import isolating, isolating_profile
from mhdc_core.sites.source import Source
from mhdc_core.sites.target import Target

_MOST_FITS = 4_000


class Wary:
    """It gives no sums until a study has been opened, and none at all if the opening was refused."""

    def __init__(self, site: Source | Target) -> None:
        self._site = site
        self._opening: m.Answer | None = None
        self._described: dict[str, m.DescribeModels] = {}
        self._fitted: set[str] = set()

    def answer(self, request: m.Request) -> m.Answer:
        site = self._site
        if isinstance(request, m.ListColumns):
            return site.answer(request)
        if isinstance(request, m.Survey | m.DescribeTarget):
            require(site.name, self._opening is None, "a second study")
            if isinstance(request, m.Survey):
                check_frame(site.name, request)
            answer = site.answer(request)
            if isinstance(answer, m.SourceProfile):
                need = footprint.to_fit(site.rows.count, 1, len(site.rows.design.terms), ["hdc"])
                memory.require(need, f"Besides its data, {site.name}")
            self._opening = isolating_profile(site, answer) or answer
            return self._opening
        if isinstance(self._opening, m.Refusal):
            return self._opening
        require(site.name, self._opening is not None, f"{type(request).__name__} before any study")
        self._check(Shapes(site.name, site.rows), request)
        answer = isolating(site, request) or site.answer(request)
        match request, answer:
            case m.DescribeModels() as described, m.ModelMoments():
                self._described[described.fit] = described
            case (m.Calibrate(fit=fit), m.Calibration()) | (m.Adopt(fit=fit), m.Done()):
                self._described.pop(fit, None)
                self._fitted.add(fit)
        return answer

    def _check(self, shapes: Shapes, request: m.Request) -> None:
        site, usable = self._site, self._site.census.usable
        match request:
            case m.SplitTarget() if isinstance(site, Target):
                shapes.split(request)
            case m.DescribeGoal() if isinstance(site, Target):
                shapes.share(request.share, usable)
            case m.DescribeModels() if isinstance(site, Target):
                shapes.require(len(self._described) + len(self._fitted) < _MOST_FITS, "the count of fits")
                shapes.flags(request)
                shapes.share(request.share, usable)
                shapes.models(request.models, usable)
                shapes.point(request.point)
            case m.Adopt() if isinstance(site, Target):
                shapes.require(request.fit in self._described, "a projection before its models")
                shapes.projection(request.projection, self._described[request.fit], site.census)
            case m.FitModels() if isinstance(site, Source):
                shapes.require(request.fit in ("hdc", "share"), "the fit's name")
                shapes.fit_models(request)
            case m.Calibrate() if isinstance(site, Source):
                shapes.require(request.fit in site.working, "a calibration before its models")
                working = site.working[request.fit]
                shapes.moments(request.moments, working.models, working.request.crossable)
                shapes.point(request.point)
            case m.Evaluate():
                known = self._fitted.issuperset(request.fits) and len(set(request.fits)) == len(request.fits)
                shapes.require(known, "a sum before its fit")
                shapes.require(isinstance(site, Target) or len(request.fits) < 2, "the count of fits")
                shapes.point(request.point)
            case m.SumInfluence() | m.SumPowers():
                influence = request if isinstance(request, m.SumInfluence) else request.influence
                shapes.influence(influence, for_powers=influence is not request)
                for equation in influence.equations:
                    self._check(shapes, equation)
                if isinstance(request, m.SumPowers):
                    shapes.powers(request)
            case _:
                shapes.require(False, f"{type(request).__name__} to a {type(site).__name__.lower()}")
