"""A subscription as its reader sees it."""

from __future__ import annotations

import time
import weakref
from collections.abc import Iterator

from ._checks import Duration, to_seconds
from ._relay import Relay
from ._results import Update
from ._route import Route


class Subscription(Iterator[Update]):
    """An iterator of updates. It ends with `close`, with its `with` block, or when nothing refers to it."""

    def __init__(self, route: Route, relay: Relay) -> None:
        self._route = route
        self._relay = relay
        weakref.finalize(self, relay.close)

    def __next__(self) -> Update:
        if (update := self.poll(None)) is None:
            raise StopIteration
        return update

    def poll(self, timeout: Duration | None = 0) -> Update | None:
        """The next update, or `None` if the subscription is closed or none comes within so many seconds."""
        return self._relay.take(time.monotonic() + to_seconds(timeout, "timeout"))

    @property
    def closed(self) -> bool:
        return self._relay.is_closed

    def close(self) -> None:
        """Any thread may call it. A loop that waits for an update then ends."""
        if not self.closed:
            self._relay.close()
            # gRPC does not confirm a cancellation, and a later call could pass it.
            self._route.server.flush()

    def __enter__(self) -> Subscription:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
