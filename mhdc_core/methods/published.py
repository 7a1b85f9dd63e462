"""What entropy balancing adds for a published table: checks of its figures, and its own sampling error."""

from dataclasses import replace

import numpy as np

from mhdc_core.arrays import Floats, Ints
from mhdc_core.errors import Error, InputError
from mhdc_core.methods.context import StudyContext
from mhdc_core.methods.covariance import Joint
from mhdc_core.methods.method import Comparison
from mhdc_core.methods.solutions import Solution
from mhdc_core.protocol import messages as m
from mhdc_core.reasons import Cause, NoEstimateError
from mhdc_core.stats.calibration.entropy import BalanceRegression, PooledSums
from mhdc_core.stats.inference.estimates import Estimate, ResidualVariance
from mhdc_core.stats.summaries import varies
from mhdc_core.study.published import Entry, PublishedTable
from mhdc_core.wording import listed

# How far the target may differ from the weighted sources: the SDs of a correlation's Fisher z, and of the
# log of a variance that the table does not give.
_CORRELATION_DOUBT, _VARIANCE_DOUBT = 0.3, 0.3
_LEAST_DOF = 4.0
# A source's own variance is drawn towards the pooled one, which counts as this many rows.
_POOLED_ROWS = 100


def _entries(context: StudyContext, index: Ints) -> list[Entry]:
    assert context.analysis.published is not None
    entries = context.analysis.published.by_feature()
    return [entries[context.design.features[j]] for j in index]


def check_ranges(context: StudyContext, index: Ints, untilted: PooledSums) -> None:
    """Raise for a figure that no weights could match even alone. Only a share is not centred on it."""
    table, entries = context.analysis.published, _entries(context, index)
    assert table is not None
    below = np.any([part.negative for part in untilted.parts], axis=0)
    above = np.any([part.positive for part in untilted.parts], axis=0)
    constant = ~varies(untilted.means, np.diag(untilted.covariance))
    for j, entry in enumerate(entries):
        name = entry.variable.label
        if entry.is_share and constant[j] and abs(untilted.means[j] - entry.mean) > 1e-9:
            if entry.kind == "medians":
                raise InputError(
                    f"[target] {entry} is outside every source's range of {name}. Check its units."
                )
            if above[j] and entry.level is None:
                raise InputError(
                    f"[target] {entry} cannot be matched: every row of the sources has that level."
                )
            if above[j]:
                entry = next(
                    e for e in table.entries if e.variable == entry.variable and e.mean and e != entry
                )
            raise InputError(
                f"[target] {entry} names a level that no source has. Spell it as the sources' files do."
            )
        # A mean of 0 for a column of 0 and 1 is on the edge of its range, and is matched in the limit.
        if not entry.is_share and below[j] != above[j] and (entry.kind == "sds" or entry.value not in (0, 1)):
            if entry.kind == "sds":
                raise _impossible_sd(entry)
            raise InputError(
                f"[target] {entry} is outside every source's range: no row has a "
                f"{'lower' if above[j] else 'higher'} {name}. Check its units, and write 49% as 0.49."
            )


def _impossible_sd(entry: Entry) -> InputError:
    return InputError(
        f"[target] {entry} is impossible with that mean, for the values of {entry.variable.label} that the "
        "sources have. Check that it is not a variance or a standard error. A column of 0 and 1 needs no SD."
    )


def unmatched(table: PublishedTable, features: list[str]) -> Error:
    """Why the figures behind these features cannot be matched together."""
    entries = [table.by_feature()[name] for name in features]
    if len({entry.variable for entry in entries}) == 1:
        own = [entry for entry in table.entries if entry.variable == entries[0].variable]
        if spread := [entry for entry in entries if entry.kind == "sds"]:
            return _impossible_sd(spread[0])
        if all(entry.is_share and entry.kind == "means" and entry.level is None for entry in own):
            return InputError(
                f"[target] means: the shares of {own[0].variable.label} add up to "
                f"{sum(entry.value for entry in own):.6g}, not to 1, and the sources have no other level. "
                f"Check {listed([entry.key for entry in own], 8)}."
            )
    return NoEstimateError(
        "no weights on the sources' rows match the whole table, above all "
        f"{listed(list(map(str, entries)), 6)}; check those figures, or match fewer",
        Cause.NO_OVERLAP,
    )


def completed_moments(context: StudyContext, index: Ints, sums: PooledSums) -> m.TargetMoments:
    """The target's moments, with the weighted sources' variances, which equal any that the table gives."""
    variances = np.zeros_like(context.target_moments.means)
    variances[index, 0] = np.diag(sums.covariance)
    return replace(context.target_moments, variances=variances)


def with_table_error(
    context: StudyContext, estimate: Estimate, index: Ints, effects: Floats, covariance: Floats
) -> tuple[Estimate, list[str]]:
    """The estimate with the error of the table's figures, and a note on what that assumes.

    `effects` (p × q) is the change in each coefficient for a unit of each mean. The weighted sources'
    `covariance` stands in for the target's, and the doubt about that lowers the degrees of freedom.
    """
    table, entries = context.analysis.published, _entries(context, index)
    if table is None or table.rows is None or not entries:
        return estimate, []
    variables = list(dict.fromkeys(entry.variable for entry in entries))
    member = np.array([[entry.variable == each for each in variables] for entry in entries], dtype=float)
    # For each coefficient, the covariances of the variables' contributions to its error.
    parts = np.array([(member.T * e) @ covariance @ (member * e[:, None]) for e in effects.T]) / table.rows
    own = np.maximum(np.diagonal(parts, axis1=1, axis2=2), 1e-300)
    products = np.maximum(own[:, :, None] * own[:, None, :], 1e-300)
    unexplained = 1 - np.minimum(parts**2 / products, 1.0)
    spread_known = member.T @ [bool(entry.variance) for entry in entries] > 0
    if len(index):
        # The variance of a column of 0 and 1 follows from its mean.
        units = context.target.coordinates.layout.scale[index] ** 2
        binary = np.isclose(np.diag(covariance) * units, [e.mean * (1 - e.mean) for e in entries])
        spread_known |= member.T @ binary > 0
    doubt = 2 * _CORRELATION_DOUBT**2 * (products * unexplained**2).sum(axis=(1, 2))
    doubt += _VARIANCE_DOUBT**2 * (parts.sum(axis=2) ** 2) @ ~spread_known
    added, sampled = np.maximum(parts.sum(axis=(1, 2)), 0.0), np.diag(estimate.vcov)
    noise = np.minimum(doubt / 2, added**2 / _LEAST_DOF) + sampled**2 / estimate.dof
    total = np.maximum(added + sampled, 1e-300)
    dof = np.divide(total**2, noise, out=np.full(len(total), np.inf), where=noise > 0)
    found = replace(estimate, vcov=estimate.vcov + effects.T @ covariance @ effects / table.rows, dof=dof)
    worst = np.sqrt((np.sqrt(own).sum(axis=1) ** 2 + sampled) / total).max()
    if context.analysis.finite or (worst < 1.1 and spread_known.all()):
        return found, []
    unknown = [each.label for each, known in zip(variables, spread_known, strict=True) if not known]
    lacks = ["correlations"] if variables[1:] else []
    lacks += [f"SD of {listed(unknown)}"] if unknown else []
    note = (
        f"The table's own sampling error is {'up to ' if len(added) > 1 else ''}{(added / total).max():.0%} "
        f"of the variance. It gives no {' and no '.join(lacks)}, so the weighted sources' are used, and the "
        "interval is widened for moderate differences."
    )
    if worst >= 1.1:
        note += f" The worst possible correlations would make a standard error {worst:.1f} times as large."
    return found, [note]


def compare_sources(
    context: StudyContext,
    names: list[str],
    solution: Solution,
    regression: BalanceRegression,
    sums: PooledSums,
    joint: Joint,
) -> Comparison:
    """For each source, the target's value if it behaved like that source.

    It is one Newton step from the estimate, on the source's weighted residuals from the common regression.
    """
    scale, single = context.equation.to_formula_scale, {}
    derivative = scale @ context.equation.report(solution.point.beta)[1]
    overall = joint.residual(scale, sums.effective_size)
    for name, mass, part in zip(names, sums.masses, sums.parts, strict=True):
        assert part.score is not None
        jacobian = part.score.jacobian_for_variance
        if mass < 1e-100 or context.sources[name].failure or np.linalg.cond(jacobian) > 1e12:
            continue
        bread, site = -derivative @ np.linalg.inv(jacobian), joint.parts[name]
        residual = part.score.value - (part.means - regression.means) @ regression.slopes
        blocks, size = site.sums.block_sums, part.effective_size
        own = bread @ (site.chosen if blocks is None else blocks.T @ blocks) @ bread.T / mass**2
        units = min(size, site.sums.units - 1)
        vcov = (units * own + _POOLED_ROWS * overall.vcov * overall.size / size) / (units + _POOLED_ROWS)
        single[name] = Estimate(
            scale @ solution.value + bread @ residual,
            vcov,
            np.full(len(scale), np.inf),
            ResidualVariance(vcov, overall.per_row, size),
        )
    return Comparison(single, None)
