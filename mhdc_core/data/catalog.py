"""The columns that a site offers."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Column:
    """A column that a site offers. `kind` is "number", "category", "identifier" or "constant"."""

    name: str
    kind: str


@dataclass(frozen=True)
class Catalog:
    """`arms` are those of the plan's treatment, at a source."""

    columns: tuple[Column, ...]
    arms: tuple[str, ...] = ()
