"""A command's start-up. These steps change the whole process, so the library does not take them."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path

_QUOTAS = ("/sys/fs/cgroup/cpu.max", "/sys/fs/cgroup/cpu/cpu.cfs_quota_us")
_MOST_JOBS = 1024


@contextmanager
def collection_paused() -> Iterator[None]:
    """For a block of imports. What they make lasts, so no search for garbage need visit it, even at exit."""
    enabled, modules = gc.isenabled(), len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > modules:
            gc.freeze()
        if enabled:
            gc.enable()


def import_for_fit() -> None:
    """All that a fit would import as it goes, before any thread starts."""
    with collection_paused():
        for name in ("polars", "mhdc._fit"):
            import_module(name)
        from mhdc_core.stats.inference.distributions import load_functions_alone

        load_functions_alone()


def unlimited_cores() -> int | None:
    """The usable cores, or None if a limit may apply. joblib then counts them, but is slow to import."""
    if sys.platform != "linux" or "LOKY_MAX_CPU_COUNT" in os.environ:
        return None
    for quota in _QUOTAS:
        with suppress(OSError):
            if not Path(quota).read_text().startswith(("max", "-1")):
                return None
    return min(len(os.sched_getaffinity(0)), _MOST_JOBS)


@contextmanager
def compiling_announced() -> Iterator[None]:
    """Say once that code is being compiled. Loading stored code is silent."""
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        said = False

        def on_start(self, _: object) -> None:
            if not self.said:
                self.said = True
                print("Compiling the solver, so this first run takes longer ...", file=sys.stderr)

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield
