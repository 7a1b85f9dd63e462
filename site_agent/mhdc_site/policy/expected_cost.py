"""How many numbers a whole study will take from a site, judged before the first of them leaves.

It follows from the study's shape, but for how many coefficients a lasso keeps and how many steps Newton's
method takes. Both are allowed for generously, so the figure errs on the high side.
"""

from dataclasses import dataclass
from math import isqrt

from mhdc_core.data.rows import design_of
from mhdc_core.protocol import messages as m
from mhdc_core.protocol.profiles import SiteSummary
from mhdc_core.stats.sample import Design, TargetCoordinates, base_pairs
from mhdc_core.study.equation import equation_of
from mhdc_net.tasks import Outline
from mhdc_site.policy.counting import released_counts

_NEWTON_STEPS = 7
_ENTROPY_TRIALS = 12


@dataclass(frozen=True)
class _Shape:
    """`width` is the count of parameters, and `products` that of the columns that need no model.

    `score` counts the numbers of one step of the equation, which is solved `passes` times in `steps` steps.
    """

    design: Design
    rows: int
    features: int
    products: int
    ratio_columns: int
    width: int
    blocks: int
    score: int
    steps: int
    passes: int
    moves: bool

    def influence(self, equations: int) -> int:
        """Sums of products and fourth powers, with the sums by block or the adjusted products."""
        columns = equations * self.width
        beside = self.blocks * columns if self.blocks else _triangle(columns)
        return _triangle(columns) + beside + columns + self.width + 4

    @property
    def comparison(self) -> int:
        return (4 + self.blocks) * self.width + _triangle(self.width) + 1


def _triangle(width: int) -> int:
    return width * (width + 1) // 2


def expected_cost(request: m.Request, answer: m.Answer, outline: Outline | None) -> int:
    """Of the job that this request and answer open, with the answer itself. Zero if they open none."""
    outline = outline or Outline()
    match request, answer:
        case m.DescribeSource(), m.SourceProfile():
            rest = _at_source(_shape(request, request.coordinates, answer.summary), outline.entropy)
        case m.DescribeTarget(), m.TargetProfile():
            shape = _shape(request, answer.coordinates, answer.summary)
            rest = _at_target(shape, max(outline.sources, 1), outline.entropy)
            rest += 0 if answer.labelled is None else shape.comparison
        case _:
            return 0
    return sum(released_counts([answer]).values()) + rest


def _shape(
    request: m.DescribeSource | m.DescribeTarget, coordinates: TargetCoordinates, summary: SiteSummary
) -> _Shape:
    design = design_of(request.plan, coordinates.layout)
    equation = equation_of(request.plan, design, coordinates)
    width = equation.size
    return _Shape(
        design,
        rows=summary.rows,
        features=int(summary.usable.sum()),
        products=len(base_pairs(design, summary.usable, summary.crossable)[0]),
        ratio_columns=sum(int(summary.crossable[model].sum()) + 1 for model in design.ratio),
        width=width,
        blocks=summary.units if request.plan.clock else 0,
        score=width + (2 * width**2 if equation.moves else _triangle(width) if not design.arms else width**2),
        steps=1 if equation.affine else _NEWTON_STEPS,
        passes=2 if equation.moves else 1,
        moves=equation.moves,
    )


def _at_source(shape: _Shape, entropy: bool) -> int:
    """Two calibrations, towards the whole target and towards a share, and the source's own regression."""
    design, width = shape.design, shape.width
    outcome = sum(min(len(model), shape.features) + 6 for model in design.outcome)
    projected = min(shape.products + shape.ratio_columns, isqrt(shape.rows) // 4)
    calibration = (1 + len(design.outcome) + projected) * width + shape.score + shape.features + 13
    steps = shape.steps * shape.score
    fit = (
        shape.ratio_columns + len(design.ratio) + shape.passes * (calibration + (steps if shape.moves else 0))
    )
    total = outcome + 2 * fit + steps + 3 * shape.influence(1) + shape.comparison
    if entropy:
        trial = _triangle(shape.features) + 3 * shape.features + 2
        total += _ENTROPY_TRIALS * trial + shape.features * width + steps + shape.influence(1)
    return total


def _at_target(shape: _Shape, sources: int, entropy: bool) -> int:
    """A share and two fits for each source, and one equation for each source and for all the shares."""
    design, width = shape.design, shape.width
    moments = shape.products + shape.features + 3
    models = len(design.ratio) + 2 * shape.ratio_columns + len(design.outcome) * width
    steps = shape.passes * shape.steps * shape.score
    each = moments + shape.ratio_columns + 2 * shape.passes * models + steps + width + _triangle(width)
    equations = 2 if entropy else 1
    return 2 * moments + sources * each + shape.influence(sources) + equations * (steps + shape.influence(1))
