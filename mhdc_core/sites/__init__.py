"""A source and the target: each holds rows and answers typed requests with summaries."""

from mhdc_core.sites.source import Source
from mhdc_core.sites.target import Target

__all__ = ["Source", "Target"]
