"""Sites' names, from their files' names."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from mhdc_core.data.tables.paths import is_pattern

_ENDINGS = re.compile(
    r"(?i)(\.(csv|tsv|tab|txt|dat|parquet|pq|xlsx|xlsm|xls|ods|gz|bz2|xz"
    r"|dta|z?sav|por|sas7bdat|xpt|rds|rda|rdata|sqlite3?|db))+$"
)
_WORD = re.compile(r"[^\s_.-]+")
_WILDCARDS = re.compile(r"[0-9]*(?:[*?]|\[[^]]+\])+[0-9]*")
_LONGEST = 40


def name_sites(paths: Sequence[Path]) -> list[str]:
    """What is left of each file's name without the words that all begin and end with. No two are alike."""
    paths = [path.absolute() for path in paths]
    stems = [_ENDINGS.sub("", path.name) or path.name for path in paths]
    stems = [
        _WILDCARDS.sub("", stem).strip("_-. ") if is_pattern(str(path)) else stem
        for stem, path in zip(stems, paths, strict=True)
    ]
    if len(set(stems)) == 1 and len({path.parent.name for path in paths}) > 1:
        stems = [path.parent.name for path in paths]
    names = [_tidy(name) for name in _distinctive(stems)]
    counts = Counter(name.casefold() for name in names)
    if len({path.parent for path in paths}) > 1:
        names = [
            _tidy(f"{path.parent.name}_{name}") if counts[name.casefold()] > 1 else name
            for path, name in zip(paths, names, strict=True)
        ]
    unique: dict[str, str] = {}
    for name in names:
        candidate, number = name, 1
        while candidate.casefold() in unique:
            number += 1
            candidate = f"{name}_{number}"
        unique[candidate.casefold()] = candidate
    return list(unique.values())


def _tidy(name: str) -> str:
    return "".join(letter if letter.isprintable() else "_" for letter in name)[:_LONGEST].strip() or "site"


def _distinctive(stems: Sequence[str]) -> list[str]:
    words = [list(_WORD.finditer(stem)) for stem in stems]
    fewest = min(map(len, words))
    if not fewest:
        return list(stems)

    def shared(place: int) -> bool:
        return len({each[place][0] for each in words}) == 1

    first, last = 0, -1
    while first < fewest - 1 and shared(first):
        first += 1
    while first - last < fewest and shared(last):
        last -= 1
    # site_1 is a better name than 1.
    if first and any(each[first][0].isdigit() for each in words):
        first -= 1
    whole = [stem[each[first].start() : each[last].end()] for stem, each in zip(stems, words, strict=True)]
    undated = [re.sub(r"([\s_.-]+\d{4,8}([_.-]\d\d){0,2})+$", "", name) for name in whole]
    return undated if len(set(undated)) == len(undated) else whole
