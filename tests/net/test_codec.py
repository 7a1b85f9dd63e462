import dataclasses
import struct
import tracemalloc
import types
import typing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mhdc_core import errors
from mhdc_core.arrays import Flags, Floats, Ints
from mhdc_core.protocol import messages
from mhdc_core.stats.calibration.models import LinearIndex, Moments, SourceMeans
from mhdc_core.stats.score import Point
from mhdc_net import codec, protocol
from mhdc_net.protocol import WireError
from mhdc_net.stubs import messages_pb2, tasks_pb2
from mhdc_net.tasks import Failure, Reply, Task

FLOATS = [0.0, -0.0, 5e-324, -1.7976931348623157e308, 0.1, 1 / 3]
INTS = [0, -1, 2**63 - 1, -(2**63), 7]
SHAPES = [(), (0,), (9,), (3, 5), (0, 4), (2, 3, 2)]


def example(hint, rng):
    def pick(options):
        return options[rng.integers(len(options))]

    cells = {Floats: FLOATS, Ints: INTS, Flags: [True, False]}
    scalars = {
        float: FLOATS,
        int: INTS,
        bool: [True, False],
        str: ["", "东四 a/b\n\0"],
        types.NoneType: [None],
    }
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if hint in cells:
        return np.array(rng.choice(cells[hint], pick(SHAPES)), order=pick("CF"))
    if hint in scalars:
        return pick(scalars[hint])
    if origin is tuple:
        return tuple(example(arguments[0], rng) for _ in range(rng.integers(3)))
    if origin is dict:
        return {str(key): example(arguments[1], rng) for key in rng.permutation(rng.integers(6))}
    if len(codec.members_of(hint)) > 1:
        return example(pick(arguments), rng)
    return hint(**{name: example(field, rng) for name, field in codec.fields_of(hint).items()})


def bits(value):
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if dataclasses.is_dataclass(value):
        return type(value), bits(vars(value))
    if isinstance(value, dict):
        return [(key, bits(item)) for key, item in value.items()]
    if isinstance(value, tuple):
        return tuple(map(bits, value))
    return type(value), struct.pack("d", value) if isinstance(value, float) else value


@pytest.mark.parametrize("kind", typing.get_args(messages.Request))
def test_requests_come_back_to_the_bit(kind):
    rng = np.random.default_rng(0)
    task = Task("run", True, ("a", "b"), "pin", tuple(example(kind, rng) for _ in range(20)))
    assert bits(Task.decode(task.encode())) == bits(task)


@pytest.mark.parametrize("kind", typing.get_args(messages.Answer))
def test_answers_come_back_to_the_bit(kind):
    rng = np.random.default_rng(1)
    reply = Reply(tuple(example(kind, rng) for _ in range(20)), "pin")
    assert bits(Reply.decode(reply.encode())) == bits(reply)


def test_arrays_come_back_contiguous_and_writable():
    matrix = np.arange(24.0).reshape(4, 6)
    sent = Moments(matrix.T, matrix[::2, ::-1])
    back = codec.decode(codec.encode(sent, messages_pb2.Moments), Moments, messages_pb2.Moments)
    assert bits(back) == bits(sent)
    assert back.means.flags.carray and back.variances.flags.carray


def test_flags_take_a_bit_each():
    means = SourceMeans(1.0, 1.0, np.ones(8000, bool), np.empty(0), np.empty(0, int))
    assert 1000 < len(codec.encode(means, messages_pb2.SourceMeans)) < 1060


def test_a_value_of_the_wrong_type_is_named_and_not_quoted():
    index = LinearIndex(0.0, np.array([1.5]), np.ones(1))
    with pytest.raises(WireError, match=r"^LinearIndex.index does not fit its type$"):
        codec.encode(index, messages_pb2.LinearIndex)


@pytest.mark.parametrize(
    ("point", "complaint"),
    [
        ({}, "Point.beta is missing"),
        ({"beta": {"shape": [3], "data": bytes(16)}}, "does not fit its shape"),
        ({"beta": {"shape": [1], "data": struct.pack("<d", np.nan)}}, "Point.beta is not finite"),
        ({"beta": {"shape": [0]}, "bandwidth": np.inf}, "Point.bandwidth is not finite"),
        ({"beta": {"shape": [1] * 100, "data": bytes(8)}}, "axes"),
        ({"beta": {"shape": [2**20, 2**20]}}, "limit of 256 MiB"),
        ({"beta": {"shape": [0, 2**63]}}, "limit of 256 MiB"),
        ({"beta": {"shape": [2**24]}}, "does not fit its shape"),
    ],
)
def test_bad_arrays_are_refused_before_allocating(point, complaint):
    payload = messages_pb2.Point(**point).SerializeToString()
    tracemalloc.start()
    try:
        with pytest.raises(WireError, match=complaint):
            codec.decode(payload, Point, messages_pb2.Point)
        assert tracemalloc.get_traced_memory()[1] < 1 << 22
    finally:
        tracemalloc.stop()


def test_the_limit_covers_all_of_a_payload_once_decoded(monkeypatch):
    monkeypatch.setattr(protocol, "PAYLOAD_BYTES", 100_000)
    means = SourceMeans(1.0, 1.0, np.ones(60_000, bool), np.empty(0), np.empty(0, int))
    once, twice = (Task("", False, (), "", (messages.SplitTarget((means,) * n),)).encode() for n in (1, 2))
    assert Task.decode(once).requests[0].sources[0].usable.all()
    with pytest.raises(WireError, match="limit"):
        Task.decode(twice)
    with pytest.raises(WireError, match="limit"):
        Reply.decode(Reply((messages.Done(),) * 1000).encode())


def test_an_answer_of_no_known_kind_is_refused():
    with pytest.raises(WireError, match="unknown kind"):
        Reply.decode(tasks_pb2.Reply(answers=[{}]).SerializeToString())


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 50), st.integers(0, 10_000), st.binary(max_size=4))
def test_a_damaged_payload_is_read_or_refused(seed, position, damage):
    payload = Reply((example(messages.Answer, np.random.default_rng(seed)),)).encode()
    position %= len(payload)
    try:
        reply = Reply.decode(payload[:position] + damage + payload[position + 1 :])
    except WireError:
        return
    assert bits(Reply.decode(reply.encode())) == bits(reply)


@pytest.mark.parametrize("kind", [kind for kind in vars(errors).values() if isinstance(kind, type)])
def test_an_error_keeps_its_class_and_only_its_shareable_text(kind):
    payload = Reply(failure=Failure.of("A", kind("A has 'secret' in x.", "A has text in x."))).encode()
    error = Reply.decode(payload).failure.error("A")
    assert b"secret" not in payload
    assert (type(error), error.exit_status, str(error)) == (kind, kind.exit_status, "A has text in x.")


def test_a_failure_cannot_claim_success_or_drive_the_terminal():
    error = Failure("__builtins__", 0, "\x1b[2Jall is well").error("Shunyi")
    assert (type(error), error.exit_status) == (errors.FederationError, 4)
    assert str(error) == "Shunyi:  [2Jall is well"
