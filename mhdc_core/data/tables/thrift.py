"""Thrift's compact protocol, in which a Parquet file describes itself."""

from collections.abc import Mapping
from typing import Any, BinaryIO

_TRUE, _FALSE, _BYTE, _SHORT, _INT, _LONG, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)


def _unsigned(stream: BinaryIO) -> int:
    value = 0
    for shift in range(0, 70, 7):
        byte = stream.read(1)[0]
        value |= (byte & 127) << shift
        if byte < 128:
            return value
    raise ValueError("an integer is too long")


def read_struct(stream: BinaryIO) -> dict[int, Any]:
    """Fields by their numbers. Data that end too soon raise IndexError."""
    fields, number = {}, 0
    while byte := stream.read(1)[0]:
        step, kind = divmod(byte, 16)
        number = number + step if step else _value(stream, _SHORT)
        fields[number] = kind == _TRUE if kind in (_TRUE, _FALSE) else _value(stream, kind)
    return fields


def _value(stream: BinaryIO, kind: int) -> Any:
    if kind in (_TRUE, _FALSE, _BYTE):
        return stream.read(1)[0]
    if kind in (_SHORT, _INT, _LONG):
        zigzag = _unsigned(stream)
        return (zigzag >> 1) ^ -(zigzag & 1)
    if kind == _DOUBLE:
        return bytes(stream.read(1)[0] for _ in range(8))
    if kind == _BINARY:
        return stream.read(min(_unsigned(stream), 1 << 28))
    if kind in (_LIST, _SET):
        size, item = divmod(stream.read(1)[0], 16)
        return [_value(stream, item) for _ in range(_unsigned(stream) if size == 15 else size)]
    if kind == _STRUCT:
        return read_struct(stream)
    raise ValueError("Parquet uses no such type")


class Int64(int):
    """An integer to be written as 64 bits, where a plain one is 32."""


def struct_bytes(fields: Mapping[int, Any]) -> bytes:
    """For rising numbers under 16, integers that are not negative, and lists of under 15 items."""
    written, last = b"", 0
    for number, value in fields.items():
        kind, data = _written(value)
        written, last = written + bytes([16 * (number - last) + kind]) + data, number
    return written + b"\0"


def _written(value: Any) -> tuple[int, bytes]:
    if isinstance(value, int):
        return _LONG if isinstance(value, Int64) else _INT, _unsigned_bytes(2 * value)
    if isinstance(value, bytes):
        return _BINARY, _unsigned_bytes(len(value)) + value
    if isinstance(value, list):
        kinds, items = zip(*map(_written, value), strict=True)
        return _LIST, bytes([16 * len(items) + kinds[0]]) + b"".join(items)
    return _STRUCT, struct_bytes(value)


def _unsigned_bytes(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _unsigned_bytes(value >> 7)
