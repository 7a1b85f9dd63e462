"""The target's range in each numeric variable of the formula."""

import numpy as np

from mhdc_core.data.formula.terms import term_variables
from mhdc_core.data.rows.parsed_plan import parse_plan
from mhdc_core.stats.sample import Design, Layout, Range, Sample
from mhdc_core.study.plan import Plan, tail_rows

_DIGITS = 12


def find_ranges(plan: Plan, design: Design, layout: Layout, sample: Sample) -> tuple[Range, ...]:
    """Each range leaves out the most extreme rows at either end, whose values are theirs alone."""
    names, outside = {node.label for node in term_variables(parse_plan(plan).formula)}, tail_rows(plan)
    if len(sample.weights) <= 2 * outside:
        return ()
    ranges = []
    for covariate in design.covariates:
        if covariate.name in names and not covariate.levels:
            place = covariate.features[0]
            ends = np.sort(sample.features.take(covariate.features)[:, 0])[[outside, -1 - outside]]
            ends = np.array([0.0, 1.0]) if layout.indicator[place] else ends
            ends = layout.centre[place] + layout.scale[place] * ends
            # Standardising may have turned 0 into −1e-16, which has no square root.
            places = _DIGITS - int(np.log10(max(*np.abs(ends), layout.scale[place])))
            low, high = (round(end, places) + 0.0 for end in ends.tolist())
            ranges.append(Range(covariate.name, low, high))
    return tuple(ranges)
