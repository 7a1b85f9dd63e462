"""The joint covariance of several solutions, from the sites' influence sums, and its degrees of freedom."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.methods.context import FEWEST_UNITS, StudyContext
from mhdc_core.methods.solutions import Solution
from mhdc_core.protocol import messages as m
from mhdc_core.protocol.rounds import TARGET, Steps, ask_all
from mhdc_core.reasons import Cause, NoEstimateError
from mhdc_core.stats.inference.estimates import Estimate, ResidualVariance
from mhdc_core.stats.inference.finite import correlation_between_sites


@dataclass(frozen=True)
class _SitePart:
    """`mapping` takes a row's terms at this site to its terms in the R stacked estimates."""

    request: m.SumInfluence
    sums: m.InfluenceSums
    mapping: Floats

    @property
    def chosen(self) -> Floats:
        return self.sums.rows if self.sums.adjusted is None else self.sums.adjusted


@dataclass(frozen=True)
class Joint:
    """`rows` treats rows as independent and adjusts nothing; `chosen` is of the kind `variance`.

    For calendar blocks, `block_terms` (B × R) holds each block's terms, summed across all sites.
    """

    variance: str
    rows: Floats
    chosen: Floats
    block_terms: Floats | None
    parts: dict[str | None, _SitePart]

    @property
    def folded(self) -> list[str | None]:
        """The sites that folded short blocks into their neighbours."""
        return [site for site, part in self.parts.items() if part.sums.folded]

    @property
    def spare_units(self) -> int:
        """The most that the rank of `chosen` can be."""
        if self.block_terms is not None:
            return len(self.block_terms) - 1
        return sum(part.sums.units - 1 for part in self.parts.values())

    @cached_property
    def _from_sources(self) -> tuple[Floats, Floats]:
        """`chosen` and `rows`, without the target's part."""
        parts = [part for site, part in self.parts.items() if site is not TARGET]
        rows = _mapped_sum([(part.mapping, part.sums.rows) for part in parts])
        if self.block_terms is None:
            return _mapped_sum([(part.mapping, part.chosen) for part in parts]), rows
        terms = _block_terms(parts, fewest=0)
        return terms.T @ terms, rows

    def residual(self, linear: Floats, size: float, inflation: float = 1.0) -> ResidualVariance:
        """Of the combinations in the rows of `linear`, which rest on `size` effective source rows."""
        used = np.flatnonzero(linear.any(axis=0))
        chosen, rows = (
            linear[:, used] @ each[np.ix_(used, used)] @ linear[:, used].T for each in self._from_sources
        )
        return ResidualVariance(inflation * chosen, size * rows, size)

    def shared_in_time(self, width: int) -> tuple[Floats | None, float]:
        """The correlation of the sources' errors through time, and the part of the target's blocks in theirs.

        Each source must enter one estimate, of `width` values.
        """
        timed = {
            site: (part.sums.blocks, part.sums.block_sums @ part.mapping.T)
            for site, part in self.parts.items()
            if part.sums.blocks is not None and part.sums.block_sums is not None
        }
        if len(timed) < 3:
            return None, 0.0
        target = timed.pop(TARGET)[0]
        own = [(blocks, sums.reshape(len(sums), -1, width).sum(axis=1)) for blocks, sums in timed.values()]
        overlap = np.isin(target, np.concatenate([blocks for blocks, _ in own])).mean()
        return correlation_between_sites(own), float(overlap)

    def degrees_of_freedom(self, linear: Floats) -> Steps[Floats]:
        """For each row of `linear`: 3(Σs)²/Σs² over the squared terms s of its combination.

        No site's part counts for more than its units less one.
        """
        if self.variance == "paper":
            return np.full(len(linear), np.inf)
        if self.block_terms is not None:
            squares = (self.block_terms @ linear.T) ** 2
            return _satterthwaite([(squares.sum(axis=0), (squares**2).sum(axis=0), len(squares))])
        maps = {site: linear @ part.mapping for site, part in self.parts.items()}
        # Asked only about the combinations that it enters, a source sends no more in a larger network.
        used = {site: np.flatnonzero(mapping.any(axis=1)) for site, mapping in maps.items()}
        requests = {
            site: m.SumPowers(part.request, maps[site][used[site]], None) for site, part in self.parts.items()
        }
        answers = yield from ask_all(requests)
        pieces = []
        for site, part in self.parts.items():
            fourth = np.zeros(len(linear))
            fourth[used[site]] = answers[site].linear
            pieces.append((_diagonal(maps[site], part.chosen), fourth, part.sums.units))
        return _satterthwaite(pieces)

    def rough_degrees_of_freedom(self) -> float:
        return np.inf if self.variance == "paper" else float(self.spare_units)

    def squared_leverages(self, form: Floats, by_rows: bool) -> Steps[float]:
        """Σh², where h = c' form c for the terms c of each row, or of each unit of the chosen variance."""
        if self.block_terms is not None and not by_rows:
            return float((_diagonal(self.block_terms, form) ** 2).sum())
        requests = {
            site: m.SumPowers(
                m.SumInfluence(part.request.equations, "paper" if by_rows else self.variance),
                np.zeros((0, part.mapping.shape[1])),
                part.mapping.T @ form @ part.mapping,
            )
            for site, part in self.parts.items()
        }
        answers = yield from ask_all(requests)
        return sum(answer.quadratic for answer in answers.values())


def estimate_of(context: StudyContext, solution: Solution) -> Steps[tuple[Estimate, list[str | None]]]:
    """The solution on the formula's scale, with its variance, and the sites that joined short blocks."""
    joint = yield from joint_covariance([solution], context.variance)
    scale = context.equation.to_formula_scale
    dof = yield from joint.degrees_of_freedom(scale)
    size = 1 / sum(f.setting.target_moments.mass**2 / f.calibration.effective_size for f in solution.fits)
    covariance = scale @ joint.chosen @ scale.T
    return Estimate(scale @ solution.value, covariance, dof, joint.residual(scale, size)), joint.folded


def joint_covariance(solutions: list[Solution], variance: str) -> Steps[Joint]:
    width, parameters = solutions[0].bread.shape
    sites = list(dict.fromkeys(site for solution in solutions for site in solution.equations))
    entered = {
        site: [k for k, solution in enumerate(solutions) if site in solution.equations] for site in sites
    }
    requests = {
        site: m.SumInfluence(tuple(solutions[k].equations[site] for k in members), variance)
        for site, members in entered.items()
    }
    answers = yield from ask_all(requests)
    parts = {}
    for site, members in entered.items():
        mapping = np.zeros((len(solutions), width, len(members), parameters))
        for place, k in enumerate(members):
            mapping[k, :, place] = solutions[k].bread
        parts[site] = _SitePart(requests[site], answers[site], mapping.reshape(len(solutions) * width, -1))
    rows = _mapped_sum([(part.mapping, part.sums.rows) for part in parts.values()])
    if variance != "block":
        chosen = _mapped_sum([(part.mapping, part.chosen) for part in parts.values()])
        return Joint(variance, rows, chosen, None, parts)
    terms = _block_terms(list(parts.values()))
    return Joint(variance, rows, terms.T @ terms, terms, parts)


def _mapped_sum(pairs: list[tuple[Floats, Floats]]) -> Floats:
    """Σ M S M'. A source enters few of the estimates, so only those rows of its M are used."""
    total = np.zeros((len(pairs[0][0]),) * 2)
    for mapping, sums in pairs:
        used = np.flatnonzero(mapping.any(axis=1))
        total[np.ix_(used, used)] += mapping[used] @ sums @ mapping[used].T
    return total


def _block_terms(parts: list[_SitePart], fewest: int = FEWEST_UNITS) -> Floats:
    held = [
        (p.sums.blocks, p.sums.block_sums @ p.mapping.T)
        for p in parts
        if p.sums.blocks is not None and p.sums.block_sums is not None
    ]
    labels = np.unique(np.concatenate([blocks for blocks, _ in held]))
    if len(labels) < fewest:
        raise NoEstimateError(
            f"its rows fill only {len(labels)} time blocks, and the block variance needs {FEWEST_UNITS}",
            Cause.FEW_UNITS,
        )
    terms = np.zeros((len(labels), parts[0].mapping.shape[0]))
    for blocks, sums in held:
        terms[np.searchsorted(labels, blocks)] += sums
    return np.asarray(terms * np.sqrt(len(labels) / max(len(labels) - 1, 1)))


def _diagonal(left: Floats, middle: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", left @ middle, left))


def _satterthwaite(pieces: list[tuple[Floats, Floats, int]]) -> Floats:
    """Each piece is a variance, the sum of its terms' fourth powers, and its count of units."""
    total = np.sum([variance for variance, _, _ in pieces], axis=0)
    noise = np.sum([np.maximum(fourth / 3, v**2 / max(units - 1, 1)) for v, fourth, units in pieces], axis=0)
    return np.asarray(np.divide(total**2, noise, out=np.full(len(total), np.inf), where=noise > 0))
