"""The protocol's messages, built on import from a descriptor set.

Generated code loads only with protobuf releases close to its generator's. A descriptor set loads with all.
The pool is private, so a program may also import stubs of its own for the same proto.
"""

from __future__ import annotations

from functools import cache
from importlib.resources import files
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

#: Classes that are made at run time have no static type.
Message = Any

_POOL: Any = descriptor_pool.DescriptorPool()
_DESCRIPTORS = files(__package__).joinpath("factflow.binpb").read_bytes()
for _file in descriptor_pb2.FileDescriptorSet.FromString(_DESCRIPTORS).file:
    _POOL.AddSerializedFile(_file.SerializeToString())

SERVICE = _POOL.FindServiceByName("factflow.v1.FactflowService")

# Protobuf 4.22 added `GetMessageClass`, and version 6 removed `GetPrototype`.
_class_of = getattr(message_factory, "GetMessageClass", None) or (
    getattr(message_factory, "MessageFactory")(_POOL).GetPrototype
)


@cache
def message(name: str) -> Any:
    """The class of a message, such as "QueryRequest"."""
    return _class_of(_POOL.FindMessageTypeByName(f"factflow.v1.{name}"))


def enum(name: str) -> dict[str, int]:
    """The numbers of an enum, such as "Dictionary.Type", by their names in lower case without the prefix."""
    values = _POOL.FindEnumTypeByName(f"factflow.v1.{name}").values
    return {value.name.partition("_")[2].lower(): value.number for value in values if value.number}
