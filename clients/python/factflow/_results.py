"""The results of calls, and the functions that assemble them from chunks."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields

from ._errors import unavailable
from ._packed import decode_rows
from ._proto import Message
from ._values import Row


@dataclass(frozen=True)
class Commit:
    #: The number of the commit. Each commit has a higher number than the one before.
    tx: int


@dataclass(frozen=True)
class QueryResult:
    #: The last commit that the result reflects.
    tx: int
    columns: list[str]
    rows: list[Row]
    warnings: list[str]
    #: The result reflects all that happened before this event time. `None` until a writer has been opened.
    frontier: int | None = None


@dataclass(frozen=True)
class Update:
    """The change to a result from one commit to a later one."""

    tx: int
    #: An opaque position in the subscription. Pass it as `after` to resume from this update.
    cursor: str
    #: True for the first update, whose `added` is the whole result.
    snapshot: bool
    added: list[Row]
    removed: list[Row]
    warnings: list[str]
    #: Only in the snapshot of a factorised subscription: for each factor, its columns of the result.
    factors: list[tuple[int, ...]] | None = None
    #: As in `QueryResult`. The frontier never decreases from one update to the next.
    frontier: int | None = None


@dataclass(frozen=True)
class ViewDescription:
    name: str
    text: str
    checkpoint: bool
    #: Set if the view has failed and is no longer maintained: the message of that failure.
    failure: str | None = None


@dataclass(frozen=True)
class DatabaseDescription:
    name: str
    #: Whether the database is in the server's memory.
    loaded: bool


@dataclass(frozen=True)
class Stats:
    tx: int
    facts: int
    #: The number of indexes, plus tables that have no index. Each attribute has two indexes.
    arrangements: int
    arranged_rows: int
    #: The number of distinct live queries.
    dataflows: int
    subscriptions: int
    #: Memory held by arrangements, the dictionary and waiting writes.
    bytes: int
    history_bytes: int
    #: Index probes and rows visited since the database was opened.
    work: int
    #: The least frontier of the open writers. `None` until a writer has been opened.
    frontier: int | None
    #: The number of open writers.
    writers: int
    #: The number of writes that wait for the frontier.
    waiting_writes: int


def decode_stats(response: Message) -> Stats:
    figures = {field.name: getattr(response, field.name) for field in fields(Stats)}
    figures["frontier"] = _frontier_of(response)
    return Stats(**figures)


def read_result(chunks: Iterable[Message]) -> QueryResult:
    rows: list[Row] = []
    for chunk in chunks:
        rows += decode_rows(chunk.packed_rows)
        if not chunk.more:
            return QueryResult(chunk.tx, list(chunk.columns), rows, list(chunk.warnings), _frontier_of(chunk))
    raise unavailable("the server ended the result too soon")


def decode_update(chunks: list[Message]) -> Update:
    added: list[Row] = []
    removed: list[Row] = []
    for chunk in chunks:
        added += decode_rows(chunk.packed_added)
        removed += decode_rows(chunk.packed_removed)
    last = chunks[-1]
    factors = [tuple(factor.columns) for factor in last.factors] or None
    warnings, frontier = list(last.warnings), _frontier_of(last)
    return Update(last.tx, last.cursor, last.snapshot, added, removed, warnings, factors, frontier)


def is_bookmark(chunks: list[Message]) -> bool:
    """Whether an update only moves the cursor."""
    last = chunks[-1]
    parts = (packed for chunk in chunks for packed in (chunk.packed_added, chunk.packed_removed))
    return not (last.snapshot or last.warnings or any(it.cells for packed in parts for it in packed.columns))


def _frontier_of(response: Message) -> int | None:
    return response.frontier if response.HasField("frontier") else None
