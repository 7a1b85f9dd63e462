"""How much more memory this process may have, and the refusal of work that needs more."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from mhdc_core.errors import InputError

# Where /proc and /sys are.
ROOT = Path("/")
# Less than this is granted unseen, so that small fits never pay for a look at the limits.
NEGLIGIBLE = 32_000_000
REDUCE = "Use fewer covariates, lags, levels or terms, or fewer rows, or give it more memory."

_CONTAINER = "this container's memory limit"
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", ""),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}


class TooLargeError(InputError):
    """The machine is at fault, so this is never counted as a failure of a method or of a site's data."""


@dataclass(frozen=True, order=True)
class Room:
    size: int
    limit: str


def room(one_process: bool = True) -> Room:
    """The bytes left under the tightest limit. Several processes each have an address space of their own."""
    return min([_on_machine(), *_in_cgroups(), *(_in_address_space() if one_process else ())])


def require(size: float, work: str, detail: str = "", advice: str = REDUCE, one_process: bool = True) -> None:
    """Refuse `work` unless `size` more bytes can be had. `detail` does not leave the site."""
    if size > NEGLIGIBLE and size > (left := room(one_process)).size:
        raise refusal(size, left, work, detail, advice)


def refusal(size: float, left: Room, work: str, detail: str = "", advice: str = REDUCE) -> TooLargeError:
    need = f"{work} needs about {in_words(size)} of memory"
    rest = f", but {left.limit} leaves {in_words(left.size)}. {advice}"
    return TooLargeError(f"{need} for {detail}{rest}" if detail else need + rest, shareable=need + rest)


def out_of_memory(who: str) -> TooLargeError:
    return TooLargeError(f"{who} ran out of memory. {REDUCE}")


@contextmanager
def exhaustion_reported(who: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise out_of_memory(who) from None


def in_words(size: float) -> str:
    """To two figures."""
    size = float(f"{max(size, 0):.2g}")
    return f"{size / 1e9:,g} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _number(text: str, key: str = "") -> int | None:
    """The number after `key` at the start of a line, in bytes. None if it is absent or unlimited."""
    found = re.search(rf"^{key}[: \t]*(\d+)( kB)?", text, re.MULTILINE)
    return found and int(found[1]) * (1024 if found[2] else 1)


def _on_machine() -> Room:
    """Swap counts: with it the work is slow, but it is done."""
    facts = _text(ROOT / "proc/meminfo")
    if (free := _number(facts, "MemAvailable")) is not None:
        return Room(free + (_number(facts, "SwapFree") or 0), "this machine")
    import psutil

    # Elsewhere the system compresses and swaps on demand, so what is free now says little.
    return Room(psutil.virtual_memory().total - psutil.Process().memory_info().rss, "this machine")


def _in_cgroups() -> Iterator[Room]:
    """A limit may be on any ancestor, and a container sees its own group at the top of the mount."""
    for line in _text(ROOT / "proc/self/cgroup").splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        kind = "memory" if "memory" in controllers.split(",") else controllers
        if kind not in _CGROUP_FILES:
            continue
        limit_file, usage_file, prefix = _CGROUP_FILES[kind]
        own = PurePosixPath(group.lstrip("/"))
        for folder in (ROOT / "sys/fs/cgroup" / kind / each for each in (own, *own.parents)):
            if (limit := _number(_text(folder / limit_file))) is not None:
                # Cached files count as used, but give way.
                facts = _text(folder / "memory.stat")
                cached = sum(_number(facts, f"{prefix}{age}_file") or 0 for age in ("active", "inactive"))
                used = (_number(_text(folder / usage_file)) or 0) - cached
                yield Room(limit - max(used, 0), _CONTAINER)


def _in_address_space() -> Iterator[Room]:
    if (limit := _number(_text(ROOT / "proc/self/limits"), "Max address space")) is not None:
        used = _number(_text(ROOT / "proc/self/status"), "VmSize") or 0
        yield Room(limit - used, "this process's limit (ulimit -v)")
