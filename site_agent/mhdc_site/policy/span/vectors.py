"""The vectors behind each kind of sum that a site gives of a study's rows."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mhdc_core.arrays import Flags, Floats, Ints
from mhdc_core.data.formula import nodes
from mhdc_core.data.rows import build_source, build_target, design_of
from mhdc_core.data.rows.parsed_plan import leaves_of, parse_plan
from mhdc_core.data.tables import Table
from mhdc_core.stats.sample import Design, Layout, Sample
from mhdc_core.study.plan import Plan
from mhdc_site.policy.span.basis import Arrays, Vector, keep_column, named

_Named: TypeAlias = tuple[str, NDArray[Any]]


@dataclass(frozen=True)
class StudyRows:
    """The rows that a study sums at a site. `places` are theirs in the span, once they are known."""

    sample: Sample
    design: Design
    layout: Layout
    places: Ints | None = None

    @staticmethod
    def build(
        table: Table,
        plan: Plan,
        as_target: bool,
        layout: Layout | None = None,
        left_out: tuple[int, ...] = (),
    ) -> "StudyRows":
        """Without the target's `layout`, a source goes by its own levels and knots."""
        plan = replace(plan, labelled=False)
        if as_target or layout is None:
            layout, sample = build_target(table, plan)
        if not as_target:
            sample = build_source(table, plan, layout, left_out)
        return StudyRows(sample, design_of(plan, layout), layout)

    def terms(self, arrays: Arrays, parts: Iterable[Flags] | None = None) -> list[Vector]:
        """The constant and Z, in each of the `parts` of the rows. They weigh the response and the rest."""
        columns = zip(self.design.terms, self.sample.terms.T, strict=True)
        return self._vectors(arrays, ["", *(self._column(arrays, *each) for each in columns)], parts)

    def response(self, arrays: Arrays, parts: Iterable[Flags] | None = None) -> list[Vector]:
        """The response, as the weight that it is in its products with other columns."""
        if self.sample.response is None:
            return []
        return self._vectors(
            arrays, [self._column(arrays, self.design.response, self.sample.response)], parts
        )

    def feature(self, arrays: Arrays, feature: int) -> list[Vector]:
        """A square counts with its root, so that the target's centre does not matter."""
        stored = len(self.layout.centre)
        root = feature if feature < stored else self.design.squared[feature - stored]
        values = self.sample.features.take(np.array([root]))[:, 0]
        values = values * self.layout.scale[root] + self.layout.centre[root]
        names = [self._column(arrays, self.design.features[root], values)]
        if root != feature and names[0]:
            names.append(self._column(arrays, f"{names[0]} squared", arrays[names[0]][self.places] ** 2))
        return self._vectors(arrays, names, None)

    def _column(self, arrays: Arrays, label: str, values: Floats) -> str:
        assert self.places is not None
        return keep_column(arrays, label, self.places, values)

    def _vectors(self, arrays: Arrays, columns: list[str], parts: Iterable[Flags] | None) -> list[Vector]:
        found = []
        for rows, weights in (
            self._whole if parts is None else (a for part in parts for a in self._arms(part))
        ):
            arrays |= {name: values for name, values in (rows, weights) if name and name not in arrays}
            found += [Vector(rows[0], weights[0], column) for column in dict.fromkeys(columns)]
        return found

    @cached_property
    def _whole(self) -> list[tuple[_Named, _Named]]:
        return list(self._arms(np.ones(len(self.sample.weights), dtype=bool)))

    def _arms(self, part: Flags) -> Iterator[tuple[_Named, _Named]]:
        """The places and the weights of these rows, in each arm if there are arms."""
        assert self.places is not None
        arm = self.sample.arm
        for chosen in [part] if arm is None else (part & (arm == each) for each in np.unique(arm[part])):
            places, weights = self.places[chosen].astype(np.int32), self.sample.weights[chosen]
            if np.ptp(weights) == 0:
                yield named(np.sort(places)), ("", weights[:0])
            else:
                order = np.argsort(places)
                yield named(places[order]), named(weights[order] / weights.max())


def response_mixes_columns(plan: Plan) -> bool:
    """Whether the response is more than a function of one cell of its row. Such a one can pick out rows."""
    response = parse_plan(plan).response
    return [steps for _, steps in leaves_of([response])] != [0] or nodes.reads_calendar(response)
