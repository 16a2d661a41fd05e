"""Hands a feed's updates to their reader."""

from __future__ import annotations

import threading

from ._connection import seconds_until
from ._feed import Feed
from ._results import Update


class Relay:
    """Reads a feed on a thread of its own, one update ahead.

    A read from gRPC has no timeout and cannot be taken up again after Ctrl-C. A wait for this thread can.
    """

    def __init__(self, feed: Feed) -> None:
        self.is_closed = False
        self._feed = feed
        self._changed = threading.Condition()
        self._held: Update | Exception | None = None
        threading.Thread(target=self._run, name="factflow-subscription", daemon=True).start()

    def take(self, deadline: float) -> Update | None:
        with self._changed:
            self._changed.wait_for(lambda: self.is_closed or self._held is not None, seconds_until(deadline))
            held, self._held = self._held, None
            self._changed.notify_all()
        if isinstance(held, Exception):
            self.close()
            raise held
        return held

    def close(self) -> None:
        with self._changed:
            self.is_closed = True
            self._held = None
            self._changed.notify_all()
        self._feed.close()

    def _run(self) -> None:
        try:
            while (update := self._feed.read()) is not None:
                self._hand_over(update)
        except Exception as error:
            self._hand_over(error)

    def _hand_over(self, item: Update | Exception) -> None:
        with self._changed:
            if not self.is_closed:
                self._held = item
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._held is None)
