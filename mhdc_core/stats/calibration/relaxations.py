"""The final weights, from the strictest set of constraints that a source can meet."""

from dataclasses import dataclass

from mhdc_core.arrays import Floats
from mhdc_core.errors import InfeasibleError
from mhdc_core.stats.calibration.constraints import Constraints
from mhdc_core.stats.calibration.product_columns import ProductColumns
from mhdc_core.stats.solver import calibration_weights


@dataclass(frozen=True)
class Relaxation:
    """The kinds of constraint that hold exactly, and the multiple of ω within which the soft ones do.

    IBC, internal bias correction, matches the mean of each inverse density ratio. PMC, pre-trained model
    calibration, matches that of each outcome model's stand-in for the score. PC, projection calibration,
    matches the mean of the projection that debiases the estimate.
    """

    exact: tuple[str, ...]
    multiple: int

    @property
    def name(self) -> str:
        return f"{'+'.join(self.exact) or 'soft only'}, ω×{self.multiple}"


RELAXATIONS = (
    *(Relaxation(("IBC", "PMC", "PC"), multiple) for multiple in (1, 2, 4)),
    *(Relaxation(("IBC", "PC"), multiple) for multiple in (2, 4)),
    *(Relaxation(("PC",), multiple) for multiple in (2, 4)),
    Relaxation((), 4),
)
RELAXATIONS_WITHOUT_PC = tuple(
    dict.fromkeys(
        Relaxation(tuple(kind for kind in each.exact if kind != "PC"), each.multiple) for each in RELAXATIONS
    )
)
RELAXATION_NAMED = {each.name: each for each in (*RELAXATIONS, *RELAXATIONS_WITHOUT_PC)}


def first_feasible(
    relaxations: tuple[Relaxation, ...],
    built: Constraints,
    soft: ProductColumns,
    tolerance: float,
    base: Floats,
    min_size: float,
    backend: str,
) -> tuple[Floats, Relaxation]:
    """The weights of the first relaxation that has a solution with an effective size of `min_size`."""
    for relaxation in relaxations:
        # Every relaxation's kinds lie side by side.
        spans = [built.spans[kind] for kind in relaxation.exact] or [slice(0, 0)]
        columns = built.exact[:, min(span.start for span in spans) : max(span.stop for span in spans)]
        try:
            solution = calibration_weights(
                columns, soft, tolerance * relaxation.multiple, base=base, min_size=min_size, backend=backend
            )
        except InfeasibleError:
            continue
        return solution.weights, relaxation
    raise InfeasibleError(
        f"no weights with an effective size of {min_size:.0f} rows bring it near the target, "
        "even with the constraints relaxed"
    )
