"""Thrift's compact protocol, in which a Parquet file states its sizes. polars does not show them."""

import io
from typing import Any

_TRUE, _FALSE, _BYTE, _SHORT, _INT, _LONG, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)


def _unsigned(stream: io.BytesIO) -> int:
    value = 0
    for shift in range(0, 70, 7):
        byte = stream.read(1)[0]
        value |= (byte & 127) << shift
        if byte < 128:
            return value
    raise ValueError("an integer is too long")


def read_struct(stream: io.BytesIO) -> dict[int, Any]:
    """Fields by their numbers. Data that end too soon raise IndexError."""
    fields, number = {}, 0
    while byte := stream.read(1)[0]:
        step, kind = divmod(byte, 16)
        number = number + step if step else _value(stream, _SHORT)
        fields[number] = kind == _TRUE if kind in (_TRUE, _FALSE) else _value(stream, kind)
    return fields


def _value(stream: io.BytesIO, kind: int) -> Any:
    if kind in (_TRUE, _FALSE, _BYTE):
        return stream.read(1)[0]
    if kind in (_SHORT, _INT, _LONG):
        zigzag = _unsigned(stream)
        return (zigzag >> 1) ^ -(zigzag & 1)
    if kind == _DOUBLE:
        return bytes(stream.read(1)[0] for _ in range(8))
    if kind == _BINARY:
        return stream.read(min(_unsigned(stream), 1 << 31))
    if kind in (_LIST, _SET):
        size, item = divmod(stream.read(1)[0], 16)
        return [_value(stream, item) for _ in range(_unsigned(stream) if size == 15 else size)]
    if kind == _STRUCT:
        return read_struct(stream)
    raise ValueError("Parquet uses no such type")
