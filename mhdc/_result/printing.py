"""What a result prints, and how its warnings are fitted into the lines that are left."""

import re
import textwrap
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from mhdc._text import WIDTH, paragraph, printable
from mhdc_core.wording import count, listed

# Of 50, a command keeps one to say which files it wrote.
_MOST_LINES = 49
WARNING, CAUTION, NOTE = "Warning: ", "Caution: ", "Note: "
_NAMED_SITES = 4
_KEPT_FREE = 5
# Two messages are of one kind if this much of their words is common to both.
_ALIKE = 0.6
_MOST_ALIKE = 4


class Summary(str):
    """Text that shows as itself at a prompt."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


class Printout(NamedTuple):
    """A command sends `warnings` to standard error."""

    body: str
    warnings: str

    def as_summary(self) -> Summary:
        return Summary(joined(self))


def joined(parts: Iterable[str]) -> str:
    return printable("\n\n".join(filter(None, parts)))


def lines_left(*parts: str) -> int:
    """For one more part, after the blank line that sets it apart."""
    return _MOST_LINES - len(joined(parts).splitlines()) - 1


def labelled(label: str, messages: Iterable[str]) -> str:
    return printable("\n".join(paragraph(message, label) for message in messages))


def describe_rest(what: str, notes: int = 0) -> str:
    """Where to find what a short summary leaves out."""
    more = f", and {count(notes, 'note')}" if notes else ""
    return paragraph(f"The report (--out), --verbose and summary(full=True) add {what}{more}.")


def within(room: int, label: str, messages: Sequence[str], sites: Collection[str] = ()) -> str:
    """The messages in `room` lines, with few of the `sites` that each starts with.

    If they do not fit, or many are alike, the first of each kind stands for the rest. If need be, the last
    are then cut to one line, and then left out. A last line says so.
    """
    messages = [with_few_sites(message, sites) for message in messages]
    whole, kinds = labelled(label, messages), _by_kind(messages)
    if len(whole.splitlines()) <= max(room, 0) and all(len(kind) <= _MOST_ALIKE for kind in kinds):
        return whole
    ends = [f" ({len(kind) - 1:,} more like this.)" if kind[1:] else "" for kind in kinds]
    shown = [paragraph(kind[0] + end, label) for kind, end in zip(kinds, ends, strict=True)]
    for place in reversed(range(len(kinds))):
        if sum(text.count("\n") + 1 for text in shown) < room:
            break
        width = WIDTH - len(label + ends[place])
        shown[place] = label + textwrap.shorten(kinds[place][0], width, placeholder=" ...") + ends[place]
    shown = shown[: max(room - 1, 0)]
    start = " " * len(label) if shown else label
    return printable("\n".join([*shown, f"{start}--verbose gives all {len(messages):,} in full."]))


def least_room(messages: Sequence[str]) -> int:
    """The lines to keep free for messages that come later, with the blank line before them."""
    return min(len(messages) + 2, _KEPT_FREE) if messages else 0


def with_few_sites(message: str, sites: Collection[str]) -> str:
    """A message that starts with a long list of `sites`, with a few of them and a count."""
    if len(sites) <= _NAMED_SITES:
        return message
    name = f"(?:{'|'.join(map(re.escape, sorted(sites, key=len, reverse=True)))})"
    start = re.match(rf"{name}(?:(?:, | and ){name}){{{_NAMED_SITES},}}(?=: | \(each\): )", message)
    if start is None:
        return message
    names = re.findall(rf"(?:^|, | and )({name})", start[0])
    return listed(names, _NAMED_SITES) + message[start.end() :]


def _by_kind(messages: Sequence[str]) -> list[list[str]]:
    """By their words, since sites and stored results give only text. This decides nothing but the layout."""
    kinds: list[tuple[set[str], list[str]]] = []
    for message in messages:
        words = set(re.findall(r"\b[a-z]+\b", message))
        for first, kind in kinds:
            if len(words & first) >= _ALIKE * len(words | first):
                kind.append(message)
                break
        else:
            kinds.append((words, [message]))
    return [kind for _, kind in kinds]
