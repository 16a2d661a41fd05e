"""Checks a caller's values, and converts between Python's types and what the wire holds."""

from __future__ import annotations

import math
from datetime import datetime, timedelta, timezone
from numbers import Integral
from typing import Any
from uuid import UUID

from ._errors import describe, exhausted, invalid
from ._values import DistantInstant, Keyword, is_keyword_name

#: A checked value: the field of the `Value` message that it goes in, and that field's value. Unlike the
#: values themselves, the scalars of `True` and `1` differ.
Scalar = tuple[str, Any]

MAX_INSTANT = 8_640_000_000_000_000
_MAX_LENGTH = 2**24
_INT64 = 2**63
_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_MILLISECOND = timedelta(milliseconds=1)
_ENTITY_FIELDS = {"integer_value", "string_value", "keyword_value", "uuid_value"}


def to_scalar(given: object) -> Scalar:
    if isinstance(given, str):
        _check_length(_utf16_length(given))
        return "string_value", given
    if isinstance(given, bool):
        return "bool_value", given
    if isinstance(given, float):
        if not math.isfinite(given):
            raise invalid(f"{given} is not a value: numbers must be finite")
        number = from_double(given)
        return "integer_value" if isinstance(number, int) else "double_value", number
    if isinstance(given, (int, Integral)):
        if not -_INT64 <= int(given) < _INT64:
            raise invalid(f"{describe(given)} does not fit 64 bits")
        return "integer_value", int(given)
    if isinstance(given, Keyword):
        return "keyword_value", str(given)
    if isinstance(given, UUID):
        return "uuid_value", str(given)
    if isinstance(given, (datetime, DistantInstant)):
        return "instant_value", to_milliseconds(given)
    if isinstance(given, (bytes, bytearray, memoryview)):
        data = bytes(given)
        _check_length(len(data))
        return "bytes_value", data
    raise invalid(
        f"{describe(given)} is not a value: use an int, float, str, bool, Keyword, datetime, UUID or bytes"
    )


def to_entity(given: object) -> Scalar:
    if given is not None and (scalar := to_scalar(given))[0] in _ENTITY_FIELDS:
        return scalar
    raise invalid(f"{describe(given)} is not an entity: use an int, str, Keyword or UUID")


def to_attribute(given: object) -> str:
    name = str(given) if isinstance(given, Keyword) else given
    if not isinstance(name, str) or not name.startswith(":") or not is_keyword_name(name[1:]):
        raise invalid(f"{describe(given)} is not an attribute: write a keyword such as ':user/name'")
    if name == ":db/id":
        raise invalid(":db/id names the entity and cannot be an attribute")
    return name


def from_double(number: float) -> int | float:
    """An integer and a double that are equal are one value, which is always read as an `int`."""
    return int(number) if number.is_integer() and -_INT64 <= number < _INT64 else number


def from_instant(milliseconds: float) -> datetime | DistantInstant:
    try:
        return _EPOCH + int(milliseconds) * _MILLISECOND
    except OverflowError:
        return DistantInstant(int(milliseconds))


def to_milliseconds(instant: datetime | DistantInstant) -> int:
    if isinstance(instant, DistantInstant):
        if type(instant.milliseconds) is not int or abs(instant.milliseconds) > MAX_INSTANT:
            raise invalid(f"{describe(instant)} is not a whole number within 100,000,000 days of 1970")
        return instant.milliseconds
    if instant.tzinfo is None or instant.utcoffset() is None:
        raise invalid(f"the datetime {instant} has no time zone: give it one, such as tzinfo=timezone.utc")
    return (instant - _EPOCH) // _MILLISECOND


def _utf16_length(text: str) -> int:
    try:
        return len(text) if text.isascii() else len(text.encode("utf-16-le")) // 2
    except UnicodeEncodeError:
        raise invalid(f"the string {describe(text)} has a lone surrogate") from None


def _check_length(length: int) -> None:
    if length > _MAX_LENGTH:
        raise exhausted(f"a value is longer than the limit of {_MAX_LENGTH:,} characters or bytes")
