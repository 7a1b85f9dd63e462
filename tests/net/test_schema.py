"""The .proto files and the dataclasses that they mirror say the same."""

import dataclasses
import types
import typing

import pytest

from mhdc_core.arrays import Flags, Floats, Ints
from mhdc_core.protocol import messages
from mhdc_net.codec import fields_of, members_of, wire_name, without_none
from mhdc_net.stubs import messages_pb2, tasks_pb2
from mhdc_net.tasks import Reply, Task

LEAVES = {bool: "bool", int: "sint64", float: "double", str: "string"}
LEAVES |= {Floats: "Floats", Ints: "Ints", Flags: "Flags"}
UNIONS = {messages.Request: "Request", messages.Answer: "Answer"}
ENTRIES = {dict[str, int]: "Count"}


def type_name(hint):
    if dataclasses.is_dataclass(hint):
        return wire_name(hint.__name__)
    return (LEAVES | UNIONS).get(hint, f"<{hint}, which the codec cannot carry>")


def wanted(hint):
    """The declaration that an annotation calls for, and the annotation of its items."""
    if types.NoneType in members_of(hint):
        return f"optional {type_name(without_none(hint))}", without_none(hint)
    if typing.get_origin(hint) is tuple and typing.get_args(hint)[1:] == (...,):
        return f"repeated {type_name(typing.get_args(hint)[0])}", typing.get_args(hint)[0]
    if hint in ENTRIES:
        return f"repeated {ENTRIES[hint]}", None
    return type_name(hint), hint


def declared(field):
    scalars = {getattr(field, name): name[5:].lower() for name in dir(field) if name.startswith("TYPE_")}
    name = field.message_type.name if field.message_type else scalars[field.type]
    if field.is_repeated if hasattr(field, "is_repeated") else field.label == field.LABEL_REPEATED:
        return f"repeated {name}"
    return f"optional {name}" if field.containing_oneof else name


def differences(hint, descriptor):
    if hint in UNIONS:
        ours = {wire_name(member.__name__): member for member in members_of(hint)}
        theirs = {
            field.message_type.name: field.message_type for field in descriptor.oneofs_by_name["kind"].fields
        }
        for name in ours.keys() ^ theirs.keys():
            yield f"{descriptor.name}: {name} is only in the {'union' if name in ours else 'proto'}"
        for name in ours.keys() & theirs.keys():
            yield from differences(ours[name], theirs[name])
    elif dataclasses.is_dataclass(hint):
        fields = {wire_name(name): annotation for name, annotation in fields_of(hint).items()}
        for name in set(descriptor.fields_by_name) - fields.keys():
            yield f"{descriptor.name}.{name} is only in the proto"
        for name, annotation in fields.items():
            declaration, item = wanted(annotation)
            field = descriptor.fields_by_name.get(name)
            if field is None or declared(field) != declaration:
                yield f"{descriptor.name}.{name} must be declared as `{declaration} {name}`"
            else:
                yield from differences(item, field.message_type)


@pytest.mark.parametrize(("kind", "schema"), [(Task, tasks_pb2.Task), (Reply, tasks_pb2.Reply)])
def test_every_dataclass_matches_its_proto(kind, schema):
    found = sorted(set(differences(kind, schema.DESCRIPTOR)))
    assert not found, "\n".join(["Edit protos/ and run protos/generate.sh:", *found])


def test_a_difference_is_reported_by_its_field():
    @dataclasses.dataclass
    class TargetMoments:
        mass: int
        means: Floats
        variances: Floats
        labels: tuple[str, ...]

    assert set(differences(TargetMoments, messages_pb2.Goal.DESCRIPTOR)) == {
        "Goal.size is only in the proto",
        "Goal.mass must be declared as `sint64 mass`",
        "Goal.variances must be declared as `Floats variances`",
        "Goal.labels must be declared as `repeated string labels`",
    }
