"""Estimators and inference, as functions of sites."""

from mhdc_core.estimators.study import run_study

__all__ = ["run_study"]
