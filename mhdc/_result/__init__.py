"""A study's result: its stored form, the object that users hold, and its printed summary."""

from mhdc._result.result import Result

__all__ = ["Result"]
