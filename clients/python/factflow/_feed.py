"""The updates of a subscription, which a new read resumes whenever a read fails."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from ._connection import seconds_until
from ._errors import FactflowError, unavailable
from ._outage import Outage
from ._proto import Message
from ._read import Acknowledge, OnEnd, OnResponse, Read
from ._results import Update, decode_update, is_bookmark
from ._resumer import Resumer
from ._route import Route

# How long a server has to confirm a cancellation.
_CONFIRMATION_SECONDS = 2


@dataclass
class _EncodedUpdate:
    chunks: list[Message] = field(default_factory=list)
    unacknowledged: list[Acknowledge] = field(default_factory=list)

    def acknowledge(self) -> None:
        while self.unacknowledged:
            self.unacknowledged.pop()()


class Feed:
    """Buffers what the stream's thread receives until a reader takes it. Any thread may read or close.

    When a read is lost, the next starts from the cursor of the last whole update. That read starts only once
    the buffer is empty, or each loss would add a flow-control window to the buffer of a stalled reader.

    `start_read` must ask for bookmarks: a resumed read is then answered at once, and a quiet subscription's
    cursor stays within the retained history. A finalizer may call `close` while its thread holds any lock, so
    no other lock is taken under `_changed`.
    """

    def __init__(
        self,
        route: Route,
        resumer: Resumer,
        start_read: Callable[[str | None, OnResponse, OnEnd], Read],
        after: str | None,
        progress: bool,
    ) -> None:
        self.is_closed = False
        self._outage = Outage(route)
        self._resumer = resumer
        self._start_read = start_read
        self._cursor = after
        self._progress = progress
        self._changed = threading.Condition()
        self._read: Read | None = None
        self._updates: deque[_EncodedUpdate] = deque()
        self._incomplete = _EncodedUpdate()
        #: Whether a reader has asked for `_incomplete`, which may be larger than the flow-control window.
        self._is_awaited = False
        #: Whether any read has had a response, and whether the latest has.
        self._has_started = self._is_answered = False
        #: The error that ended the latest read. Once the buffer is empty, the feed resumes or sets
        #: `_failure`.
        self._loss: FactflowError | None = None
        self._failure: Exception | None = None

    def start(self) -> None:
        """Returns once the server has accepted the subscription, or the feed is closed."""
        self._connect()
        with self._changed:
            self._changed.wait_for(lambda: self._has_started or self._failure or self.is_closed)
            if self._failure and not self._has_started:
                raise self._failure

    def take(self, deadline: float) -> Update | None:
        """An update leaves the buffer only once it is decoded, so Ctrl-C meanwhile does not lose it."""
        self._recover()  # Ctrl-C may have interrupted the last `take` before it did.
        while (encoded := self._peek(deadline)) is not None:
            update = decode_update(encoded.chunks)
            with self._changed:
                if not self._updates or self._updates[0] is not encoded:
                    continue  # Another thread has taken it, or has closed the feed.
                encoded.acknowledge()
                self._updates.popleft()
            self._recover()
            return update
        return None

    def close(self) -> None:
        with self._changed:
            self.is_closed = True
            self._updates.clear()
            self._incomplete = _EncodedUpdate()
            self._changed.notify_all()
            if self._read is not None:
                self._read.cancel()

    def await_cancellation(self) -> None:
        """After `close`, returns once the server has dropped the subscription, if it answers in time."""
        if self._read is not None:
            self._read.ended.wait(_CONFIRMATION_SECONDS)

    def _peek(self, deadline: float) -> _EncodedUpdate | None:
        with self._changed:
            if not self._updates:
                self._is_awaited = True
                self._incomplete.acknowledge()
            self._changed.wait_for(
                lambda: self._updates or self._failure or self.is_closed, seconds_until(deadline)
            )
            if self._failure and not self.is_closed:
                self.close()
                raise self._failure
            return self._updates[0] if self._updates else None

    def _connect(self) -> None:
        self._is_answered = False
        try:
            read = self._start_read(self._cursor, self._on_response, self._on_end)
        except FactflowError as error:
            return self._on_end(error)
        with self._changed:
            if not read.ended.is_set():  # Otherwise the next read may have taken its place already.
                self._read = read
            if self.is_closed:
                read.cancel()

    def _on_response(self, chunk: Message, acknowledge: Acknowledge) -> None:
        with self._changed:
            if self.is_closed:
                return
            if not self._is_answered:
                self._has_started = self._is_answered = True
                self._outage.end()
                self._changed.notify_all()
                if self._cursor is not None:  # The first response of a resumed read only confirms the cursor.
                    return acknowledge()
            update = self._incomplete
            update.chunks.append(chunk)
            update.unacknowledged.append(acknowledge)
            if self._is_awaited:
                update.acknowledge()
            if chunk.more:
                return
            self._cursor, self._incomplete = chunk.cursor or None, _EncodedUpdate()
            if not self._progress and is_bookmark(update.chunks):
                return update.acknowledge()
            self._updates.append(update)
            self._is_awaited = False
            self._changed.notify_all()

    def _on_end(self, failure: FactflowError | None) -> None:
        with self._changed:
            self._loss = failure or unavailable("the server ended the subscription")
            self._incomplete = _EncodedUpdate()
        self._recover()

    def _recover(self) -> None:
        """Resumes or fails, if the read is lost and the buffer is empty."""
        with self._changed:
            if self._loss is None or self._updates or self.is_closed:
                return
            cause, self._loss = self._loss, None
        if cause.reason == "READER_STALLED":
            cause.cursor = self._cursor  # The server's cursor may be past updates that never arrived.
        try:
            self._outage.note(cause)
            self._resumer.submit(lambda: self._resume(cause))
        except Exception as error:
            self._fail(error)

    def _resume(self, cause: FactflowError) -> None:
        try:
            if not self._outage.is_overdue():
                self._outage.pause(cause, lambda: not self.is_closed)
            if not self.is_closed:
                self._connect()
        except Exception as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        with self._changed:
            self._failure = error
            self._changed.notify_all()
