"""The thread on which a database's lost subscriptions wait for a server."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable


class Resumer:
    """Runs tasks in order, on a thread that lives while there are any.

    One thread is enough, since all tasks wait for the same servers. A `ThreadPoolExecutor` would keep the
    process from exiting during an outage.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._tasks: deque[Callable[[], None]] = deque()
        self._is_running = False

    def submit(self, task: Callable[[], None]) -> None:
        """The task must not raise."""
        with self._lock:
            self._tasks.append(task)
            if not self._is_running:
                threading.Thread(target=self._run, name="factflow-resumer", daemon=True).start()
                self._is_running = True

    def _run(self) -> None:
        while True:
            with self._lock:
                if not self._tasks:
                    self._is_running = False
                    return
                task = self._tasks.popleft()
            task()
