"""A reader's copy of a factorised subscription."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from math import prod
from typing import Any

from ._errors import invalid
from ._results import Update
from ._values import Map, Row

#: The values of the columns that are known so far.
_Partial = dict[int, Any]


@dataclass
class _Factor:
    columns: tuple[int, ...]
    #: The columns that this factor shares with earlier factors.
    shared: list[int]
    #: This factor's children in the join tree.
    children: list[_Factor] = field(default_factory=list)
    #: The factor's tuples, keyed by the values of the shared columns and then by the whole tuple.
    tuples: dict[Hashable, dict[Hashable, _Partial]] = field(default_factory=dict)

    def key(self, row: _Partial) -> Hashable:
        return _identity(tuple(row[column] for column in self.shared))

    def matching(self, row: _Partial) -> Iterable[_Partial]:
        return self.tuples.get(self.key(row), {}).values()


class FactorisedResult(Iterable[Row]):
    """Holds the factors of a result, and lists its rows only when asked."""

    def __init__(self) -> None:
        self._factors: list[_Factor] = []

    def apply(self, update: Update) -> None:
        """Applies the subscription's next update. Do not call this while iterating over the rows."""
        if update.snapshot:
            self._factors = _arrange(update.factors or [])
        if not self._factors:
            raise invalid("the first update must be the snapshot of a factorised subscription")
        for row in update.removed:
            self._change(row, present=False)
        for row in update.added:
            self._change(row, present=True)

    def count(self) -> int:
        """Counts the rows, in time proportional to the factors' size.

        The count can be too large for `len`.
        """
        counted: dict[Hashable, int] = {}

        def count_below(factor: _Factor, parent: _Partial) -> int:
            if (key := (id(factor), factor.key(parent))) not in counted:
                rows = factor.matching(parent)
                counted[key] = sum(prod(count_below(child, row) for child in factor.children) for row in rows)
            return counted[key]

        return count_below(self._factors[0], {}) if self._factors else 0

    def __iter__(self) -> Iterator[Row]:
        """Yields each row once, in no particular order."""
        return self._rows(0, {}) if self._factors else iter(())

    def _rows(self, place: int, row: _Partial) -> Iterator[Row]:
        if place == len(self._factors):
            yield tuple(row[column] for column in range(len(row)))
            return
        for values in self._factors[place].matching(row):
            yield from self._rows(place + 1, row | values)

    def _change(self, row: Row, present: bool) -> None:
        factor = self._factors[row[0]]
        values = dict(zip(factor.columns, row[1:]))
        group = factor.tuples.setdefault(key := factor.key(values), {})
        if present:
            group[_identity(row)] = values
        else:
            group.pop(_identity(row), None)
        if not group:
            del factor.tuples[key]


def _arrange(layout: list[tuple[int, ...]]) -> list[_Factor]:
    factors: list[_Factor] = []
    for columns in layout:
        factor = _Factor(columns, [it for it in columns if any(it in earlier.columns for earlier in factors)])
        if parent := next((it for it in factors if set(factor.shared) <= set(it.columns)), None):
            parent.children.append(factor)
        factors.append(factor)
    return factors


def _identity(datum: Hashable) -> Hashable:
    """A key that tells `True` from 1, as the database does and Python does not."""
    if isinstance(datum, tuple):
        return tuple(map(_identity, datum))
    if isinstance(datum, Map):
        return Map((key, _identity(value)) for key, value in datum.items())
    return (bool, datum) if isinstance(datum, bool) else datum
