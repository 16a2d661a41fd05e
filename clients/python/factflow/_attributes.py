"""Declarations of attributes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from ._checks import Duration, to_flag
from ._errors import describe, invalid
from ._proto import Message, enum, message
from ._scalars import to_attribute
from ._time import encode_duration
from ._values import Keyword

AttributeType = Literal[
    "number", "integer", "string", "boolean", "keyword", "instant", "uuid", "bytes", "ref"
]


@dataclass(frozen=True)
class Attribute:
    """A declaration for `define_attributes`. An attribute needs no declaration to be used."""

    name: str | Keyword
    #: With "one", a new value retracts the old.
    cardinality: Literal["one", "many"] = "many"
    type: AttributeType | None = None
    #: No two entities may hold the same value.
    unique: bool = False
    #: Time to live. Each fact is retracted this many seconds after it was last added: in event time if a
    #: writer added it, and otherwise by the server's clock.
    ttl: Duration | None = None


def encode_attribute(given: object) -> Message:
    if not isinstance(given, Attribute):
        raise invalid(f"{describe(given)} is not a declaration: write Attribute(':user/name', type='string')")
    return message("AttributeDefinition")(
        name=to_attribute(given.name),
        cardinality=_choose(given.cardinality, "Cardinality"),
        type=None if given.type is None else _choose(given.type, "Type"),
        unique=to_flag(given.unique, "unique"),
        ttl=encode_duration(given.ttl, "ttl"),
    )


def _choose(given: object, name: str) -> int:
    choices = enum(f"AttributeDefinition.{name}")
    if not isinstance(given, str) or given not in choices:
        raise invalid(f"{name.lower()} must be one of {', '.join(choices)}, not {describe(given)}")
    return choices[given]
