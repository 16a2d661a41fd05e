"""The values that Python has no type for, and type aliases for values and rows."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Union
from uuid import UUID

from ._errors import describe, invalid

_KEYWORD = re.compile(r'(?!:)[^\s()\[\]{}",;\\]{1,1024}')
# Unassigned characters are left to the server, whose Unicode may be newer than this Python's.
_INVISIBLE = {"Cc", "Cf", "Cs", "Co"}


def is_keyword_name(name: str) -> bool:
    visible = name.isprintable() or _INVISIBLE.isdisjoint(map(unicodedata.category, name))
    return visible and _KEYWORD.fullmatch(name) is not None


@dataclass(frozen=True, order=True, repr=False)
class Keyword:
    """A name such as `:status/open`, given with or without its colon. It never equals a string."""

    #: The keyword's text without its leading colon.
    name: str

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not is_keyword_name(self.name.removeprefix(":")):
            raise invalid(
                f"{describe(self.name)} is not a keyword, which has 1 to 1,024 characters "
                "and no space, bracket, comma, semicolon, backslash or double quote"
            )
        object.__setattr__(self, "name", self.name.removeprefix(":"))

    def __str__(self) -> str:
        return f":{self.name}"

    def __repr__(self) -> str:
        return f"Keyword({str(self)!r})"


@dataclass(frozen=True, order=True)
class DistantInstant:
    """An instant outside the years 1 to 9999, which other clients can store and a `datetime` cannot hold."""

    #: Milliseconds since 1970, UTC.
    milliseconds: int


class Map(Mapping[str, Any]):
    """The result of a `pull`.

    A map equals a `dict` of the same items, but is frozen, so rows can go in sets.
    """

    __slots__ = ("_entries",)

    def __init__(self, entries: Mapping[str, Any] | Iterable[tuple[str, Any]] = ()) -> None:
        self._entries = dict(entries)

    def __getitem__(self, key: str) -> Any:
        return self._entries[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __hash__(self) -> int:
        return hash(frozenset(self._entries.items()))

    def __repr__(self) -> str:
        return f"Map({self._entries!r})"


Entity = Union[int, str, Keyword, UUID]
#: What a fact can hold.
Value = Union[Entity, float, bool, datetime, DistantInstant, bytes]
#: What one `:in` binding takes: a value, or nested collections for the other binding forms.
Argument = Union[Value, Sequence["Argument"], Set["Argument"]]
#: Values, tuples for lists and `Map`s. Only the query knows which, so a cell is `Any` and needs no cast.
Row = tuple[Any, ...]
