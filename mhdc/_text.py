"""Plain text for a terminal: tables, numbers and paragraphs."""

import math
import re
import textwrap
from collections.abc import Sequence

WIDTH = 100
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Users' text with no character that a terminal would act on."""
    return _CONTROL.sub("\N{REPLACEMENT CHARACTER}", text)


def paragraph(text: str, bullet: str = "") -> str:
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_on_hyphens=False,
        break_long_words=False,
    )


def table(header: Sequence[str], rows: Sequence[Sequence[str]], left: Sequence[int] = (0,)) -> str:
    """Columns are aligned to the right, except those numbered in `left`."""
    widths = [max(len(row[j]) for row in (header, *rows)) for j in range(len(header))]

    def line(row: Sequence[str]) -> str:
        cells = [
            cell.ljust(w) if j in left else cell.rjust(w)
            for j, (cell, w) in enumerate(zip(row, widths, strict=True))
        ]
        return "  ".join(cells).rstrip()

    return "\n".join([line(header), line(["-" * width for width in widths]), *map(line, rows)])


def number(value: float, se: float = 0.0) -> str:
    """To the third significant digit of `se`, or else to four of its own."""
    if not se > 1e-9 * abs(value) or not 1e-5 < se < 1e8:
        return f"{value:.4g}"
    return f"{value:z.{max(0, 2 - math.floor(math.log10(se)))}f}"


def p_value(value: float) -> str:
    return "< 0.001" if value < 0.001 else f"= {value:.3f}"
