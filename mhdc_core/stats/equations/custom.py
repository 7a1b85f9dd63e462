"""A user's equation, with its every answer checked and its missing derivatives found numerically."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.errors import EstimationError, InputError
from mhdc_core.stats.equations import definition
from mhdc_core.stats.equations.base import Equation
from mhdc_core.stats.newton import NotFiniteError
from mhdc_core.stats.sample import Design, TargetCoordinates
from mhdc_core.stats.score import Point

_RELATIVE_STEP = 1e-5


class Custom(Equation):
    whitened = False

    def __init__(
        self, design: Design, coordinates: TargetCoordinates, given: definition.Equation, name: str
    ) -> None:
        super().__init__(design, coordinates)
        self._given, self._name, self._terms = given, name, design.terms
        self.moves = self._takes_parameters()
        listed = given.parameters or design.terms
        self._parameters = tuple(
            map(str, self._run("parameters", listed, design.terms) if callable(listed) else listed)
        )
        self.size, self.names = len(self._parameters), self._parameters
        if given.report is not None:
            # Only the names are wanted here, so any point will do.
            anywhere = np.random.default_rng(0).uniform(0.5, 1.5, self.size)
            self.names = tuple(map(str, self._run("report", given.report, anywhere, design.terms)))
        if not self.names:
            raise self._fault("has nothing to report", "Add a term to the formula.")
        self.to_formula_scale = np.eye(len(self.names))

    def source(self, y: Floats, z: Floats, point: Point) -> Floats:
        return self._finite("source", self._source(y, z, point.beta))

    def target(self, z: Floats, point: Point) -> Floats:
        return self._finite("target", self._target(z, point.beta))

    def expected(self, mean: Floats, spread: float, z: Floats, point: Point) -> Floats:
        # A prediction can fall outside the response's range. Any function of x is a valid stand-in.
        return np.nan_to_num(self._source(mean, z, point.beta), nan=0.0, posinf=0.0, neginf=0.0)

    def expected_jacobian(
        self, mean: Floats, spread: float, z: Floats, point: Point, weights: Floats
    ) -> Floats:
        def expected(beta: Floats) -> Floats:
            return self.expected(mean, spread, z, Point(beta, 0.0))

        return self._differentiate("source", expected, point.beta, weights)

    def offset(self, centre: float, z: Floats, point: Point) -> Floats:
        if self.moves:
            return np.zeros((len(z), self.size))
        return self.expected(np.full(len(z), centre), 0.0, z, point)

    def source_jacobian(self, y: Floats, z: Floats, point: Point, weights: Floats) -> Floats:
        if not self.moves:
            return np.zeros((self.size, self.size))
        if self._given.source_jacobian is None:
            return self._differentiate("source", lambda beta: self._source(y, z, beta), point.beta, weights)
        return self._supplied("source_jacobian", self._given.source_jacobian, weights, y, z, point.beta)

    def target_jacobian(self, z: Floats, point: Point, weights: Floats) -> Floats:
        if self._given.target_jacobian is None:
            return self._differentiate("target", lambda beta: self._target(z, beta), point.beta, weights)
        return self._supplied("target_jacobian", self._given.target_jacobian, weights, z, point.beta)

    def start(self, y: Floats, z: Floats, weights: Floats) -> Floats:
        if self._given.start is None:
            return np.zeros(self.size)
        return self._finite("start", self._array("start", self._given.start, (self.size,), y, z))

    def report(self, beta: Floats) -> tuple[Floats, Floats]:
        report = self._given.report
        if report is None:
            return super().report(beta)

        def values(at: Floats) -> Floats:
            return self._array(
                "report", lambda b: list(report(b, self._terms).values()), (len(self.names),), at
            )

        derivative = _differences(lambda at: values(at)[None], beta, np.ones(1))
        if not (np.isfinite(values(beta)).all() and np.isfinite(derivative).all()):
            raise EstimationError(f'the equation "{self._name}" has no finite `report` at its root')
        return values(beta), derivative

    def leading_term(self, direction: Floats) -> str:
        return f'{self._parameters[int(np.argmax(np.abs(direction)))]} of the equation "{self._name}"'

    def _takes_parameters(self) -> bool:
        for moves, count in ((True, 3), (False, 2)):
            try:
                inspect.signature(self._given.source).bind(*range(count))
            except (TypeError, ValueError):
                continue
            return moves
        raise self._fault("has a `source` that cannot be called", "It takes (y, z) or (y, z, beta).")

    def _source(self, y: Floats, z: Floats, beta: Floats) -> Floats:
        arguments = (y, z, beta) if self.moves else (y, z)
        return self._array("source", self._given.source, (len(z), self.size), *arguments)

    def _target(self, z: Floats, beta: Floats) -> Floats:
        if self._given.target is None:
            return np.zeros((len(z), self.size))
        return self._array("target", self._given.target, (len(z), self.size), z, beta)

    def _supplied(
        self, part: str, function: Callable[..., Any], weights: Floats, *arguments: Floats
    ) -> Floats:
        by_row = self._array(part, function, (len(weights), self.size, self.size), *arguments)
        return np.tensordot(weights, self._finite(part, by_row), axes=1)

    def _differentiate(
        self, part: str, values: Callable[[Floats], Floats], beta: Floats, weights: Floats
    ) -> Floats:
        return self._finite(part, _differences(values, beta, weights))

    def _run(self, part: str, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            with np.errstate(all="ignore"):
                return function(*map(_read_only, arguments))
        except Exception as error:
            said = f'The equation "{self._name}" raised {type(error).__name__} in `{part}`'
            raise InputError(
                f"{said}: {error}. Mend that function.", f"{said}. Mend that function."
            ) from error

    def _array(
        self, part: str, function: Callable[..., Any], shape: tuple[int, ...], *arguments: Floats
    ) -> Floats:
        values = self._run(part, lambda *given: np.asarray(function(*given), dtype=np.float64), *arguments)
        if values.shape == shape or (self.size == 1 and values.shape == shape[:1]):
            return np.asarray(values.reshape(shape))
        raise self._fault(
            f"returned shape {values.shape} from `{part}`, where {shape} was due",
            f"It has {self.size} parameters. If that is wrong, name them in `parameters`.",
        )

    def _finite(self, part: str, values: Floats) -> Floats:
        if not np.isfinite(values).all():
            raise NotFiniteError(
                f'The equation "{self._name}" returned NaN or infinity from `{part}`. Guard its logs and '
                "divisions, or give it a better `start`."
            )
        return values

    def _fault(self, what: str, way_out: str) -> InputError:
        return InputError(f'The equation "{self._name}" {what}. {way_out}')


def _read_only(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        argument = argument.view()
        argument.flags.writeable = False
    return argument


def _differences(values: Callable[[Floats], Floats], beta: Floats, weights: Floats) -> Floats:
    """The Jacobian of Σ weights_i values_i. By central differences.

    So that units do not matter, a step shrinks where the values bend and grows where rounding hides them.
    """
    centre = values(beta)
    size = np.abs(centre).mean(axis=0)
    columns = []
    for j in range(len(beta)):
        step = _RELATIVE_STEP * (abs(beta[j]) or 1.0)
        for _ in range(5):
            move = np.where(np.arange(len(beta)) == j, step, 0.0)
            high, low = values(beta + move), values(beta - move)
            slope = weights @ (high - low) / (2 * step)
            moved = np.abs(high - low).mean(axis=0)
            bent = np.abs(high - 2 * centre + low).mean(axis=0) - 1e-14 * size
            if not np.isfinite(moved).all() or (bent > 1e-3 * moved).any():
                step /= 100
            elif (moved < _RELATIVE_STEP / 100 * size).all() and (bent <= 1e-6 * moved).all():
                step *= 100
            else:
                break
        columns.append(slope)
    return np.column_stack(columns)
