"""The part of a study that only the analyst's end uses. No site is told it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from mhdc_core.study.published import PublishedTable


@dataclass(frozen=True)
class SiteFacts:
    """The study's `[sites]` table.

    positions: each site's latitude and longitude, in degrees.
    attributes: for each attribute, each site's number or word. None is a missing value.
    """

    positions: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    attributes: Mapping[str, Mapping[str, float | str | None]] = field(default_factory=dict)

    def of(self, sites: Sequence[str]) -> "SiteFacts":
        return SiteFacts(
            {site: self.positions[site] for site in sites if self.positions},
            {name: {site: values[site] for site in sites} for name, values in self.attributes.items()},
        )


@dataclass(frozen=True)
class Analysis:
    """With `finite`, intervals are for the target's rows as they are, not for the process that made them."""

    finite: bool = False
    site_facts: SiteFacts = field(default_factory=SiteFacts)
    published: PublishedTable | None = None
