"""A channel to one database of one server."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import grpc

from ._destination import Destination
from ._errors import FactflowError, closed, unavailable
from ._proto import SERVICE, Message, message
from ._status import from_status, is_broken_link

_CONNECT_SECONDS = 10
_PING_SECONDS = 2
_POLL_SECONDS = 0.05
# The responses about a view wrap those about a query.
_WRAPPED = {"QueryView": "result", "SubscribeView": "update"}


def seconds_until(deadline: float) -> float | None:
    """A deadline on the monotonic clock, as the timeout that gRPC and locks take."""
    return None if deadline == math.inf else max(0, deadline - time.monotonic())


class Responses(Iterator[Message]):
    """The messages of one call. It reads only when asked to, so a slow reader slows the server."""

    def __init__(self, call: Any, field: str | None = None) -> None:
        self._call = call
        self._field = field

    def __next__(self) -> Message:
        try:
            response = next(self._call)
        except grpc.RpcError as error:
            raise from_status(error) from None
        return getattr(response, self._field) if self._field else response

    def close(self) -> None:
        """Cancels the call. Any thread may."""
        self._call.cancel()


class Connection:
    def __init__(self, destination: Destination, patience: float) -> None:
        #: For how many seconds a call is tried again while the server is away.
        self.patience = patience
        self.is_closed = False
        self._destination = destination
        self._channel = destination.open_channel()
        self._health = self._channel.unary_unary("/grpc.health.v1.Health/Check")
        if failure := self.ping(_CONNECT_SECONDS):
            self.close()
            raise _unreachable(destination, failure)

    def is_lost(self, error: FactflowError) -> bool:
        """Whether another try may succeed: the link broke, or the token ran out and there may be another."""
        return self._destination.renews_token if error.reason == "TOKEN_EXPIRED" else is_broken_link(error)

    def unary(self, method: str, **fields: object) -> Message:
        return self._invoke(self._channel.unary_unary, method, message(f"{method}Request")(**fields))

    def read(self, method: str, deadline: float = math.inf, **fields: object) -> Responses:
        request = message(f"{method}Request")(**fields)
        call = self._invoke(self._channel.unary_stream, method, request, deadline)
        return Responses(call, _WRAPPED.get(method))

    def duplex(self, method: str, requests: Iterator[Message]) -> Responses:
        return Responses(self._invoke(self._channel.stream_stream, method, requests))

    def ping(self, timeout: float | None = _PING_SECONDS) -> FactflowError | None:
        """Makes one round trip, after which the server has read all that was sent, or says why it failed."""
        try:
            self._guard(lambda: self._health(b"", timeout=timeout))
        except FactflowError as error:
            return error
        return None

    def await_server(self, deadline: float, is_wanted: Callable[[], bool]) -> bool:
        """Whether the server answers before the deadline, and while that is wanted."""
        timeout = seconds_until(deadline)
        ping = self._guard(lambda: self._health.future(b"", timeout=timeout, wait_for_ready=True))
        try:
            while is_wanted() and not self.is_closed:
                try:
                    return ping.exception(_POLL_SECONDS) is None
                except (grpc.FutureTimeoutError, grpc.FutureCancelledError):
                    continue
            return False
        finally:
            ping.cancel()

    def close(self) -> None:
        self.is_closed = True
        self._channel.close()

    def _invoke(self, shape: Any, method: str, request: object, deadline: float = math.inf) -> Any:
        path, metadata = f"/{SERVICE.full_name}/{method}", self._destination.metadata()
        codec = message(f"{method}Request").SerializeToString, message(f"{method}Response").FromString
        return self._guard(lambda: shape(path, *codec)(request, seconds_until(deadline), metadata))

    def _guard(self, call: Callable[[], Any]) -> Any:
        try:
            return call()
        except grpc.RpcError as error:
            raise from_status(error) from None
        except ValueError:
            if self.is_closed:  # Another thread has closed the channel.
                raise closed() from None
            raise


def _unreachable(destination: Destination, failure: FactflowError) -> FactflowError:
    if destination.tls and "refused" not in failure.message:
        return unavailable(f"cannot connect to {destination.address} with TLS: {failure}")
    return unavailable(
        f'no server answers at {destination.address}; start one with "factflow serve", '
        "or pass tls if it uses that"
    )
