"""Doubts about the transport estimate."""

import numpy as np

from mhdc_core.methods.context import StudyContext
from mhdc_core.methods.transport_record import TransportRecord
from mhdc_core.stats.inference.distributions import normal_cdf
from mhdc_core.wording import listed

_LEVEL = 0.01


def transport_warnings(context: StudyContext, record: TransportRecord) -> tuple[list[str], list[str]]:
    """Warnings, and those graver ones that put the estimate itself in doubt."""
    notes = []
    if stand_ins := [name for name, source in record.sources.items() if source.from_hdc]:
        notes.append(
            f"For {listed(stand_ins, 6)}, the transport estimate uses the hdc estimate, which is noisier "
            "than the sums that it asks for. Either an agent has not upgraded, or it declined that request."
        )
    return notes, [*_unlike_the_rest(context), *_contradiction(context, record)]


def _unlike_the_rest(context: StudyContext) -> list[str]:
    """Whether the labelled rows' covariates differ from the target's by more than a random draw's would."""
    whole, labelled = context.target.summary, context.target.labelled
    if labelled is None or labelled.rows >= whole.rows:
        return []
    assert context.target_moments.variances is not None
    stored = len(context.target.coordinates.layout.centre)
    sds = np.sqrt(context.target_moments.variances[:stored, 0])
    shown = (labelled.usable & whole.usable)[:stored] & (sds > 1e-6)
    if not shown.any():
        return []
    gaps = np.where(shown, (labelled.means - whole.means)[:stored], 0.0) / np.where(shown, sds, 1.0)
    # Rows of one cluster or block may be all alike.
    count = min(labelled.size, labelled.units) if context.variance in ("cluster", "block") else labelled.size
    # One row of a rare level moves its mean by many SDs, so a level is given the benefit of one row.
    slack = context.target.coordinates.layout.indicator / (count * np.maximum(sds, 1e-6))
    scores = (np.abs(gaps) - slack) / np.sqrt((1 - labelled.rows / whole.rows) / count)
    worst = int(np.argmax(scores))
    if 2 * shown.sum() * normal_cdf(-scores[worst]) >= _LEVEL:
        return []
    return [
        f"{context.target_name}'s labelled rows do not look like a random sample of its rows: their mean of "
        f"{context.design.features[worst]} is {abs(gaps[worst]):.1f} SD "
        f"{'above' if gaps[worst] > 0 else 'below'} that of all its rows. If they were chosen for a reason "
        "that the covariates miss, the transport estimate is biased. Label rows that are drawn at random."
    ]


def _contradiction(context: StudyContext, record: TransportRecord) -> list[str]:
    names = context.equation.names
    p_values = record.labelled.p_value if record.labelled else ()
    if not (terms := [names[j] for j, p in enumerate(p_values) if p * len(names) < _LEVEL]):
        return []
    return [
        f"{context.target_name}'s labelled rows contradict the sources on {listed(terms, 6)}, by more than "
        "sites differ from each other. The transport estimate then leans on the labelled rows. Check that "
        "the response is measured alike, and in the same unit, at the target."
    ]
