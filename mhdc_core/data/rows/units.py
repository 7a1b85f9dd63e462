"""Sites must measure a column in one unit."""

from collections.abc import Mapping, Sequence

from mhdc_core.errors import InputError
from mhdc_core.stats.sample import Unit
from mhdc_core.wording import excerpt


def check_units(sites: Mapping[str, Sequence[Unit]]) -> None:
    """A site that states no unit for a column is taken to share the others'."""
    first: dict[str, tuple[str, str]] = {}
    for site, units in sites.items():
        for each in units:
            other, unit = first.setdefault(each.column, (site, each.unit))
            if unit != each.unit:
                raise InputError(
                    f"{each.column} is in {excerpt(unit)} at {other}, but in {excerpt(each.unit)} at {site}. "
                    "Convert it at one of them, or leave out the column or the site. "
                    "If the two are one unit, spell it alike in both headers."
                )
