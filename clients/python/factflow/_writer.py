"""The `Writer` object that callers hold, and the database's reports about writers."""

from __future__ import annotations

import threading
from collections.abc import Iterable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

from ._calls import Calls
from ._checks import to_transaction_id
from ._errors import FactflowError, describe, writer_closed
from ._operations import Op, encode_operations
from ._proto import Message, message
from ._status import from_refusal
from ._time import Time, decode_duration, to_time
from ._transactions import Decode

T = TypeVar("T")


@dataclass(frozen=True)
class Receipt:
    #: A writer's writes are numbered from 1.
    sequence: int


@dataclass(frozen=True)
class RefusedWrite:
    """A write that proved invalid when the frontier passed its time. The write has changed nothing."""

    time: int
    sequence: int
    #: `code`, `message` and `reason` are as in `FactflowError`.
    code: str
    message: str
    reason: str | None = None


@dataclass(frozen=True)
class WriterReport:
    #: The last commit, and the database's frontier, once the writes that the call has unblocked are
    #: committed.
    tx: int
    frontier: int
    #: The writer's writes that were refused since its last report, oldest first.
    refused: list[RefusedWrite]
    #: How many older refusals are missing from `refused`, since only the latest 1,000 are kept.
    omitted: int


@dataclass(frozen=True)
class WriterDescription:
    name: str
    open: bool
    frontier: int
    #: Whether the writer is open, and no open writer has an earlier frontier.
    holding: bool
    #: The writer's lease in seconds, if it has one.
    lease: float | None
    #: How many of the writer's writes wait for the database's frontier.
    waiting: int
    #: The writer's refused writes that it has not acknowledged.
    refused: list[RefusedWrite]


class Writer:
    """A named, durable source of writes in event time. Threads may share it.

    The database reports a refusal until a later call acknowledges it, so a lost response loses no refusal.
    """

    def __init__(self, calls: Calls, state: Message) -> None:
        self._calls = calls
        self._name: str = state.name
        self._lock = threading.Lock()
        self._frontier: int = state.frontier
        self._heard: int = state.heard
        self._is_closed = False

    @property
    def name(self) -> str:
        return self._name

    @property
    def frontier(self) -> int:
        """The writer writes nothing before this time. The value is from the writer's last answered call."""
        return self._frontier

    def write(self, time: Time, ops: Iterable[Op], *, id: str | None = None) -> Receipt:
        """Returns once the write is durable. The write commits when the database's frontier passes its time.

        A write that repeats one of this writer's `id`s gets the first result and changes nothing.
        """
        return self.submit(time, ops, id=id).result()

    def submit(self, time: Time, ops: Iterable[Op], *, id: str | None = None) -> Future[Receipt]:
        """As `write`, without waiting."""
        self._check_open()
        time, id = to_time(time, "time"), to_transaction_id(id)
        return self._calls.submit(
            encode_operations(ops), id, lambda answer: Receipt(answer.sequence), writer=self._name, time=time
        )

    def advance(self, time: Time) -> WriterReport:
        """Moves the writer's frontier to `time`, and returns once the writes that this unblocks have
        committed.

        A time that is not after the writer's frontier only renews its lease.
        """
        # Refusals are acknowledged only after the wait, so that none is lost if Ctrl-C interrupts the wait.
        answer: Future[Message] = self._advance(time, lambda answer: answer)
        return self._hear(answer.result().report)

    def submit_advance(self, time: Time) -> Future[WriterReport]:
        """As `advance`, without waiting. No other report repeats the refusals in this one."""
        return self._advance(time, lambda answer: self._hear(answer.report))

    def close(self) -> WriterReport:
        """Closes the writer. Waiting writes still commit, and a later `close` reports refusals."""
        report = self._hear(self._close())
        if report.refused:
            # This acknowledges the refusals. If it fails, the next writer of this name gets them again.
            with suppress(FactflowError):
                self._close()
        return report

    def __enter__(self) -> Writer:
        return self

    def __exit__(self, kind: type[BaseException] | None, *exception: object) -> None:
        """After an exception the writer stays open, as after a crash: closing would promise no more writes.

        Nobody gets the report of this close, so refusals in it are raised.
        """
        if kind is None and not self._is_closed and (report := self.close()).refused:
            raise _unheard(self._name, report)

    def _advance(self, time: Time, decode: Decode[T]) -> Future[T]:
        self._check_open()
        fields = {"name": self._name, "time": to_time(time, "time"), "heard": self._heard}
        return self._calls.submit_advance(message("AdvanceWriterRequest")(**fields), decode)

    def _close(self) -> Message:
        report = self._calls.unary("CloseWriter", name=self._name, heard=self._heard).report
        self._is_closed = True
        return report

    def _hear(self, report: Message) -> WriterReport:
        """Builds a report. Concurrent calls receive the same refusals, and only the first reports them."""
        state = report.writer
        with self._lock:
            news = max(0, state.refusals - self._heard)
            self._heard += news
            self._frontier = max(self._frontier, state.frontier)
        refused = [_decode_refused(write) for write in state.refused[-news:]] if news else []
        return WriterReport(report.tx, report.frontier, refused, news - len(refused))

    def _check_open(self) -> None:
        if self._is_closed:
            raise writer_closed(self._name)


def decode_writer(state: Message) -> WriterDescription:
    lease, refused = decode_duration(state.lease), [_decode_refused(write) for write in state.refused]
    return WriterDescription(
        state.name, state.open, state.frontier, state.holding, lease, state.waiting, refused
    )


def _decode_refused(write: Message) -> RefusedWrite:
    error = from_refusal(write.refusal)
    return RefusedWrite(write.time, write.sequence, error.code, error.message, error.reason)


def _unheard(name: str, report: WriterReport) -> FactflowError:
    count, last = len(report.refused) + report.omitted, report.refused[-1]
    which = "its write" if count == 1 else f"{count:,} of its writes, the last"
    words = f"the writer {describe(name)} is closed, and the database refused {which} at {last.time}"
    return FactflowError(last.code, f"{words}: {last.message}", reason=last.reason)
