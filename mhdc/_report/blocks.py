"""What a page is made of. Every string is plain text, which the template escapes."""

from collections.abc import Sequence
from dataclasses import dataclass

from mhdc._report.charts import Figure
from mhdc._report.curves import Curves
from mhdc._report.site_map import SiteMap


@dataclass(frozen=True)
class Verdict:
    heading: str
    paragraphs: Sequence[str]
    caution: bool = False


@dataclass(frozen=True)
class Finding:
    """A question with its short answer. `section` is the anchor of the evidence."""

    section: str
    question: str
    answer: str
    reason: str
    caution: bool = False


@dataclass(frozen=True)
class Bullets:
    heading: str
    lines: Sequence[str]


@dataclass(frozen=True)
class Table:
    """The first column names the row. The others hold numbers, except those listed in `words`."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: Sequence[int] = ()
    note: str = ""


@dataclass(frozen=True)
class Code:
    text: str


Block = str | Verdict | Finding | Bullets | Table | Code | Figure | Curves | SiteMap | None


@dataclass(frozen=True)
class Section:
    """A block that is None or empty is skipped, and so is a section with no other."""

    anchor: str
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    kicker: str
    title: str
    sections: Sequence[Section]


def bullets(heading: str, lines: Sequence[str]) -> Bullets | None:
    return Bullets(heading, lines) if lines else None
