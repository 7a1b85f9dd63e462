"""Dataclasses to protobuf messages and back, led by their annotations and matched by name.

| Annotation              | Field                                             |
|-------------------------|---------------------------------------------------|
| bool, int, float, str   | bool, sint64, double, string                      |
| Floats, Ints, Flags     | the message of that name                          |
| a dataclass             | the message of that name                          |
| a union of dataclasses  | a message with one `oneof kind` of theirs         |
| X or None               | optional X                                        |
| tuple[X, ...]           | repeated X                                        |
| dict[K, V]              | repeated messages with the fields `key`, `value`  |
"""

import dataclasses
import functools
import math
import operator
import types
import typing
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from google.protobuf.message import DecodeError, Message

from mhdc_core.arrays import Flags, Floats, Ints
from mhdc_net.protocol import WireError, check_size

T = TypeVar("T")

_SCALARS: dict[Any, Callable[[Any], Any]] = {bool: bool, int: operator.index, float: float, str: str}
_ARRAYS: dict[Any, np.dtype[Any]] = {Floats: np.dtype("<f8"), Ints: np.dtype("<i8"), Flags: np.dtype(bool)}
_MOST_AXES = 4
# Two bytes on the wire can stand for a whole Python object, so each one counts towards the limit.
_OBJECT_BYTES = 256
# Classes and fields whose names in protos/, and so in sites' audit logs, are not their names here.
_WIRE_NAMES = {
    "TargetCoordinates": "Frame",
    "SiteSummary": "Census",
    "TargetMoments": "Goal",
    "MixtureComponent": "Claim",
    "DescribeSource": "Survey",
    "DescribeMoments": "DescribeGoal",
    "SetProjection": "Adopt",
    "coordinates": "frame",
    "summary": "census",
    "target_moments": "goal",
    "components": "claims",
    "relaxation": "rung",
}


def wire_name(name: str) -> str:
    return _WIRE_NAMES.get(name, name)


@functools.cache
def fields_of(kind: type) -> dict[str, Any]:
    """A dataclass's annotations, by field."""
    hints = typing.get_type_hints(kind)
    return {field.name: hints[field.name] for field in dataclasses.fields(kind)}


def members_of(hint: Any) -> tuple[Any, ...]:
    """The alternatives of a union, or the annotation alone."""
    return typing.get_args(hint) if typing.get_origin(hint) in (typing.Union, types.UnionType) else (hint,)


@functools.cache
def without_none(hint: Any) -> Any:
    return functools.reduce(operator.or_, (m for m in members_of(hint) if m is not types.NoneType))


def encode(value: Any, schema: type[Message]) -> bytes:
    """Serialise a dataclass as `schema`. Equal values give equal bytes."""
    message = schema()
    _write(message, type(value), value)
    check_size(message.ByteSize())
    return message.SerializeToString(deterministic=True)


def decode(payload: bytes, kind: type[T], schema: type[Message]) -> T:
    """Read what `encode` wrote, trusting none of it. Arrays come back C-contiguous and writable."""
    check_size(len(payload))
    try:
        message = schema.FromString(payload)
    except (DecodeError, UnicodeDecodeError):
        raise WireError(f"it is not a well-formed {kind.__name__}") from None
    return typing.cast(T, _Reader().read(message, kind, kind.__name__))


def _write(message: Any, hint: Any, value: Any) -> None:
    message.SetInParent()
    if hint in _ARRAYS:
        array = np.asarray(value).astype(_ARRAYS[hint], casting="safe", copy=False)
        message.shape.extend(array.shape)
        message.data = (np.packbits(array.ravel()) if hint == Flags else array).tobytes()
    elif len(members_of(hint)) > 1:
        names = {field.message_type.name: field.name for field in message.DESCRIPTOR.fields}
        _write(getattr(message, names[wire_name(type(value).__name__)]), type(value), value)
    else:
        for name, field_hint in fields_of(hint).items():
            try:
                _write_field(message, wire_name(name), field_hint, getattr(value, name))
            except (TypeError, ValueError):
                # The cause would quote the value.
                raise WireError(f"{hint.__name__}.{name} does not fit its type") from None


def _write_field(message: Any, name: str, hint: Any, value: Any) -> None:
    if value is None:
        if types.NoneType not in members_of(hint):
            raise TypeError
        return
    hint = without_none(hint)
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if hint in _SCALARS:
        setattr(message, name, _SCALARS[hint](value))
    elif origin is tuple and arguments[0] in _SCALARS:
        getattr(message, name).extend(map(_SCALARS[arguments[0]], value))
    elif origin is tuple:
        for item in value:
            _write(getattr(message, name).add(), arguments[0], item)
    elif origin is dict:
        for key, item in value.items():
            entry = getattr(message, name).add()
            _write_field(entry, "key", arguments[0], key)
            _write_field(entry, "value", arguments[1], item)
    else:
        _write(getattr(message, name), hint, value)


class _Reader:
    """Decodes one payload, counting the memory that it is about to take. `place` names a field in errors."""

    def __init__(self) -> None:
        self._size = 0

    def read(self, raw: Any, hint: Any, place: str) -> Any:
        if hint in _SCALARS:
            if hint is float and not math.isfinite(raw):
                raise WireError(f"{place} is not finite")
            return raw
        if hint in _ARRAYS:
            return self._array(raw, hint, place)
        if len(members := members_of(hint)) > 1:
            chosen = raw.WhichOneof("kind")
            if chosen is None:
                raise WireError(f"{place} holds a message of an unknown kind")
            raw = getattr(raw, chosen)
            hint = next(member for member in members if wire_name(member.__name__) == raw.DESCRIPTOR.name)
        fields = fields_of(hint)
        self._reserve(_OBJECT_BYTES * len(fields))
        return hint(
            **{
                name: self._field(raw, wire_name(name), fields[name], f"{hint.__name__}.{name}")
                for name in fields
            }
        )

    def _field(self, message: Any, name: str, hint: Any, place: str) -> Any:
        raw = getattr(message, name)
        origin, arguments = typing.get_origin(hint), typing.get_args(hint)
        if origin is tuple:
            self._reserve(_OBJECT_BYTES * len(raw))
            return tuple(self.read(item, arguments[0], place) for item in raw)
        if origin is dict:
            self._reserve(_OBJECT_BYTES * len(raw))
            return {entry.key: self._field(entry, "value", arguments[1], place) for entry in raw}
        if hint in _SCALARS or message.HasField(name):
            return self.read(raw, without_none(hint), place)
        if types.NoneType not in members_of(hint):
            raise WireError(f"{place} is missing")
        return None

    def _array(self, raw: Any, hint: Any, place: str) -> Any:
        if len(raw.shape) > _MOST_AXES:
            raise WireError(f"{place} has more than {_MOST_AXES} axes")
        dtype, shape, data = _ARRAYS[hint], tuple(raw.shape), raw.data
        # An empty array with one vast axis costs nothing here, but would as soon as it was summed.
        self._reserve(math.prod(max(length, 1) for length in shape) * dtype.itemsize)
        count = math.prod(shape)
        if len(data) != ((count + 7) // 8 if hint == Flags else count * dtype.itemsize):
            raise WireError(f"{place} has {len(data)} bytes, which does not fit its shape {shape}")
        if hint == Flags:
            return np.unpackbits(np.frombuffer(data, np.uint8), count=count).view(bool).reshape(shape)
        array = np.frombuffer(data, dtype).astype(dtype.type).reshape(shape)
        if hint == Floats and not np.isfinite(array).all():
            raise WireError(f"{place} is not finite")
        return array

    def _reserve(self, size: int) -> None:
        self._size += size
        check_size(self._size)
