"""A subscription as its reader sees it."""

from __future__ import annotations

import time
import weakref
from collections.abc import Iterator

from ._checks import Duration, to_seconds
from ._feed import Feed
from ._results import Update


class Subscription(Iterator[Update]):
    """An iterator of updates. It ends with `close`, with its `with` block, or when nothing refers to it."""

    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        weakref.finalize(self, feed.close)

    def __next__(self) -> Update:
        if (update := self.poll(None)) is None:
            raise StopIteration
        return update

    def poll(self, timeout: Duration | None = 0) -> Update | None:
        """The next update, or `None` if the subscription is closed or none comes within `timeout` seconds."""
        return self._feed.take(time.monotonic() + to_seconds(timeout, "timeout"))

    @property
    def closed(self) -> bool:
        return self._feed.is_closed

    def close(self) -> None:
        """Ends the subscription, and any loop that waits for an update. Any thread may call this."""
        if not self.closed:
            self._feed.close()
            self._feed.await_cancellation()

    def __enter__(self) -> Subscription:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
