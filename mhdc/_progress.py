"""Progress, on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mhdc._text import printable


@contextmanager
def progress_line(only_on_terminal: bool = False) -> Iterator[Callable[[str], None]]:
    """A function that shows what is being done: in one spinning line on a terminal, else line by line."""
    if sys.stderr is not None and sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("Starting") as status:
            yield lambda stage: status.update(Text(printable(stage)))
        return
    shown: set[str] = set()

    def show(stage: str) -> None:
        if not only_on_terminal and stage not in shown:
            shown.add(stage)
            print(f"{printable(stage)} ...", file=sys.stderr, flush=True)

    yield show
