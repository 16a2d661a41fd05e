"""Values as `Value` messages, the form of arguments and proofs."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence, Set
from typing import Any
from uuid import UUID

from ._checks import to_positions
from ._errors import invalid
from ._proto import Message, message
from ._scalars import Scalar, from_double, from_instant, to_scalar
from ._values import Keyword, Map

_MAX_ARGUMENT_DEPTH = 8
# Each map takes three of the 100 levels of messages that protobuf reads.
_MAX_ROW_DEPTH = 30

_Value = message("Value")


def is_collection(given: object) -> bool:
    return isinstance(given, (Sequence, Set)) and not isinstance(given, (str, bytes, bytearray, memoryview))


def encode_scalar(scalar: Scalar) -> Message:
    field, content = scalar
    return _Value(**{field: content})


def encode_arguments(args: object) -> list[Message]:
    return to_positions(args, "args", lambda arg: _encode(arg, _MAX_ARGUMENT_DEPTH, maps=False))


def encode_row(row: object) -> list[Message]:
    return to_positions(row, "row", lambda cell: _encode(cell, _MAX_ROW_DEPTH, maps=True))


def _encode(given: Any, limit: int, maps: bool, depth: int = 0) -> Message:
    is_map = maps and isinstance(given, Mapping) and all(isinstance(key, str) for key in given)
    if not is_map and not is_collection(given):
        return encode_scalar(to_scalar(given))
    if depth == limit:
        raise invalid(f"collections nest deeper than the limit of {limit}")
    items = [_encode(item, limit, maps, depth + 1) for item in (given.values() if is_map else given)]
    if isinstance(given, (set, frozenset)):
        # A set's order differs between processes, and must not affect which server gets a subscription.
        items.sort(key=_Value.SerializeToString)
    if is_map:
        return _Value(map_value=message("ValueMap")(entries=dict(zip(given, items))))
    return _Value(list_value=message("ValueList")(values=items))


def decode_value(value: Message) -> Any:
    field = value.WhichOneof("kind")
    content = getattr(value, field)
    return _DECODERS[field](content) if field in _DECODERS else content


def decode_map(entries: Mapping[str, Message]) -> Map:
    """Decodes a map with its keys sorted, since protobuf keeps no order."""
    return Map((key, decode_value(entries[key])) for key in sorted(entries))


_DECODERS: dict[str, Callable[[Any], Any]] = {
    "double_value": from_double,
    "keyword_value": Keyword,
    "instant_value": from_instant,
    "uuid_value": UUID,
    "list_value": lambda content: tuple(map(decode_value, content.values)),
    "map_value": lambda content: decode_map(content.entries),
}
