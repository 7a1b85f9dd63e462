"""The faults in a site's rows that a caller may need to tell from others."""

from mhdc_core.errors import InputError


class RepeatedTimeError(InputError):
    """Two rows have one time, and differ."""


class TargetRowsError(InputError):
    """The rows are too few or too alike for a target. They could still serve a source."""
