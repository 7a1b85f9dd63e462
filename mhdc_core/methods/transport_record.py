"""What the transport method found beside its estimate. Each tuple has one value for each term."""

from dataclasses import dataclass

ByTerm = tuple[float, ...]


@dataclass(frozen=True)
class TransportSource:
    """One source in the site-level model.

    estimate, se: the target's value if it behaved like this source, and that value's sampling error.
    weight: the source's part in the model's mean. The parts add up to one with that of any labelled
        rows, and one is negative where the model extrapolates.
    without: the transport estimate without this source, or None if it is the only one.
    covariate_distance: the root mean square of its covariates' means less the target's, in SDs.
    kilometres: its distance from the target, if there are positions.
    from_hdc: whether its `hdc` estimate stood in, as for an agent that has not upgraded.
    """

    estimate: ByTerm
    se: ByTerm
    weight: ByTerm
    without: ByTerm | None
    covariate_distance: float
    kilometres: float | None
    from_hdc: bool


@dataclass(frozen=True)
class LabelledRows:
    """The estimate from the target's labelled rows alone, helped by the sources' outcome model.

    `p_value` tests it against what the sources imply. `units` counts its clusters or blocks, or else rows.
    """

    rows: int
    units: int
    estimate: ByTerm
    se: ByTerm
    weight: ByTerm
    p_value: ByTerm


@dataclass(frozen=True)
class TransportRecord:
    """anchor: the method whose estimate was corrected.
    tau: the SD of a site's own departure from what the model predicts for it.
    disagreement: the p-value of the test that the sources' estimates differ by sampling error alone,
        or None with one source.
    explanations: the probability that each of "covariates", "adjustment", "position" and "attributes"
        explains part of the differences between sites, over all terms. Those without data are absent.
    positions: latitude and longitude, of the target and the sources, if the study gives them.
    """

    anchor: str
    tau: ByTerm
    disagreement: ByTerm | None
    explanations: dict[str, float]
    sources: dict[str, TransportSource]
    labelled: LabelledRows | None
    positions: dict[str, tuple[float, float]]
