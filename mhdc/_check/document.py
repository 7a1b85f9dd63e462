"""What a check found. Field names are the JSON's keys."""

from msgspec import Struct


class Problem(Struct):
    """`site` is None for a problem of the whole study."""

    site: str | None
    message: str
    exit_status: int


class AbsentColumn(Problem):
    """Its message names the column in one sentence, and then those that the site has."""


class Difference(Struct):
    """The source's mean less the target's, in the target's SDs."""

    covariate: str
    difference: float


class Gap(Struct):
    """Where the target has `share` of its rows, and the source has none."""

    where: str
    share: float
    large: bool


class SiteCheck(Struct):
    """What could not be found out is None. `labelled` counts a labelled target's rows with a response."""

    role: str
    file: str | None = None
    reading: str | None = None
    rows_read: int | None = None
    outside_period: int | None = None
    rows: int | None = None
    use: str | None = None
    dropped: dict[str, int] = {}
    differences: list[Difference] = []
    gaps: list[Gap] = []
    labelled: int | None = None


class CheckDocument(Struct):
    """`exit_status` is the one with which a fit would stop before fitting, or 0."""

    format: int = 1
    kind: str = "check"
    exit_status: int = 0
    problems: list[Problem] = []
    formula: str | None = None
    target: str | None = None
    covariates: tuple[str, ...] = ()
    sites: dict[str, SiteCheck] = {}
    excluded: dict[str, str] = {}
    warnings: list[str] = []
    notes: list[str] = []
