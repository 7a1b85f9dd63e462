"""Rows' leverages in the span of the vectors a behind released sums Σ a_i y_i.

A leverage of one means that some combination of the sums is that row's y.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mhdc_core.arrays import Flags, Floats, Ints
from mhdc_core.stats.features import Features

# What a site's default policy allows, over all studies.
LIMIT = 0.5
# A column that keeps less than this part of its sum of squares lies in the span of the others.
_SPANNED = 1e-10
# A direction with less than this part of the longest one's length is rounding, as for a site's guard.
_FAINTEST = 1e-8
_CELLS = 1 << 20


def ceiling(leverage: Floats, limit: float) -> Floats:
    """How high further sums may take each row: to `limit`, or half-way from where it is to `LIMIT`.

    A row that is already past `LIMIT` needs a steward's approval in any case, and may go half-way to one.
    """
    return np.maximum(limit, (leverage + np.where(leverage < LIMIT, LIMIT, 1 + 1e-6)) / 2)


def whitening_of(gram: Floats, sizes: Floats) -> Floats:
    """W with W'GW = I. `sizes` are the columns' sums of squares before anything was projected out."""
    scale = np.divide(1, np.sqrt(sizes), out=np.zeros(len(sizes)), where=sizes > 0)
    values, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
    kept = values > _SPANNED
    return np.asarray(scale[:, None] * vectors[:, kept] / np.sqrt(values[kept]))


@dataclass(frozen=True)
class Span:
    """The span of `columns` (n × q) times the rows' `weights`, to which features may be added.

    A row that stands for several has the weight of them all, and the leverage of one.
    """

    columns: Floats
    weights: Floats
    repeats: Floats

    @cached_property
    def scale(self) -> Floats:
        return np.asarray(self.weights / self.weights.max() / np.sqrt(self.repeats))

    @cached_property
    def basis(self) -> Floats:
        scaled = self.columns * self.scale[:, None]
        gram = scaled.T @ scaled
        return np.asarray(scaled @ whitening_of(gram, np.diag(gram)))

    @cached_property
    def leverage(self) -> Floats:
        return np.asarray(np.einsum("ij,ij->i", self.basis, self.basis) / self.repeats)

    def chunks(self, features: Features, index: Ints) -> Iterator[tuple[slice, Floats]]:
        """Runs of rows of the weighted features."""
        few = len(index) * len(self.scale) <= _CELLS
        for rows, block in [(slice(None), features.take(index))] if few else features.blocks():
            yield rows, (block if few else block[:, index]) * self.scale[rows, None]

    def fit_singly(self, features: Features, index: Ints, limit: float) -> Flags:
        """Whether each feature at `index`, added alone, leaves every row under its ceiling."""
        slopes, sizes = np.zeros((self.basis.shape[1], len(index))), np.zeros(len(index))
        for rows, block in self.chunks(features, index):
            slopes += self.basis[rows].T @ block
            sizes += np.einsum("ij,ij->j", block, block)
        room = (ceiling(self.leverage, limit) - self.leverage) * self.repeats
        needed, left = np.zeros(len(index)), sizes - (slopes**2).sum(axis=0)
        for rows, block in self.chunks(features, index):
            block -= self.basis[rows] @ slopes
            needed = np.maximum(needed, (block**2 / room[rows, None]).max(axis=0))
        return np.asarray((needed <= left) | (left <= _SPANNED * sizes))

    def fit_together(self, features: Features, index: Ints, ranks: Floats, limit: float) -> Flags:
        """A set of the features at `index` that leaves every row under its ceiling, and that none can join.

        They are added by `ranks`, lowest first, and within a rank the one that leaves the most room.
        """
        slopes, gram = np.zeros((self.basis.shape[1], len(index))), np.zeros((len(index), len(index)))
        for rows, block in self.chunks(features, index):
            slopes += self.basis[rows].T @ block
            gram += block.T @ block
        sizes, gram = np.diag(gram), gram - slopes.T @ slopes
        whitening = whitening_of(gram, sizes)
        room = (ceiling(self.leverage, limit) - self.leverage) * self.repeats
        # Only rows that all the features together expose can be exposed by some of them.
        exposed = []
        for rows, block in self.chunks(features, index):
            block -= self.basis[rows] @ slopes
            over = ((block @ whitening) ** 2).sum(axis=1) > room[rows]
            exposed.append(block[over] / np.sqrt(room[rows][over, None]))
        return _add_while_room(gram, sizes, np.vstack(exposed), ranks)


def _add_while_room(gram: Floats, sizes: Floats, rows: Floats, ranks: Floats) -> Flags:
    """Gram-Schmidt, one column at a time. `rows` are scaled so that each has room for a leverage of one."""
    kept, used = np.full(len(sizes), not len(rows)), np.zeros(len(rows))
    while not kept.all():
        kept |= np.diag(gram) <= _SPANNED * sizes
        waiting = np.flatnonzero(~kept)
        after = used[:, None] + rows[:, waiting] ** 2 / np.diag(gram)[waiting]
        # Rounding settles ties by the columns' order, whatever their units.
        worst = after.max(axis=0).round(7)
        best = np.lexsort((worst, ranks[waiting], worst > 1))[:1]
        if not (worst[best] <= 1).any():
            break
        j, used = waiting[best[0]], after[:, best[0]]
        slopes = gram[j] / gram[j, j]
        gram, rows = gram - np.outer(gram[j], slopes), rows - np.outer(rows[:, j], slopes)
        kept[j] = True
    return kept


def leverage_by_group(span: Span, group: Ints, features: Features, index: Ints) -> Floats:
    """In the span of `span`'s columns within each group, and of the features at `index` over all rows."""
    order = np.argsort(group, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(group[order])) + 1)
    rest = features.take(index)
    rest *= span.scale[:, None]
    sizes, leverage = np.einsum("ij,ij->j", rest, rest), np.zeros(len(group))
    for rows in members:
        # A spline's term can be tiny in all but one of a block's rows, which a Gram matrix would not show.
        own, singular, _ = np.linalg.svd(span.basis[rows], full_matrices=False)
        own = own[:, singular > _FAINTEST * singular[0]]
        leverage[rows] = np.einsum("ij,ij->i", own, own)
        part = rest[rows]
        rest[rows] = part - own @ (own.T @ part)
    whitening = whitening_of(rest.T @ rest, sizes)
    for rows in np.array_split(np.arange(len(rest)), 1 + rest.size // _CELLS):
        leverage[rows] += ((rest[rows] @ whitening) ** 2).sum(axis=1)
    return np.asarray(leverage / span.repeats)
