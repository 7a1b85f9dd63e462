"""One table of a study file, read key by key, with a message for whatever is wrong in it."""

import math
import os
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime, time
from numbers import Integral, Real
from typing import Any, NoReturn

import numpy as np
from msgspec import Struct

from mhdc_core.data.formula import limits
from mhdc_core.data.formula.nodes import number_text
from mhdc_core.data.tables.paths import MOST_FILES, Paths
from mhdc_core.errors import InputError
from mhdc_core.wording import excerpt, listing, suggestion


class Key:
    """One key of a table. `read(section, name, *limits, **options)` checks its value and returns it.

    fills: the field that takes the value, if not the key's namesake; or several, for a tuple of values.
    write: from those fields' values back to the key's.
    """

    def __init__(
        self,
        read: Callable[..., Any],
        *limits: object,
        fills: str | tuple[str, ...] = (),
        write: Callable[..., object] = lambda value: value,
        **options: object,
    ) -> None:
        self.read: Callable[[Section, str], Any] = lambda table, name: read(table, name, *limits, **options)
        self.fields, self.write = (fills,) if isinstance(fills, str) else fills, write


class Section:
    """`title` is as in "[time]", or empty at the top. A key whose value is None counts as absent.

    `elsewhere` names the table of each key that is known, but not here.
    """

    def __init__(
        self, title: str, values: object, keys: Sequence[str], elsewhere: Mapping[str, str] | None = None
    ) -> None:
        self.title = title
        if values is not None and not isinstance(values, Mapping):
            raise InputError(f"{title or 'A study'} must be a table, with keys from {listing(keys)}.")
        known = set(keys)
        for key in map(str, values or ()):
            if key not in known:
                hint = f" It belongs {elsewhere[key]}." if elsewhere and key in elsewhere else ""
                raise InputError(
                    f"{title or 'The study'} has an unknown key {excerpt(key)}."
                    f"{hint or suggestion(key, keys)} The keys there are {listing(keys)}."
                )
        self._values = {key: value for key, value in (values or {}).items() if value is not None}

    @staticmethod
    def of_columns(title: str, values: object, example: str) -> "Section":
        """A table whose keys are the names of columns."""
        if values is not None and not (
            isinstance(values, Mapping) and all(isinstance(k, str) for k in values)
        ):
            raise InputError(f"{title} must be a table with a line for each column, such as {example}.")
        for key, value in (values or {}).items():
            if isinstance(value, Mapping) and value:
                whole = excerpt(f"{key}.{next(iter(value))}")
                raise InputError(f"{title} takes a name with a dot in quotes, as in {whole}.")
        return Section(title, values, list(values or ()))

    def read(self, keys: Mapping[str, Key | None]) -> dict[str, Any]:
        """The fields that these keys fill. An absent key fills none, so that the field's default holds."""
        fields: dict[str, Any] = {}
        for name, key in keys.items():
            if key is not None and name in self._values:
                value = key.read(self, name)
                fields.update(
                    zip(key.fields or [name], value if len(key.fields) > 1 else [value], strict=True)
                )
        return fields

    def names(self) -> list[str]:
        return sorted(self._values)

    def get(self, key: str) -> object:
        return self._values.get(key)

    def name(self, key: str) -> str:
        return f"{self.title} {key}".strip()

    def refuse(self, key: str, expected: str) -> NoReturn:
        value = self.get(key)
        shown = excerpt(value) if isinstance(value, str) else excerpt(str(value))[1:-1]
        raise InputError(f"{self.name(key)} must be {expected}, not {shown}.")

    def text(self, key: str) -> str | None:
        value = self.get(key)
        if isinstance(value, os.PathLike):
            value = os.fspath(value)
        if value is not None and (not isinstance(value, str) or not value.strip() or "\0" in value):
            self.refuse(key, "some text in quotes")
        return None if value is None else str(value)

    def paths(self, key: str, locate: Callable[[str], str] = str) -> Paths:
        """A file or a pattern, or a list of them. It is empty if the key is absent."""
        if not isinstance(value := self.get(key), list | tuple):
            return "" if value is None else locate(str(self.text(key)))
        if not 0 < len(value) <= MOST_FILES or not is_paths(value):
            self.refuse(
                key, f"a file's name or a pattern in quotes, or a list of 1 to {MOST_FILES:,} of them"
            )
        return tuple(locate(str(Section(self.title, {key: each}, [key]).text(key))) for each in value)

    def frame(self, key: str) -> object | None:
        """The data frame that is given in place of a file's name, if one is."""
        return value if hasattr(value := self.get(key), "columns") else None

    def _items(self, key: str) -> list[object]:
        """The key's list. A single value counts as a list of one."""
        value = self.get(key)
        if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping):
            return list(value)
        return [] if value is None else [value]

    def texts(self, key: str) -> tuple[str, ...]:
        items = self._items(key)
        if not all(isinstance(item, str) and item.strip() for item in items):
            self.refuse(key, "a list of texts in quotes")
        return tuple(map(str, items))

    def cell(self, key: str) -> str | None:
        """A value of a column: text, or a number as a cell would spell it."""
        value = self.get(key)
        return _spelling(value) if isinstance(value, Real) else self.text(key)

    def cells(self, key: str) -> tuple[str, ...]:
        items = self._items(key)
        if len(items) > limits.VALUES or not all(isinstance(item, str | Real | np.bool_) for item in items):
            self.refuse(key, f"a list of at most {limits.VALUES:,} numbers or texts in quotes")
        return tuple(map(_spelling, items))

    def _among(self, key: str, value: str, options: Sequence[str]) -> str:
        if (plain := unicodedata.normalize("NFKC", value).strip().casefold()) not in options:
            raise InputError(
                f"{self.name(key)} cannot be {excerpt(value)}.{suggestion(value, options)} "
                f"Choose from {listing(options)}."
            )
        return plain

    def choice(self, key: str, options: Sequence[str]) -> str | None:
        value = self.text(key)
        return None if value is None else self._among(key, value, options)

    def choices(self, key: str, options: Sequence[str]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self._among(key, value, options) for value in self.texts(key)))

    def flag(self, key: str) -> bool:
        value = self._values.get(key, False)
        if not isinstance(value, bool | np.bool_):
            self.refuse(key, "true or false")
        return bool(value)

    def integer(self, key: str, lowest: int, highest: int) -> int | None:
        value = self.get(key)
        whole = _whole(value)
        if value is not None and (whole is None or not lowest <= whole <= highest):
            self.refuse(key, f"a whole number from {lowest:,} to {highest:,}")
        return whole

    def integers(self, key: str, lowest: int, highest: int) -> tuple[int, ...]:
        items = self._items(key)
        valid = [whole for whole in map(_whole, items) if whole is not None and lowest <= whole <= highest]
        # A lone 3 might mean [3] or [1, 2, 3].
        if len(valid) < len(items) or _whole(self.get(key)) is not None:
            self.refuse(key, f"a list of whole numbers from {lowest:,} to {highest:,}")
        return tuple(valid)

    def number(
        self, key: str, lowest: float, highest: float = math.inf, strict: bool = False
    ) -> float | None:
        """A finite number within the bounds, which `strict` excludes."""
        value = self.get(key)
        if value is None:
            return None
        number = math.nan
        if isinstance(value, Real) and not isinstance(value, bool):
            with suppress(OverflowError):
                number = float(value)
        if not lowest <= number <= highest or math.isinf(number) or (strict and number in (lowest, highest)):
            low, high = ("above", "below") if strict else ("of at least", "at most")
            upper = f" and {high} {highest:g}" if highest < math.inf else ""
            self.refuse(key, f"a number {low} {lowest:g}{upper}")
        return number

    def day(self, key: str) -> str | None:
        """An ISO date."""
        value = self.get(key)
        if value is None:
            return None
        try:
            moment = datetime.fromisoformat(value.isoformat() if isinstance(value, date) else str(value))
        except ValueError:
            moment = None
        if moment is None or moment.time() != time():
            self.refuse(key, "a whole day, such as 2014-03-01")
        return moment.date().isoformat()


def is_paths(value: object) -> bool:
    """Whether it is a path, or a list of nothing else."""
    return all(
        isinstance(each, str | os.PathLike)
        for each in (value if isinstance(value, list | tuple) else [value])
    )


def write_keys(keys: Mapping[str, Key | None], record: Any) -> dict[str, Any]:
    """The keys that would fill a dataclass or struct as it is, in the order of its fields."""
    # Of two keys for one field, the later is written.
    by_field = {(key.fields or (name,))[0]: (name, key) for name, key in keys.items() if key}
    written = {}
    for field in record.__struct_fields__ if isinstance(record, Struct) else vars(record):
        if field in by_field and getattr(record, field) is not None:
            name, key = by_field[field]
            written[name] = key.write(*(getattr(record, each) for each in key.fields or [field]))
    return stated(written)


def stated(values: Mapping[str, Any]) -> dict[str, Any]:
    """The entries that are neither None nor empty, with tuples as lists."""
    listed = {key: list(value) if isinstance(value, tuple) else value for key, value in values.items()}
    return {key: value for key, value in listed.items() if value not in (None, [], {})}


def _spelling(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    if isinstance(value, float | np.floating) and math.isfinite(value):
        return number_text(float(str(value)))
    return str(value).strip()


def _whole(value: object) -> int | None:
    if isinstance(value, str) and value.isdecimal() and len(value) < 20:
        return int(value)
    return int(value) if isinstance(value, Integral) and not isinstance(value, bool) else None
