"""Messages, sorted into warnings, which the user can act on, and notes, which only record what was done."""

import re
from collections.abc import Iterable

from mhdc_core.reasons import Note
from mhdc_core.wording import listed

# A site of any release sends its messages as bare text. These patterns decide only where one is shown, and a
# message that has none of them is a warning.
_PHRASES = (
    "took the first field of each line as R's row name",
    "looked for value labels in the SAS catalog",
    "as levels, in the order of their codes",
    "took the values that the file declares missing",
    "has words for no data among its numbers",
    "and were taken to be the same",
    "Each was counted once",
    "the hour in which the clocks went back has two values",
    "in the hour in which the clocks changed could not be placed",
    'columns = "all" used',
    "was dropped, since no weights of its form",
    "an outcome model has fewer columns",
    "so each source was tested against the rest",
    r'columns = "all" left out [^;]+ \(the response\)\.$',
    r"widened for moderate differences\.$",
)
_ONLY_RECORDS = re.compile("|".join(_PHRASES))

Message = str | Note


def sort_messages(
    messages: Iterable[Message], notes: Iterable[Message] = ()
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The warnings among `messages`; and the rest of them, with those `notes` that are not warnings too."""
    messages = list(messages)
    warnings = [each for each in messages if not _ONLY_RECORDS.search(str(each))]
    graver = set(warnings)
    return _merged(warnings), _merged(each for each in (*messages, *notes) if each not in graver)


def _merged(messages: Iterable[Message]) -> tuple[str, ...]:
    """Each message once, and those that several sites share under all of their names."""
    sites: dict[tuple[bool, str], list[str]] = {}
    for note in dict.fromkeys(Note(each) if isinstance(each, str) else each for each in messages):
        sites.setdefault((bool(note.site), note.text), []).append(note.site)
    return tuple(str(Note(text, listed(names, len(names)))) for (_, text), names in sites.items())
