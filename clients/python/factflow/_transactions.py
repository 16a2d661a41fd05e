"""Sends transactions, writes and advances down one stream, so that they keep order and share writes to disk.

If the stream is lost, the unanswered requests are resent on a new stream, in order and under the same ids, so
each commits once. One thread opens the streams and reads their answers. That thread lives while there is a
stream or an unanswered entry. A stream leaves a working server for a better one only while nothing is
unanswered, since two streams could commit out of order.
"""

from __future__ import annotations

import copy
import math
import queue
import secrets
import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Callable, Optional, TypeVar

from ._connection import Connection, seconds_until
from ._errors import FactflowError, timed_out, unavailable
from ._outage import Outage
from ._proto import Message, message
from ._route import Route
from ._status import from_refusal, is_broken_link

T = TypeVar("T")
#: Converts the server's answer to a result. The function runs on the stream's thread, in the order of the
#: answers.
Decode = Callable[[Message], T]

# An open stream holds two threads here and the database in the server's memory, so an idle stream is closed.
_IDLE_SECONDS = 0.5
# The server is asked to remember a generated id for the retry period plus this margin.
_SPARE_SECONDS = 300
_DAY_SECONDS = 24 * 60 * 60
_MAX_ID_SECONDS = 7 * _DAY_SECONDS
# `send` waits while this many bytes are unanswered, so a producer that outruns the server does not fill the
# memory.
_WINDOW_BYTES = 2**24
_ENTRY_BYTES = 2048

_Request = message("TransactStreamRequest")
#: For one stream, the requests of each entry, and then `None`.
_Outbox = queue.SimpleQueue[Optional[Iterator[Message]]]


@dataclass
class _Transaction:
    chunks: list[Message]
    id: str
    id_seconds: int
    #: All copies share this number, so that a delayed original is refused if its copy was refused.
    attempt: int
    #: For a write, its writer and time.
    fields: dict[str, object]
    #: When the transaction was first sent, by the wall clock, which runs on while the machine sleeps.
    sent: float | None = None

    def requests(self) -> Iterator[Message]:
        """Marks the transaction as sent. Each request is built only when the stream has room for it."""
        fields = dict(self.fields, id=self.id, id_seconds=self.id_seconds, attempt=self.attempt)
        fields.update(resent=self.sent is not None)
        self.sent = self.sent or time.time()
        last = self.chunks[-1]
        return (_Request(packed=chunk, more=chunk is not last, **fields) for chunk in self.chunks)

    def may_be_forgotten(self) -> bool:
        """Whether the server may no longer know the id, so that a copy could commit a second time."""
        return self.sent is not None and time.time() - self.sent > self.id_seconds - _SPARE_SECONDS / 2


@dataclass
class _Advance:
    """An advance of a writer's frontier. It needs no id, since repeating it changes nothing."""

    request: Message

    def requests(self) -> Iterator[Message]:
        yield _Request(advance=self.request)

    def may_be_forgotten(self) -> bool:
        return False


@dataclass
class _Entry:
    content: _Transaction | _Advance
    size: int
    decode: Decode[Any]
    answer: Future[Any]


class TransactionStream:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._route = Route(connection)
        self._changed = threading.Condition()
        self._unanswered: deque[_Entry] = deque()
        self._unanswered_bytes = 0
        self._latest: Future[Any] | None = None
        self._outbox: _Outbox | None = None
        self._thread: threading.Thread | None = None

    def send(self, chunks: list[Message], id: str | None, decode: Decode[T], **fields: object) -> Future[T]:
        size = sum(chunk.ByteSize() for chunk in chunks)
        return self._enqueue(_Transaction(chunks, *self._identity(id), fields), size, decode)

    def send_advance(self, advance: Message, decode: Decode[T]) -> Future[T]:
        return self._enqueue(_Advance(advance), 0, decode)

    def drain(self, deadline: float = math.inf) -> BaseException | None:
        """Waits for all requests sent so far.

        If it had to wait, returns the last request's failure or `None`.
        """
        self._refuse_callback()
        with self._changed:
            latest = self._latest
            if latest is None or latest.done():
                return None
            if not self._changed.wait_for(latest.done, seconds_until(deadline)):
                raise timed_out()
        return latest.exception()

    def rest(self) -> None:
        """Ends the stream if it is idle. The next transaction opens another."""
        with self._changed:
            if not self._unanswered:
                self._retire()

    def _enqueue(self, content: _Transaction | _Advance, size: int, decode: Decode[T]) -> Future[T]:
        self._refuse_callback()
        entry = _Entry(content, _ENTRY_BYTES + size, decode, Future())
        entry.answer.set_running_or_notify_cancel()  # A queued request cannot be cancelled.
        with self._changed:
            self._changed.wait_for(lambda: self._unanswered_bytes < _WINDOW_BYTES)
            if not self._unanswered and self._route.has_better():
                self._retire()
            self._unanswered.append(entry)
            if self._outbox is not None:
                self._outbox.put(content.requests())
            self._unanswered_bytes += entry.size
            self._latest = entry.answer
            if self._thread is None:
                self._thread = threading.Thread(target=self._run, name="factflow-transactions", daemon=True)
                self._thread.start()
        return entry.answer

    def _identity(self, id: str | None) -> tuple[str, int, int]:
        """Returns the id, the seconds for which the server remembers it, and the attempt number."""
        attempt = secrets.randbits(32) or 1
        if id is not None:
            return id, _DAY_SECONDS, attempt
        if (patience := self._connection.patience) == 0:
            return "", 0, 0
        return secrets.token_urlsafe(16), math.ceil(min(patience + _SPARE_SECONDS, _MAX_ID_SECONDS)), attempt

    def _refuse_callback(self) -> None:
        if threading.current_thread() is self._thread:
            raise FactflowError(
                "FAILED_PRECONDITION", "a future's callback or a token function cannot call the database"
            )

    def _run(self) -> None:
        outage = Outage(self._route)
        while (outbox := self._open()) is not None:
            try:
                self._converse(outbox, outage)
            except FactflowError as cause:
                self._recover(outbox, outage, cause)

    def _open(self) -> _Outbox | None:
        with self._changed:
            if not self._unanswered:
                self._thread = None
                return None
            self._outbox = outbox = _Outbox()
            for entry in self._unanswered:
                outbox.put(entry.content.requests())
            return outbox

    def _converse(self, outbox: _Outbox, outage: Outage) -> None:
        server = self._route.choose()
        with closing(self._connection.duplex(server, "TransactStream", self._requests(outbox))) as responses:
            for response in responses:
                outage.end()
                refused = response.HasField("refusal")
                self._settle(from_refusal(response.refusal) if refused else response)
        raise unavailable("the server ended the stream of transactions")

    def _requests(self, outbox: _Outbox) -> Iterator[Message]:
        while True:
            try:
                if (requests := outbox.get(timeout=_IDLE_SECONDS)) is None:
                    return
                yield from requests
            except queue.Empty:
                self.rest()

    def _retire(self) -> None:
        if self._outbox is not None:
            self._outbox.put(None)
            self._outbox = None

    def _recover(self, outbox: _Outbox, outage: Outage, cause: FactflowError) -> None:
        with self._changed:
            was_retired = self._outbox is not outbox
            self._retire()
            if was_retired:
                return
            if not self._unanswered:
                if is_broken_link(cause):
                    self._route.server.mark_down()
                return
        try:
            outage.wait(cause)
            with self._changed:
                if any(entry.content.may_be_forgotten() for entry in self._unanswered):
                    raise unavailable(cause.message)
        except FactflowError as error:
            if self._connection.is_lost(cause):
                advice = (
                    "the transaction may or may not have been committed; one with an id is safe to resend"
                )
                error = FactflowError(error.code, f"{error}: {advice}", reason=error.reason)
            for _ in range(len(self._unanswered)):
                self._settle(copy.copy(error))  # Each future gets its own traceback.
            outage.end()

    def _settle(self, result: Message | FactflowError) -> None:
        """Completes the oldest unanswered request. Its future's callbacks run outside the lock."""
        with self._changed:
            entry = self._unanswered.popleft()
        if isinstance(result, FactflowError):
            entry.answer.set_exception(result)
        else:
            entry.answer.set_result(entry.decode(result))
        with self._changed:
            self._unanswered_bytes -= entry.size
            self._changed.notify_all()
