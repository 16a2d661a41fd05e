"""Checks a transaction, and packs it into chunks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Optional, Union

from ._checks import to_items
from ._errors import FactflowError, describe, exhausted, invalid, within
from ._packed import Packer
from ._plain import is_collection
from ._proto import Message, enum, message
from ._scalars import to_attribute, to_entity, to_scalar
from ._values import Entity, Keyword, Value

#: `("add", e, a, v)`, `("retract", e, a, v)`, `("retract", e, a)`, `("retract_entity", e)`,
#: `("cas", e, a, expected, v)` or `{":db/id": e, a: v, ...}`.
Op = Union[Sequence[Optional[Value]], Mapping[Any, object]]
#: A fact to retract. Without a value, it stands for all of the entity's values for the attribute.
Fact = Union[tuple[Entity, Union[str, Keyword], Value], tuple[Entity, Union[str, Keyword]]]

_CHUNK_BYTES = 2**18
_MAX_MESSAGE_BYTES = 2**26 - 2**12  # The rest of the limit is left for the id.
_MAX_STEPS = 5_000_000
_STEP_BYTES = 16

_KINDS = enum("PackedOperations.Kind")
_ENTITY_KEYS = (":db/id", Keyword(":db/id"))
_FORMS = {
    "add": "('add', entity, attribute, value)",
    "retract": "('retract', entity, attribute, value), or leave the value out",
    "retract_entity": "('retract_entity', entity)",
    "cas": "('cas', entity, attribute, expected, value)",
}

#: The names of operations in the TypeScript client, and in Datomic.
_SPELLINGS = {
    "retractEntity": "retract_entity",
    ":db/add": "add",
    ":db/retract": "retract",
    ":db/retractEntity": "retract_entity",
    ":db/cas": "cas",
}

# Fills a column that the step's kind ignores. `None` would let a caller's mistake retract every value.
_IGNORED = object()
#: One row of the packed columns: a kind, and an entity, attribute and value that have yet to be checked.
_Step = tuple[str, Any, Any, Any]


def encode_operations(ops: object) -> list[Message]:
    """Encodes a transaction as one or more `PackedOperations` messages."""
    chunks: list[Message] = []
    chunk, steps = _Chunk(), 0
    for index, op in enumerate(to_items(ops, "a transaction")):
        try:
            for step in _steps_of(op):
                if (steps := steps + 1) > _MAX_STEPS:
                    raise exhausted(f"the transaction is larger than the limit of {_MAX_STEPS:,} operations")
                if chunk.is_full():
                    chunks.append(chunk.finish())
                    chunk = _Chunk()
                chunk.append(*step)
        except FactflowError as error:
            raise within(f"operation at index {index}", error) from None
    return [*chunks, chunk.finish()]


def _steps_of(op: object) -> Iterator[_Step]:
    if isinstance(op, (tuple, list)) and op:
        return _steps_of_tuple(*op)
    if isinstance(op, Mapping):
        return _steps_of_map(op)
    raise invalid(f"{describe(op)} is not an operation, which is a tuple or a dict with ':db/id'")


def _steps_of_tuple(name: object, *rest: object) -> Iterator[_Step]:
    if isinstance(name, (str, Keyword)):
        name = _SPELLINGS.get(str(name), name)
    if not isinstance(name, str) or name not in _FORMS:
        raise invalid(f"unknown operation {describe(name)}: use add, retract, retract_entity or cas")
    if name in ("add", "retract") and len(rest) == 3:
        yield name, rest[0], rest[1], rest[2]
    elif name == "retract" and len(rest) == 2:
        yield "retract_all", rest[0], rest[1], _IGNORED
    elif name == "retract_entity" and len(rest) == 1:
        yield name, rest[0], _IGNORED, _IGNORED
    elif name == "cas" and len(rest) == 4:
        entity, attribute, expected, value = rest
        if expected is None:
            yield "expect_none", entity, attribute, _IGNORED
        else:
            yield "expect", entity, attribute, expected
        yield "also_add", entity, attribute, value
    else:
        raise invalid(f"write {_FORMS[name]}")


def _steps_of_map(op: Mapping[Any, Any]) -> Iterator[_Step]:
    entity = next((op[key] for key in _ENTITY_KEYS if key in op), _IGNORED)
    if entity is _IGNORED:
        raise invalid("a dict needs ':db/id' to name its entity")
    kind = "add"
    for attribute, held in op.items():
        if attribute in _ENTITY_KEYS:
            continue
        for place, value in enumerate(held if is_collection(held) else (held,)):
            yield "add_another" if place else kind, entity, attribute, value
            kind = "also_add"
    if kind == "add":
        yield "nothing", entity, _IGNORED, _IGNORED


class _Chunk:
    def __init__(self) -> None:
        self._packer = Packer()
        self._kinds: list[int] = []
        self._entities: list[int] = []
        self._attributes: list[int] = []
        self._values: list[int] = []
        #: The cells of attributes, so that each is checked once.
        self._names: dict[object, int] = {_IGNORED: 0}

    def append(self, kind: str, entity: object, attribute: object, value: object) -> None:
        cell = self._packer.cell
        self._kinds.append(_KINDS[kind])
        self._attributes.append(self._name(attribute))
        try:
            self._entities.append(cell(to_entity(entity)))
            self._values.append(0 if value is _IGNORED else cell(to_scalar(value)))
        except FactflowError as error:
            if attribute is _IGNORED:
                raise
            raise FactflowError(error.code, f"{error.message} (attribute {attribute})") from None

    def is_full(self) -> bool:
        return self._packer.size + _STEP_BYTES * len(self._kinds) >= _CHUNK_BYTES

    def finish(self) -> Message:
        packed = message("PackedOperations")(
            dictionary=self._packer.dictionary(),
            kinds=self._kinds,
            entities=self._entities,
            attributes=self._attributes,
            values=self._values,
        )
        if packed.ByteSize() > _MAX_MESSAGE_BYTES:
            raise exhausted("an entity and its value are larger than the limit of 64 MiB")
        return packed

    def _name(self, attribute: object) -> int:
        try:
            return self._names[attribute]
        except (KeyError, TypeError):
            pass
        cell = self._names[attribute] = self._packer.cell(("string_value", to_attribute(attribute)))
        return cell
