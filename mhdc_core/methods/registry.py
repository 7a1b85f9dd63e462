"""Every method that a study may name."""

from collections.abc import Collection, Iterable

from mhdc_core.errors import InputError
from mhdc_core.methods.aipw import AIPW
from mhdc_core.methods.entropy import ENTROPY
from mhdc_core.methods.hc import HC
from mhdc_core.methods.hdc import HDC
from mhdc_core.methods.lc_hdc import LC_HDC
from mhdc_core.methods.method import Method
from mhdc_core.methods.mhdc import MHDC
from mhdc_core.methods.naive import NAIVE
from mhdc_core.methods.share_hdc import SHARE_HDC
from mhdc_core.methods.transport import TRANSPORT
from mhdc_core.runtime import footprint

# Methods that move no rows send their requests in this order.
METHODS = {
    method.name: method for method in (MHDC, HDC, LC_HDC, SHARE_HDC, HC, AIPW, ENTROPY, NAIVE, TRANSPORT)
}

POOLED_DEFAULT = (MHDC.name, LC_HDC.name, HDC.name, NAIVE.name)
FEDERATED_DEFAULT = (LC_HDC.name, SHARE_HDC.name, HDC.name, NAIVE.name)


def default_methods(pooled: bool, labelled: bool, published: bool = False) -> tuple[str, ...]:
    if published:
        return ENTROPY.name, NAIVE.name
    usual = POOLED_DEFAULT if pooled else FEDERATED_DEFAULT
    return (TRANSPORT.name, *usual) if labelled else usual


def register(method: Method) -> None:
    """Add a method that is defined outside this package."""
    METHODS[method.name] = method


def computing(name: str) -> Method:
    """The method that is run for `name`'s estimates."""
    return METHODS[METHODS[name].computed_by or name]


def computed_with(name: str) -> list[str]:
    """`name`, and the methods whose estimates it computes too."""
    return [name, *(method.name for method in METHODS.values() if method.computed_by == name)]


def check_federated(names: Iterable[str]) -> None:
    for name in names:
        if computing(name).moves_rows:
            raise InputError(
                f"{name} needs all sources' rows in one place, so a federation cannot run it. "
                f"Use {SHARE_HDC.name}, which moves no rows, or `mhdc fit`."
            )


def check_published(names: Iterable[str]) -> None:
    for name in names:
        if computing(name).needs_of_target == "rows":
            raise InputError(
                f"{name} needs the target's rows, and this target is known only from a published table. "
                f"Use {ENTROPY.name}, which needs only its means, or give the target's file."
            )


def vectors_kept(names: Iterable[str], sources: int, terms: int) -> float:
    """For each source row: the most that a method keeps on stacked rows, plus the most at the sources."""
    most = {True: 0.0, False: 0.0}
    for method in map(computing, names):
        if method.vectors is not None:
            most[method.moves_rows] = max(most[method.moves_rows], method.vectors(sources, terms))
    return sum(most.values())


def memory_needed(
    target: float, sources: Collection[float], columns: int, terms: int, names: Iterable[str]
) -> float:
    """A whole study's bytes in one process, from each site's number of rows."""
    held = footprint.to_hold(target + sum(sources), columns, terms)
    return held + footprint.to_fit(sources, columns, terms, vectors_kept(names, len(sources), terms))
