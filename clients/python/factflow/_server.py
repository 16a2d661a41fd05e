"""The channel to one server, and whether that server is up."""

from __future__ import annotations

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import grpc

from ._destination import Destination
from ._errors import FactflowError, closed
from ._status import from_status

#: The bytes of a `grpc.health.v1.HealthCheckResponse` from a server that takes calls.
SERVING = b"\x08\x01"

_CHECK = "/grpc.health.v1.Health/Check"
_RECHECK_SECONDS = 0.5


class Server:
    """A server counts as up until a call to it fails. A thread then polls its health until it serves again.

    The channel's state would not do: a server that is stopping, or cut off from the log, stays connected.
    """

    def __init__(
        self, address: str, destination: Destination, changed: threading.Condition, ended: threading.Event
    ) -> None:
        """`changed` is notified when the server is up again. Health checks stop once `ended` is set."""
        self.address = address
        self.is_up = True
        self._destination = destination
        self._changed = changed
        self._ended = ended
        self._is_awaited = threading.Event()
        self._channel: grpc.Channel | None = None

    def call(self, make: Callable[[grpc.Channel], Any]) -> Any:
        """The first call opens the channel."""
        with self._changed:
            if self._ended.is_set():
                raise closed()
            channel = self._channel = self._channel or self._destination.open_channel(self.address)
        try:
            return make(channel)
        except grpc.RpcError as error:
            raise from_status(error) from None
        except ValueError:
            if self._ended.is_set():  # Another thread has closed the channel.
                raise closed() from None
            raise

    def ask_health(self, timeout: float | None) -> grpc.Future:
        return self.call(lambda channel: channel.unary_unary(_CHECK).future(b"", timeout))

    def mark_down(self) -> None:
        with self._changed:
            if self.is_up:
                self.is_up = False
                self._is_awaited.clear()
                threading.Thread(target=self._watch, name="factflow-health", daemon=True).start()

    def doubt(self) -> None:
        """Checks the server's health after a timeout.

        Keepalive pings are sent only during a call, so calls with short timeouts might never detect a frozen
        server.
        """

        def judge(answer: grpc.Future) -> None:
            if answer.code() is not grpc.StatusCode.OK:
                self.mark_down()

        with suppress(FactflowError):
            self.ask_health(self._destination.keepalive).add_done_callback(judge)

    def hurry(self) -> None:
        """Triggers the next health check at once, because a call is waiting for a server."""
        self._is_awaited.set()

    def close(self) -> None:
        """Requires that `ended` is set."""
        with self._changed:
            channel = self._channel
        self.hurry()
        if channel is not None:
            channel.close()

    def _watch(self) -> None:
        while not self._ended.is_set():
            self._is_awaited.wait(_RECHECK_SECONDS)
            self._is_awaited.clear()
            if self._is_serving(self._destination.keepalive):
                with self._changed:
                    self.is_up = True
                    self._changed.notify_all()
                return

    def _is_serving(self, timeout: float) -> bool:
        with suppress(FactflowError):
            answer = self.call(lambda it: it.unary_unary(_CHECK)(b"", timeout, wait_for_ready=True))
            return bool(answer == SERVING)
        return False
