"""The columns that a site offers."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Column:
    """A column that a site offers. `kind` is "number", "category", "identifier" or "constant"."""

    name: str
    kind: str


@dataclass(frozen=True)
class Catalog:
    columns: tuple[Column, ...]
