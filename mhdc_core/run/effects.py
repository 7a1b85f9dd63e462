"""A treatment's terms: every arm's mean, and each arm against the reference as a difference and as ratios.

Methods estimate the reference arm's mean and the differences. The rest follow by the delta method.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from mhdc_core.arrays import Floats, Ints
from mhdc_core.methods.method import Label
from mhdc_core.methods.transport_record import ByTerm, TransportRecord
from mhdc_core.run.findings import Findings
from mhdc_core.stats.inference.estimates import Estimate
from mhdc_core.wording import listed


@dataclass(frozen=True)
class EffectTerms:
    """Each term as its kind and its arm's place in `arms`."""

    arms: tuple[str, ...]
    terms: tuple[tuple[str, int], ...]

    @staticmethod
    def of(arms: tuple[str, ...], family: str, estimates: Iterable[Estimate]) -> "EffectTerms":
        """With each ratio that all of these estimates have."""
        kinds = ("difference", "ratio", "odds_ratio") if family == "logistic" else ("difference", "ratio")
        terms = [("mean", arm) for arm in range(len(arms))]
        terms += [(kind, arm) for kind in kinds for arm in range(1, len(arms))]
        coefs = [estimate.coef for estimate in estimates]
        return EffectTerms(arms, tuple(term for term in terms if all(_exists(*term, coef) for coef in coefs)))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"{kind}[{self.arms[arm]}]" for kind, arm in self.terms)

    @property
    def nearest(self) -> Ints:
        """For each term, the parameter that it chiefly rests on."""
        return np.array([0 if kind == "mean" else arm for kind, arm in self.terms])

    def exist_for(self, estimate: Estimate) -> bool:
        return all(_exists(kind, arm, estimate.coef) for kind, arm in self.terms)

    def at(self, coef: Floats) -> tuple[Floats, Floats]:
        """The terms' values, and their derivatives in the parameters."""
        to_means = np.eye(len(coef))
        to_means[:, 0] = 1
        means, values, rows = to_means @ coef, [], []
        for kind, arm in self.terms:
            own, reference = means[arm], means[0]
            value, slopes = own, (1.0, 0.0)
            if kind == "difference":
                value, slopes = coef[arm], (1.0, -1.0)
            elif kind == "ratio":
                value = own / reference
                slopes = value / own, -value / reference
            elif kind == "odds_ratio":
                value = own * (1 - reference) / (reference * (1 - own))
                slopes = value / (own * (1 - own)), -value / (reference * (1 - reference))
            values.append(value)
            rows.append(slopes[0] * to_means[arm] + slopes[1] * to_means[0])
        return np.array(values), np.array(rows)

    def expand(self, estimate: Estimate) -> Estimate:
        values, derivative = self.at(estimate.coef)
        parts = (derivative * estimate.se) ** 2 + 1e-300 * (derivative != 0)
        inverse = parts @ (1 / estimate.dof) / parts.sum(axis=1)
        dof = np.divide(1, inverse, out=np.full(len(values), np.inf), where=inverse > 0)
        is_ratio = np.array([kind not in ("mean", "difference") for kind, _ in self.terms])
        return Estimate(values, derivative @ estimate.vcov @ derivative.T, dof, is_ratio=is_ratio)


def _exists(kind: str, arm: int, coef: Floats) -> bool:
    means = np.array([coef[0], coef[0] + coef[arm]])
    return kind in ("mean", "difference") or bool(
        (means > 0).all() and (kind == "ratio" or (means < 1).all())
    )


def with_effect_terms(found: Findings) -> Findings:
    """One source's own estimate gives way, rather than take a ratio from all the others."""
    main = [
        e for name, e in found.estimates.items() if not Label.parse(name).source or name == found.headline
    ]
    effects = EffectTerms.of(found.plan.arms, found.plan.family, [*main, *filter(None, [found.transport])])
    kept = {name: effects.expand(e) for name, e in found.estimates.items() if effects.exist_for(e)}
    warnings = found.warnings
    if lost := [name for name in found.estimates if name not in kept]:
        warnings += (
            f"Not shown, since an arm's mean is outside the range in which a ratio exists: {listed(lost)}.",
        )
    centre = (found.transport or found.estimates[found.headline]).coef
    derivative = effects.at(centre)[1]
    return replace(
        found,
        terms=effects.names,
        estimates=kept,
        warnings=warnings,
        transport=found.transport and effects.expand(found.transport),
        transport_model=found.transport_model and _expand_record(effects, found.transport_model, centre),
        with_labels=found.with_labels and {n: _spread(derivative, w) for n, w in found.with_labels.items()},
    )


def _spread(derivative: Floats, sds: ByTerm) -> ByTerm:
    """The baseline and the differences are taken to vary independently."""
    return tuple(np.linalg.norm(derivative * sds, axis=1).tolist())


def _expand_record(effects: EffectTerms, record: TransportRecord, centre: Floats) -> TransportRecord:
    """Values are linearised at the transport estimate, so every source has every ratio."""
    values, derivative = effects.at(centre)

    def value(coef: ByTerm) -> ByTerm:
        return tuple((values + derivative @ (coef - centre)).tolist())

    def nearest(entries: ByTerm) -> ByTerm:
        return tuple(entries[place] for place in effects.nearest)

    sources = {
        name: replace(
            s,
            estimate=value(s.estimate),
            se=_spread(derivative, s.se),
            weight=nearest(s.weight),
            without=s.without and value(s.without),
        )
        for name, s in record.sources.items()
    }
    if own := record.labelled:
        own = replace(
            own,
            estimate=value(own.estimate),
            se=_spread(derivative, own.se),
            weight=nearest(own.weight),
            p_value=nearest(own.p_value),
        )
    disagreement = record.disagreement and nearest(record.disagreement)
    return replace(
        record, tau=_spread(derivative, record.tau), disagreement=disagreement, sources=sources, labelled=own
    )
