"""Values as cells and a column-wise dictionary, the form of transactions and results.

An even cell c is the integer c / 2. An odd one is entry (c - 1) / 2 of the dictionary in the same message.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any
from uuid import UUID

from ._proto import Message, enum, message
from ._scalars import Scalar, from_double, from_instant
from ._values import Keyword, Map, Row

#: Integers in [-_INLINE, _INLINE) are stored in the cell itself, without a dictionary entry.
_INLINE = 2**30

_TYPES = enum("Dictionary.Type")
_ENTRY_BYTES = 8
_PLACES = {
    "integer_value": (_TYPES["integer"], "integers"),
    "double_value": (_TYPES["double"], "doubles"),
    "string_value": (_TYPES["string"], "strings"),
    "keyword_value": (_TYPES["keyword"], "strings"),
    "instant_value": (_TYPES["instant"], "doubles"),
    "uuid_value": (_TYPES["uuid"], "strings"),
    "bytes_value": (_TYPES["bytes"], "blobs"),
}


class Packer:
    """Builds the dictionary of one message."""

    def __init__(self) -> None:
        #: Roughly the bytes that the dictionary takes on the wire.
        self.size = 0
        self._types: list[int] = []
        self._columns: dict[str, list[Any]] = {column: [] for _, column in _PLACES.values()}
        self._cells: dict[Scalar, int] = {}

    def cell(self, scalar: Scalar) -> int:
        field, content = scalar
        if field == "integer_value" and -_INLINE <= content < _INLINE:
            return 2 * int(content)
        if (cell := self._cells.get(scalar)) is None:
            cell = self._cells[scalar] = 2 * len(self._types) + 1
            self._types.append(self._append(field, content))
        return cell

    def dictionary(self) -> Message:
        return message("Dictionary")(types=self._types, **self._columns)

    def _append(self, field: str, content: Any) -> int:
        if field == "bool_value":
            return _TYPES["true" if content else "false"]
        entry_type, column = _PLACES[field]
        self._columns[column].append(content)
        self.size += _ENTRY_BYTES + (len(content) if isinstance(content, (str, bytes)) else 0)
        return entry_type


def decode_rows(packed: Message) -> list[Row]:
    entries = _decode_entries(packed.dictionary)
    columns = [_resolve(column.cells, entries) for column in packed.columns]
    rows: list[Row] = []
    # Where rows differ in length the longest come first, so each pass takes those that end at one column.
    while columns:
        start = len(rows)
        rows.extend(zip(*(column[start:] for column in columns)))
        columns.pop()
    return rows


def _resolve(cells: Iterable[int], entries: list[Any]) -> list[Any]:
    return [entries[cell >> 1] if cell & 1 else cell >> 1 for cell in cells]


def _decode_entries(dictionary: Message) -> list[Any]:
    """Lists and maps refer to earlier entries, so decoding needs no recursion."""
    entries: list[Any] = []
    integers, doubles = iter(dictionary.integers), iter(dictionary.doubles)
    strings, blobs, items = iter(dictionary.strings), iter(dictionary.blobs), iter(dictionary.items)

    def next_list() -> Row:
        return tuple(_resolve(islice(items, next(items)), entries))

    def next_map() -> Map:
        flat = next_list()
        return Map(zip(flat[::2], flat[1::2]))

    readers: dict[int, Callable[[], Any]] = {
        _TYPES["integer"]: integers.__next__,
        _TYPES["double"]: lambda: from_double(next(doubles)),
        _TYPES["string"]: strings.__next__,
        _TYPES["false"]: lambda: False,
        _TYPES["true"]: lambda: True,
        _TYPES["keyword"]: lambda: Keyword(next(strings)),
        _TYPES["instant"]: lambda: from_instant(next(doubles)),
        _TYPES["uuid"]: lambda: UUID(next(strings)),
        _TYPES["bytes"]: blobs.__next__,
        _TYPES["list"]: next_list,
        _TYPES["map"]: next_map,
    }
    for entry_type in dictionary.types:
        entries.append(readers[entry_type]())
    return entries
