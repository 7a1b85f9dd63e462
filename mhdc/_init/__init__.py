"""`mhdc init`: a first study, from the files alone."""

from mhdc._init.writing import write_study

__all__ = ["write_study"]
