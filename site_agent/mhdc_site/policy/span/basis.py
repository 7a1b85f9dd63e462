"""The span of the vectors a behind released sums Σ a_i y_i, kept as how each vector is made.

A vector is a column on some rows, times their weights. Rows, weights and columns are stored once and shared.
With the independent vectors as the columns of B, the span's orthonormal basis is Q = BT. Only the triangular
T and each row's leverage Σ_k Q_ik² are kept, so memory does not grow with rows times vectors.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mhdc_core.arrays import Flags, Floats, Ints

# All that the guard knows, by name. An array is replaced and never written to, so a shallow copy is a draft.
Arrays: TypeAlias = dict[str, NDArray[Any]]

# A vector that keeps less than this part of its length lies in the span.
_SPANNED = 1e-8
# One that keeps less than this has lost digits to cancellation, and is projected again.
_SHORT = 1e-2
# A direction whose coefficients pass this is stored as a column of its own, so that rounding cannot build up.
_LARGEST_COEFFICIENT = 1e5
_CELLS = 1 << 22
_COLUMNS_TRIED = 4


class Vector(NamedTuple):
    """Names in `Arrays`. An empty name stands for ones."""

    rows: str
    weights: str
    column: str


def digest(value: bytes | NDArray[Any]) -> str:
    return hashlib.sha256(value if isinstance(value, bytes) else value.tobytes()).hexdigest()[:16]


def named(values: NDArray[Any]) -> tuple[str, NDArray[Any]]:
    return f"array/{digest(values)}", values


def keep_array(arrays: Arrays, values: NDArray[Any]) -> str:
    name = named(values)[0]
    arrays.setdefault(name, values)
    return name


def padded(values: NDArray[Any], length: int, fill: float = 0) -> NDArray[Any]:
    """A copy of at least that length."""
    return np.concatenate([values, np.full(max(length - len(values), 0), fill, values.dtype)])


def keep_column(arrays: Arrays, label: str, rows: Ints, values: Floats) -> str:
    """The name of a stored column that is a + b · `values` on these rows, with b ≠ 0. Empty for a constant.

    Every sum comes with that of the constant, so a and b do not change the span, and one column serves
    whatever the target's centres and scales. It is NaN in rows that no study has used, until one does.
    """
    if np.ptp(values) == 0:
        return ""
    prefix, count, length = f"column/{digest(label.encode())}/", 0, int(rows.max()) + 1
    while f"{prefix}{count}" in arrays:
        count += 1
    for name in (f"{prefix}{k}" for k in reversed(range(count)[-_COLUMNS_TRIED:])):
        column = arrays[name] if len(arrays[name]) >= length else padded(arrays[name], length, np.nan)
        stored = column[rows]
        known = ~np.isnan(stored)
        # With no row in common any map will do, and the first study's is the likeliest to suit later ones.
        mapped = _mapped_onto(values, stored, known) if known.any() else values - arrays[f"{name}/centre"]
        if mapped is not None:
            if not known.all():
                arrays[name] = column = column.copy()
                column[rows[~known]] = mapped[~known]
            return name
    name, centre = f"{prefix}{count}", values.mean(keepdims=True)
    arrays[name], arrays[f"{name}/centre"] = np.full(length, np.nan), centre
    arrays[name][rows] = values - centre
    return name


def _mapped_onto(values: Floats, stored: Floats, known: Flags) -> Floats | None:
    """The a + b · `values` that agrees with `stored` where that is `known`, if there is one."""
    new, old = (values, stored) if known.all() else (values[known], stored[known])
    centre, level = new.mean(), old.mean()
    new, old = new - centre, old - level
    slope = (new @ old) / (new @ new) if np.ptp(new) else 1.0
    if not slope or np.linalg.norm(old - slope * new) > _SPANNED / 100 * np.linalg.norm(old):
        return None
    return np.asarray(level + slope * (values - centre))


class Span:
    """The span that `arrays` hold, over every row that has a place. Its methods change `arrays`."""

    def __init__(self, arrays: Arrays) -> None:
        self._arrays, self._prefix, self._length = arrays, "span/", len(arrays.get("rows/places", ()))
        self._factors: list[Floats] = []
        self._vectors: list[Vector] = []
        while (step := f"{self._prefix}{len(self._factors)}") in arrays:
            self._factors.append(arrays[step])
            self._vectors += map(Vector._make, arrays[f"{step}/vectors"].tolist())

    @property
    def size(self) -> int:
        return len(self._vectors)

    @property
    def leverage(self) -> Floats:
        return padded(self._get("leverage"), self._length)

    def ceiling(self, limit: float, share: float = 1.0) -> Floats:
        """How high more sums may take each row: to the limit, or half-way to one from where it was accepted.

        With a `share`, to that part of the way, or else through a fiftieth of the room that it has left.
        """
        accepted, leverage = padded(self._get("accepted"), self._length), self.leverage
        ceiling = np.maximum(np.where(accepted > limit, (1 + accepted) / 2, limit), leverage)
        return np.maximum(share * ceiling, leverage + (ceiling - leverage) / 50) + 1e-6

    def accept(self, rows: Flags) -> None:
        """Let these rows stand where they are."""
        accepted = padded(self._get("accepted"), self._length)
        self._arrays[f"{self._prefix}accepted"] = np.where(rows, self.leverage, accepted)

    def unseen(self, vectors: Iterable[Vector]) -> list[Vector]:
        seen = set(self._get("seen").tolist())
        return [vector for vector in dict.fromkeys(vectors) if _mark(vector) not in seen]

    def add(self, vectors: Iterable[Vector]) -> None:
        if waiting := self.unseen(vectors):
            marks = [*self._get("seen").tolist(), *map(_mark, waiting)]
            self._arrays[f"{self._prefix}seen"] = np.array(marks, np.uint64)
        while waiting:
            width = max(_CELLS // self._length, 8)
            waiting[:width] = self._add_some(waiting[:width])

    def fitting(self, groups: Sequence[Sequence[Vector]], limit: float, share: float) -> Flags:
        """Which groups of vectors, taken in order, lift no row past its ceiling. None is added."""
        room, fits = self.ceiling(limit, share) - self.leverage, np.ones(len(groups), dtype=bool)
        places = {vector: j for j, vector in enumerate(self.unseen(each for g in groups for each in g))}
        if not places:
            return fits
        residuals = self._residuals(list(places))[0]
        for k, group in enumerate(groups):
            if own := [places[vector] for vector in group if vector in places]:
                directions, sizes, _ = np.linalg.svd(residuals[:, own], full_matrices=False)
                directions = directions[:, sizes > _SPANNED]
                added = (directions**2).sum(axis=1)
                fits[k] = (added <= room).all()
                if fits[k]:
                    room -= added
                    residuals -= directions @ (directions.T @ residuals)
        return fits

    def _get(self, name: str) -> Floats:
        return self._arrays.get(f"{self._prefix}{name}", np.zeros(0))

    def _parts(self, vectors: Sequence[Vector], wanted: Flags) -> Iterator[tuple[Ints, list[int], Floats]]:
        """For each set of rows that the `wanted` vectors have: the rows, the vectors' places and values."""
        groups = defaultdict(list)
        for place in np.flatnonzero(wanted).tolist():
            groups[vectors[place][:2]].append(place)
        for (rows_name, weights), members in groups.items():
            rows = self._arrays[rows_name].astype(np.intp)
            width = max(_CELLS // 2 // len(rows), 1)
            for places in (members[start : start + width] for start in range(0, len(members), width)):
                values = np.ones((len(places), len(rows)))
                for out, place in zip(values, places, strict=True):
                    if name := vectors[place].column:
                        self._arrays[name].take(rows, out=out, mode="clip")
                if weights:
                    values *= self._arrays[weights]
                yield rows, places, values

    def _residuals(self, vectors: Sequence[Vector]) -> tuple[Floats, Floats, Floats]:
        """V / lengths − BC, which is orthogonal to the span, then C and the lengths."""
        residuals, lengths = np.zeros((self._length, len(vectors))), np.ones(len(vectors))
        used = np.zeros(self._length, dtype=bool)
        for rows, places, values in self._parts(vectors, np.ones(len(vectors), dtype=bool)):
            lengths[places] = np.maximum(np.linalg.norm(values, axis=1), np.finfo(float).tiny)
            residuals[rows[:, None], places], used[rows] = values.T / lengths[places], True
        coefficients = self._project_out(residuals, used)
        sizes = _lengths(residuals)
        if len(again := np.flatnonzero((sizes > _SPANNED) & (sizes < _SHORT))):
            short = residuals.take(again, axis=1)
            coefficients[:, again] += self._project_out(short, np.ones_like(used))
            residuals[:, again] = short
        return residuals, coefficients, lengths

    def _project_out(self, columns: Floats, used: Flags) -> Floats:
        """Take BC from the columns, which are zero outside the `used` rows, and give C = TT'B' columns."""
        products, coefficients = np.zeros((2, self.size, columns.shape[1]))
        meets = {name: used[self._arrays[name]].any() for name in {each.rows for each in self._vectors}}
        wanted = np.array([meets[vector.rows] for vector in self._vectors], dtype=bool)
        for rows, places, values in self._parts(self._vectors, wanted):
            products[places] = values @ columns.take(rows, axis=0)
        for factor in self._factors:
            coefficients[: len(factor)] += factor @ (factor.T @ products[: len(factor)])
        coefficients[np.abs(coefficients).max(axis=1) * self._get("lengths") < 1e-15] = 0
        for rows, places, values in self._parts(self._vectors, np.asarray(coefficients.any(axis=1))):
            columns[rows] -= values.T @ coefficients[places]
        return coefficients

    def _add_some(self, vectors: list[Vector]) -> list[Vector]:
        """Add those that are well apart from each other, and give back any others that are still outside."""
        residuals, coefficients, lengths = self._residuals(vectors)
        gram = residuals.T @ residuals
        sizes = np.sqrt(np.diag(gram))
        if not len(live := np.flatnonzero(sizes > _SPANNED)):
            return []
        gram = gram[np.ix_(live, live)] / np.outer(sizes[live], sizes[live])
        triangle, pivots = _pivoted_cholesky(gram)
        chosen, rest = live[pivots], np.delete(live, pivots)
        whitening = np.zeros((len(vectors), len(chosen)))
        whitening[chosen] = np.linalg.inv(triangle) / sizes[chosen, None]
        basis, left = residuals @ whitening, residuals[:, rest]
        del residuals
        factor = np.vstack([-coefficients @ whitening, whitening[chosen] / lengths[chosen, None]])
        self._append([vectors[j] for j in chosen], lengths[chosen], factor, basis)
        left -= basis @ (basis.T @ left)
        return [vectors[j] for j in rest[_lengths(left) > _SPANNED]]

    def _append(self, vectors: list[Vector], lengths: Floats, factor: Floats, basis: Floats) -> None:
        """`basis` is the new directions, which are the span's vectors, with these, times `factor`."""
        arrays, step = self._arrays, f"{self._prefix}{len(self._factors)}"
        lengths = np.concatenate([self._get("lengths"), lengths])
        unsteady = np.flatnonzero(np.abs(factor * lengths[:, None]).max(axis=0) > _LARGEST_COEFFICIENT)
        factor[:, unsteady] = 0
        factor = np.vstack([factor, np.eye(factor.shape[1])[unsteady]])
        for j in unsteady:
            rows = np.flatnonzero(basis[:, j]).astype(np.int32)
            vectors.append(Vector(keep_array(arrays, rows), keep_array(arrays, basis[rows, j]), ""))
        arrays[step], arrays[f"{step}/vectors"] = factor, np.array(vectors)
        arrays[f"{self._prefix}lengths"] = np.concatenate([lengths, np.ones(len(unsteady))])
        arrays[f"{self._prefix}leverage"] = self.leverage + _lengths(basis.T) ** 2
        self._factors.append(factor)
        self._vectors += vectors


def _pivoted_cholesky(gram: Floats) -> tuple[Floats, list[int]]:
    """The upper factor on the columns that stand well apart, and their places, longest remainder first.

    SciPy has this, but would load a second BLAS into the agent, outside its limit of one thread.
    """
    rows, left = np.zeros_like(gram), np.diag(gram).copy()
    pivots: list[int] = []
    while left[best := int(left.argmax())] > _SHORT**2:
        done = rows[: len(pivots)]
        rows[len(pivots)] = row = (gram[best] - done[:, best] @ done) / np.sqrt(left[best])
        left -= row**2
        pivots.append(best)
    return np.triu(rows[: len(pivots), pivots]), pivots


def _lengths(columns: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("ij,ij->j", columns, columns)))


def _mark(vector: Vector) -> int:
    return int(digest(" ".join(vector).encode()), 16)
