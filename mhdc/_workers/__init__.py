"""Many independent jobs, on this machine's cores or on a Dask cluster."""

from mhdc._workers.local import count_jobs, run_each

__all__ = ["count_jobs", "run_each"]
