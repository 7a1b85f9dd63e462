"""The sets of constraints that the final weights are tried under, the strictest first."""

from dataclasses import dataclass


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
