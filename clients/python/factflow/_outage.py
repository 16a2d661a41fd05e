"""Failover to another server when one is down, and back-off when all are down."""

from __future__ import annotations

import math
import random
import time
from collections.abc import Callable
from typing import TypeVar

from ._errors import FactflowError, closed, timed_out, unavailable
from ._route import Route
from ._status import is_broken_link

T = TypeVar("T")

_FIRST_PAUSE, _LONGEST_PAUSE = 0.002, 0.2
# A long poll that has lasted this long is taken to have reached a server.
_REACHED_SECONDS = 1
# A private generator, so that retries do not disturb a program that has seeded the `random` module.
_JITTER = random.Random()


class Outage:
    """The retry state of one call. The retry period starts at the call's first failure."""

    def __init__(self, route: Route, deadline: float = math.inf) -> None:
        self._route = route
        self._connection = route.connection
        self._deadline = deadline
        self._patience_ends: float | None = None
        self._pause = _FIRST_PAUSE
        self._pause_ends = 0.0

    def wait(self, cause: FactflowError) -> None:
        """Returns when the call should be retried. Raises if it must not be retried."""
        self.note(cause)
        self.pause(cause)

    def note(self, cause: FactflowError) -> None:
        """The half of `wait` that does not block."""
        if cause.code == "DEADLINE_EXCEEDED":
            self._route.server.doubt()
        if not self._connection.is_lost(cause):
            raise cause
        if self._patience_ends is None:
            self._patience_ends = time.monotonic() + self._connection.patience
        if is_broken_link(cause):
            self._route.lose()
        self._check(cause)
        # A server may pass health checks and still refuse calls, so checks alone would not pace tries.
        self._pause_ends = time.monotonic() + self._pause * _JITTER.uniform(0.5, 1.5)
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)

    def pause(self, cause: FactflowError, is_wanted: Callable[[], bool] = lambda: True) -> None:
        """The half of `wait` that blocks. It also returns once another try is no longer wanted."""
        if is_broken_link(cause) and self._route.has_candidate():
            return
        time.sleep(max(0, self._pause_ends - time.monotonic()))
        while is_wanted() and not self._route.await_server(self._check(cause), is_wanted):
            pass

    def is_overdue(self) -> bool:
        """Whether a call that has queued since `note` can skip `pause`: the back-off is over, and a server is
        up.
        """
        if time.monotonic() < self._pause_ends:
            return False
        if not self._route.has_candidate():
            self._route.start_round()
        return self._route.has_candidate()

    def end(self) -> None:
        """Records that the server has answered, so the next failure starts a new retry period."""
        self._patience_ends = None
        self._pause = _FIRST_PAUSE
        self._route.start_round()

    def _check(self, cause: FactflowError) -> float:
        """Raises if the call is to wait no longer. Otherwise gives the time until which it may."""
        assert self._patience_ends is not None
        if self._connection.is_closed:
            raise closed() from None
        if time.monotonic() >= self._patience_ends:
            raise (cause if cause.reason else unavailable(cause.message)) from None
        if time.monotonic() >= self._deadline:
            raise timed_out() from None
        return min(self._patience_ends, self._deadline)


def persistently(route: Route, call: Callable[[], T], deadline: float = math.inf, waits: bool = False) -> T:
    """Retries a call until it is answered. The call must be safe to repeat.

    `waits` marks a long poll, for which each failure starts a new retry period.
    """
    outage = Outage(route, deadline)
    while True:
        began = time.monotonic()
        try:
            return call()
        except FactflowError as error:
            if waits and time.monotonic() - began > _REACHED_SECONDS:
                outage.end()
            outage.wait(error)
