"""Checks of a call's arguments.

Protobuf would silently accept some bad values, and refuse others with obscure errors.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from datetime import timedelta
from typing import Any, TypeVar, Union

from ._errors import FactflowError, describe, invalid, within

T = TypeVar("T")
#: A duration that is given as a number is in seconds.
Duration = Union[float, timedelta]

MAX_QUERY_LENGTH = 2**16
MAX_RULES_LENGTH = 2**20
_MAX_NAME_LENGTH = 256
# About three years. Longer waits overflow the clocks of gRPC and of locks.
_FOREVER_SECONDS = 1e8


def to_text(given: object, name: str, limit: int) -> str:
    if not isinstance(given, str):
        raise invalid(f"{name} must be a string, not {describe(given)}")
    if len(given) > limit:
        raise invalid(f"{name} is longer than the limit of {limit:,} characters")
    try:
        given.encode()
    except UnicodeEncodeError:
        raise invalid(f"{name} has a lone surrogate") from None
    return given


def to_name(given: object, name: str) -> str:
    if not (text := to_text(given, name, _MAX_NAME_LENGTH)):
        raise invalid(f"{name} must not be empty")
    return text


def to_query_text(given: object, rules: object = None) -> str:
    """A query's own rules follow its text. After this mark, the server counts lines from 1 again."""
    text = to_text(given, "query text", MAX_QUERY_LENGTH)
    if rules is None:
        return text
    return to_query_text(text + "\n% ; the option rules\n" + to_text(rules, "rules", MAX_QUERY_LENGTH))


def to_view_name(given: object) -> str:
    return to_name(given, "a view's name")


def to_writer_name(given: object) -> str:
    return to_name(given, "a writer's name")


def to_transaction_id(given: object) -> str | None:
    return None if given is None else to_name(given, "a transaction id")


def to_flag(given: object, name: str) -> bool:
    if not isinstance(given, bool):
        raise invalid(f"{name} must be True or False, not {describe(given)}")
    return given


def to_count(given: object, name: str, bits: int) -> int:
    if isinstance(given, bool) or not isinstance(given, int) or not 0 <= given < 2**bits:
        raise invalid(f"{name} must be a whole number from 0 and below 2**{bits}, not {describe(given)}")
    return given


def to_spread(given: object) -> int | None:
    if given is not None and (isinstance(given, bool) or not isinstance(given, int) or given < 1):
        raise invalid(f"spread must be a whole number from 1 up, not {describe(given)}")
    return given


def in_seconds(given: object) -> float | None:
    """Converts a `Duration` to seconds. Returns `None` for anything else."""
    if isinstance(given, timedelta):
        return given.total_seconds()
    return given if isinstance(given, (int, float)) and not isinstance(given, bool) else None


def to_seconds(given: object, name: str) -> float:
    """Checks a duration and converts it to seconds. `None` means no limit."""
    if given is None:
        return math.inf
    if (seconds := in_seconds(given)) is None or not seconds >= 0:
        raise invalid(f"{name} must be a number of seconds or a timedelta, from 0 up, not {describe(given)}")
    return seconds if seconds < _FOREVER_SECONDS else math.inf


def to_items(given: object, name: str) -> Iterator[Any]:
    """Iterates over a collection. A string or a mapping is refused, since it is most likely a mistake."""
    if not isinstance(given, Iterable) or isinstance(given, (str, bytes, bytearray, Mapping)):
        raise invalid(f"{name} must be a list, not {describe(given)}")
    return iter(given)


def to_each(given: object, name: str, convert: Callable[[Any], T]) -> list[T]:
    converted = []
    for index, item in enumerate(to_items(given, name)):
        try:
            converted.append(convert(item))
        except FactflowError as error:
            raise within(f"{name}[{index}]", error) from None
    return converted


def to_positions(given: object, name: str, convert: Callable[[Any], T]) -> list[T]:
    """As `to_each`, for a sequence whose order matters."""
    if isinstance(given, Set):
        raise invalid(f"{name} must be a list, not a set, which has no order")
    return to_each(given, name, convert)
