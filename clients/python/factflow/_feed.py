"""The updates of a subscription, over as many calls as it takes."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from itertools import chain

from ._connection import Responses
from ._errors import FactflowError
from ._outage import Outage
from ._proto import Message
from ._results import Update, read_update
from ._route import Route


class Feed:
    """When a call is lost, the next starts from the cursor of the last whole update.

    `call` must ask for bookmarks: a resumed call is then answered at once, and a quiet one's cursor stays
    within the retained history. One thread reads, and any may close.
    """

    def __init__(
        self,
        route: Route,
        call: Callable[[str | None], Responses],
        after: str | None,
        progress: bool,
    ) -> None:
        self._call = call
        self._cursor = after
        self._progress = progress
        self._outage = Outage(route)
        self._lock = threading.RLock()
        self._is_open = True
        self._responses: Responses | None = None
        self._chunks: Iterator[Message] | None = None

    def start(self) -> None:
        """Returns once the server has taken the subscription, or it is closed."""
        while self._is_open and self._chunks is None:
            try:
                self._chunks = self._connect()
                self._outage.end()
            except FactflowError as error:
                self._wait(error)

    def read(self) -> Update | None:
        """The next update, or `None` once closed."""
        while self._is_open:
            if self._chunks is None:
                self.start()
                continue
            try:
                update = read_update(self._chunks)
            except FactflowError as error:
                self._chunks = None
                self._wait(error)
                continue
            self._cursor = update.cursor
            if self._progress or update.snapshot or update.added or update.removed or update.warnings:
                return update
        return None

    def close(self) -> None:
        with self._lock:
            self._is_open = False
            if self._responses is not None:
                self._responses.close()

    def _connect(self) -> Iterator[Message]:
        responses = self._call(self._cursor)
        with self._lock:
            self._responses = responses
            if not self._is_open:
                responses.close()
        first = next(responses, None)
        # The first message of a resumed call only confirms the cursor.
        return chain([first], responses) if first is not None and self._cursor is None else responses

    def _wait(self, error: FactflowError) -> None:
        if error.reason == "READER_STALLED":
            error.cursor = self._cursor  # Updates that the server sent after it may not have arrived.
        self._outage.wait(error, lambda: self._is_open)
