"""Progress, on standard error."""

import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mhdc._text import printable

_COUNTED = re.compile(r"\d of \d")
_WHOM = re.compile(r": (the sources together|[\d,]+ \w+|\S+)$")
_SECONDS_BETWEEN = 30.0


@contextmanager
def progress_line(only_on_terminal: bool = False) -> Iterator[Callable[[str], None]]:
    """A function that shows what is being done: in one spinning line on a terminal, else line by line.

    Lines of one stage, or those that count turns, groups or draws, come at most every half a minute.
    """
    if sys.stderr is not None and sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("Starting") as status:
            yield lambda stage: status.update(Text(printable(stage)))
        return
    shown: set[str] = set()
    due: dict[str, float] = {}

    def show(stage: str) -> None:
        kind = "counted" if _COUNTED.search(stage) else _WHOM.sub("", stage)
        if only_on_terminal or stage in shown or time.monotonic() < due.get(kind, 0.0):
            return
        shown.add(stage)
        due[kind] = time.monotonic() + _SECONDS_BETWEEN
        print(f"{printable(stage)} ...", file=sys.stderr, flush=True)

    yield show
