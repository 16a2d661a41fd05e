"""The latest commit that the client knows of, which a read on any server must reflect."""

from __future__ import annotations

import threading

from ._proto import Message


class Seen:
    """The highest `tx` seen.

    A drop replaces this object, so late responses about the old database are ignored.
    """

    def __init__(self) -> None:
        self.tx = 0
        self._lock = threading.Lock()

    def note(self, response: Message) -> None:
        """Records a response's `tx`, which is a field of the response itself or of its writer's report."""
        tx = getattr(response, "tx", 0) or (response.report.tx if hasattr(response, "report") else 0)
        with self._lock:
            self.tx = max(self.tx, tx)
