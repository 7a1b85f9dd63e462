"""The final weights, from the strictest set of constraints that a source can meet."""

from dataclasses import dataclass

from mhdc_core.arrays import Floats
from mhdc_core.calibration.constraints import Constraints
from mhdc_core.calibration.product_columns import ProductColumns
from mhdc_core.errors import InfeasibleError
from mhdc_core.solver import calibration_weights


@dataclass(frozen=True)
class Rung:
    """The kinds of constraint that hold exactly, and the multiple of ω within which the soft ones do."""

    exact: tuple[str, ...]
    multiple: int

    @property
    def name(self) -> str:
        return f"{'+'.join(self.exact) or 'soft only'}, ω×{self.multiple}"


LADDER = (
    *(Rung(("IBC", "PMC", "PC"), multiple) for multiple in (1, 2, 4)),
    *(Rung(("IBC", "PC"), multiple) for multiple in (2, 4)),
    *(Rung(("PC",), multiple) for multiple in (2, 4)),
    Rung((), 4),
)
LADDER_WITHOUT_PC = tuple(
    dict.fromkeys(Rung(tuple(kind for kind in rung.exact if kind != "PC"), rung.multiple) for rung in LADDER)
)


def descend(
    ladder: tuple[Rung, ...],
    built: Constraints,
    soft: ProductColumns,
    tolerance: float,
    base: Floats,
    min_size: float,
    backend: str,
) -> tuple[Floats, Rung]:
    """The weights of the first rung that has a solution with an effective size of `min_size`."""
    for rung in ladder:
        # Every rung's kinds lie side by side.
        spans = [built.spans[kind] for kind in rung.exact] or [slice(0, 0)]
        columns = built.exact[:, min(span.start for span in spans) : max(span.stop for span in spans)]
        try:
            solution = calibration_weights(
                columns, soft, tolerance * rung.multiple, base=base, min_size=min_size, backend=backend
            )
        except InfeasibleError:
            continue
        return solution.weights, rung
    raise InfeasibleError(
        f"no weights with an effective size of {min_size:.0f} rows bring it near the target, "
        "even with the constraints relaxed"
    )
