"""The result of a fit, as it is stored and as every reader takes it. Field names are the JSON's keys."""

import math
from typing import Annotated, Any, Self

import numpy as np
from msgspec import Meta, Struct
from msgspec.structs import replace

from mhdc import __version__
from mhdc._result.quantities import TOTAL, Quantity, quantities, rate_terms, within_0_and_1
from mhdc_coordinator.runs.traffic import Traffic
from mhdc_core.data.formula.parser import parse_formula
from mhdc_core.data.formula.terms import expand
from mhdc_core.methods.method import Label
from mhdc_core.methods.registry import METHODS
from mhdc_core.methods.transport import TRANSPORT
from mhdc_core.methods.transport_record import ByTerm, LabelledRows, TransportRecord
from mhdc_core.reasons import Reason
from mhdc_core.run.findings import Balance, Findings, FitRecord, SiteRecord
from mhdc_core.stats.inference.estimates import TEST_LEVEL, Agreement, Estimate
from mhdc_core.stats.sample import Layout, Range
from mhdc_core.study.local_plan import LocalPlan
from mhdc_core.study.published import is_published
from mhdc_core.study.study import Study
from mhdc_core.wording import listed

FORMAT = 1


class _Scaled(Struct, kw_only=True, omit_defaults=True):
    """`is_ratio` marks the terms whose limits were found on the log scale."""

    is_ratio: list[bool] | None = None


class Interval(_Scaled):
    """One entry for each term, with 95% limits. A `df` of None stands for normal quantiles."""

    coef: list[float]
    se: list[float]
    lower: list[float]
    upper: list[float]
    vcov: list[list[float]]
    df: list[Annotated[float, Meta(gt=0)] | None]

    @classmethod
    def of(cls, estimate: Estimate, **more: Any) -> Self:
        lower, upper = estimate.interval()
        vcov = ((estimate.vcov + estimate.vcov.T) / 2).tolist()
        df = [dof if math.isfinite(dof) else None for dof in estimate.dof.tolist()]
        if estimate.is_ratio is not None:
            more["is_ratio"] = estimate.is_ratio.tolist()
        return cls(
            estimate.coef.tolist(), estimate.se.tolist(), lower.tolist(), upper.tolist(), vcov, df, **more
        )

    def as_estimate(self) -> Estimate:
        dof = [math.inf if value is None else value for value in self.df]
        is_ratio = None if self.is_ratio is None else np.array(self.is_ratio)
        return Estimate(np.array(self.coef), np.array(self.vcov), np.array(dof), is_ratio=is_ratio)

    @property
    def no_effect(self) -> list[float]:
        """Zero for each term, or one for a ratio."""
        return list(map(float, self.is_ratio or [False] * len(self.coef)))


class MethodEstimate(Interval):
    sources: tuple[str, ...]


class Tuning(Struct):
    solver: str
    min_count: int
    folds: int
    bandwidth: float | None
    block_seconds: int | None


class StudyKeys:
    """For a document that holds its study, with the keys of a study file."""

    __slots__ = ()
    study: dict[str, Any]

    @property
    def formula(self) -> str:
        return str(self.study["formula"])

    @property
    def treatment(self) -> str:
        return str(self.study.get("treatment", ""))

    @property
    def family(self) -> str:
        return str(self.study.get("family", "linear"))

    @property
    def site_keys(self) -> dict[str, dict[str, Any]]:
        """Each site's own keys."""
        target = self.study.get("target", {})
        return {target.get("name", "target"): target, **self.study.get("sources", {})}

    def design_columns(self, key: str) -> str:
        """The columns under one key of `design` in words, such as "w at jvs". Empty if no site has one."""
        shared = self.study.get("design", {}).get(key)
        if not any("design" in keys for keys in self.site_keys.values()):
            return str(shared or "")
        sites: dict[str, list[str]] = {}
        for site, keys in self.site_keys.items():
            if column := keys["design"].get(key) if "design" in keys else shared:
                sites.setdefault(column, []).append(site)
        return "; ".join(f"{column} at {listed(names, 4)}" for column, names in sites.items())


class FitDocument(Struct, StudyKeys, kw_only=True, omit_defaults=True):
    """A field with a default may be absent, as from older files. Only the demo has a `truth`."""

    format: int
    kind: str
    version: str
    target: str
    terms: Annotated[tuple[str, ...], Meta(min_length=1)]
    headline: str
    variance: str
    estimates: dict[str, MethodEstimate]
    transport: Interval | None
    test: Agreement | None
    sites: dict[str, SiteRecord]
    excluded: dict[str, str]
    warnings: tuple[str, ...]
    caveats: tuple[str, ...]
    federation: Traffic | None
    covariates: tuple[str, ...]
    learners: dict[str, str]
    seed: int
    tuning: Tuning
    fits: dict[str, FitRecord]
    balance: Balance
    layout: Layout
    study: dict[str, Any]
    notes: tuple[str, ...] = ()
    failures: dict[str, Reason] | None = None
    transport_model: TransportRecord | None = None
    transport_failure: Reason | None = None
    with_labels: dict[int, ByTerm] | None = None
    arms: tuple[str, ...] = ()
    filled: dict[str, dict[str, int]] | None = None
    quantities: dict[str, list[Quantity]] | None = None
    rate_terms: tuple[str, ...] = ()
    target_size: float | None = None
    ranges: tuple[Range, ...] = ()
    simulated: bool = False
    truth: list[float] | None = None

    @property
    def is_one_summary(self) -> bool:
        """Whether the formula is y ~ 1. With an offset, a lone intercept is no mean or quantile of y."""
        return self.terms == ("Intercept",) and not expand(parse_formula(self.formula)[1], "It").offsets

    @property
    def main(self) -> MethodEstimate:
        """The headline's estimate."""
        return self.estimates[self.headline]

    @property
    def intervals(self) -> dict[str, Interval]:
        """Every estimate, and the transport estimate if there is one."""
        return {**self.estimates, **({TRANSPORT.name: self.transport} if self.transport else {})}

    @property
    def sources_disagree(self) -> bool:
        return self.test is not None and self.test.rejects

    @property
    def disagreement(self) -> list[float]:
        """For each term, the site-level model's p-value for the sources' agreeing, with Holm's correction."""
        model = self.transport_model
        return _holm(model.disagreement) if model and model.disagreement else []

    @property
    def terms_in_disagreement(self) -> list[str]:
        return [term for term, p in zip(self.terms, self.disagreement, strict=False) if p < TEST_LEVEL]

    def no_effect_of(self, term: str) -> float | None:
        """The value at which a contrast between arms shows no effect. None for any other term."""
        if not self.arms or term not in self.terms[len(self.arms) :]:
            return None
        return self.main.no_effect[self.terms.index(term)]

    @property
    def compared(self) -> bool:
        return self.test is not None or bool(self.disagreement)

    @property
    def sites_differ(self) -> bool:
        """By the test of agreement, or by the site-level model, which may take in more sources."""
        return self.sources_disagree or bool(self.terms_in_disagreement)

    @property
    def transport_first(self) -> bool:
        """Whether the transport estimate is the one to report."""
        preferred = self.headline == TRANSPORT.name or self.sites_differ or self.labelled is not None
        return self.transport is not None and preferred

    @property
    def labelled(self) -> LabelledRows | None:
        return self.transport_model.labelled if self.transport_model else None

    @property
    def published(self) -> bool:
        """Whether the target is known only from a published table."""
        return is_published(self.study.get("target"))

    @property
    def finite(self) -> bool:
        return self.study.get("population") == "finite"

    @property
    def sites_lacking(self) -> list[str]:
        """Those that were left out of the headline."""
        return [name for name in self.excluded if name not in self.main.sources]

    @property
    def site_names(self) -> set[str]:
        return {*self.sites, *self.excluded}

    @property
    def lesser_warnings(self) -> list[str]:
        return [warning for warning in self.warnings if warning not in self.caveats]

    @property
    def calibrates(self) -> bool:
        """Whether the headline is weighted towards the target. A stored method may not be registered here."""
        method = METHODS.get(method_of(self.headline))
        return method is None or method.calibrates

    @property
    def headline_fits(self) -> dict[str, FitRecord]:
        """Empty if the headline's method records no weights."""
        return self.fits_of(self.weighted_by(self.headline))

    def as_shown(self, estimate: Interval) -> Interval:
        """With the limits of rates kept within 0 and 1."""

        def kept(limits: list[float]) -> list[float]:
            pairs = zip(self.terms, limits, strict=True)
            return [within_0_and_1(limit) if term in self.rate_terms else limit for term, limit in pairs]

        return replace(estimate, lower=kept(estimate.lower), upper=kept(estimate.upper))

    def weighted_by(self, name: str) -> str:
        """The estimate whose weights and models stand behind `name`: itself, or transport's anchor."""
        return self.transport_model.anchor if name == TRANSPORT.name and self.transport_model else name

    def fits_of(self, name: str) -> dict[str, FitRecord]:
        """The calibration fits of the method that computes the estimate `name`."""
        method = method_of(name)
        computing = METHODS[method].computed_by if method in METHODS else ""
        return {each: fit for each, fit in self.fits.items() if method_of(each) == (computing or method)}

    def rows_behind(self, name: str) -> int:
        """The source rows in an estimate or a fit."""
        return sum(self.sites[each].rows for each in self.sources_behind(name))

    def rows_at(self, site: str) -> str:
        """As text. A census has no count."""
        return f"{rows:,}" if (rows := self.sites[site].rows) else ""

    def sources_behind(self, name: str) -> tuple[str, ...]:
        """An anchor that was not itself asked for has a fit, but no estimate that lists its sources."""
        if source := Label.parse(name).source:
            return (source,)
        if name in self.estimates:
            return self.estimates[name].sources
        return tuple(self.transport_model.sources if self.transport_model else ())

    def site_label(self, site: str) -> str:
        if site == self.target and self.published:
            return f"{site} (published {'table' if self.sites[site].rows else 'census'})"
        return f"{site} (target)" if site == self.target != "target" else site


def method_of(name: str) -> str:
    """The method behind an estimate or a fit, such as "hdc" for "hdc:Dongsi"."""
    return Label.parse(name).method


def _holm(p_values: tuple[float, ...]) -> list[float]:
    steps = [(p, p * (len(p_values) - rank)) for rank, p in enumerate(sorted(p_values))]
    return [min(1.0, max(scaled for other, scaled in steps if other <= p)) for p in p_values]


def write_document(study: Study, found: Findings, traffic: Traffic | None) -> FitDocument:
    learners = study.plan.learners if isinstance(study.plan, LocalPlan) else {}
    tuning = found.plan.tuning
    every = found.estimates | ({TRANSPORT.name: found.transport} if found.transport else {})
    quoted = {name: some for name, e in every.items() if (some := quantities(found, e, found.target_size))}
    has_total = any(each.quantity == TOTAL for each in quoted.get(found.headline, ()))
    return FitDocument(
        format=FORMAT,
        kind="fit",
        version=__version__,
        target=found.target,
        terms=found.terms,
        headline=found.headline,
        variance=found.variance,
        estimates={
            name: MethodEstimate.of(e, sources=found.behind[name]) for name, e in found.estimates.items()
        },
        transport=None if found.transport is None else Interval.of(found.transport),
        test=found.test,
        sites=found.sites,
        excluded=dict(sorted((study.excluded | found.excluded).items())),
        warnings=found.warnings,
        caveats=found.caveats,
        notes=found.notes,
        federation=traffic,
        covariates=found.plan.covariates,
        learners={str(k + 1): type(learner).__name__ for k, learner in learners.items()},
        seed=found.plan.seed,
        tuning=Tuning(
            tuning.solver, tuning.min_count, tuning.folds, found.bandwidth or None, found.block_width or None
        ),
        fits=found.fits,
        balance=found.balance,
        layout=found.layout,
        study=study.with_options(found.methods, found.variance).to_dict(),
        failures=found.failures,
        arms=found.plan.arms,
        transport_model=found.transport_model,
        transport_failure=found.transport_failure,
        with_labels=found.with_labels,
        filled=found.filled or None,
        quantities=quoted or None,
        rate_terms=rate_terms(found),
        target_size=found.target_size if has_total else None,
        ranges=found.ranges,
    )
