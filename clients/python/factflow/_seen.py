"""The latest commit that the client knows of, which a read on any server must reflect."""

from __future__ import annotations

import threading

from ._proto import Message


class Seen:
    """For one life of a database. A drop starts another, which late answers about this one do not reach."""

    def __init__(self) -> None:
        self.tx = 0
        self._lock = threading.Lock()

    def note(self, response: Message) -> None:
        """Takes any response. Those that name a commit call it `tx`, or hold it in a writer's report."""
        tx = getattr(response, "tx", 0) or (response.report.tx if hasattr(response, "report") else 0)
        with self._lock:
            self.tx = max(self.tx, tx)
