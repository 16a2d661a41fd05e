"""The servers of one database, and calls to any of them."""

from __future__ import annotations

import math
import threading
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import grpc

from ._destination import Destination
from ._errors import FactflowError, unavailable
from ._placement import place
from ._proto import SERVICE, Message, message
from ._race import first_to_answer
from ._read import OnEnd, OnResponse, Read
from ._read_stream import ReadStream
from ._seen import Seen
from ._server import Server
from ._status import from_status, is_broken_link, is_drop_of

_CONNECT_SECONDS = 10
# The responses about a view wrap those about a query.
_WRAPPED = {"QueryView": "result", "SubscribeView": "update"}


def seconds_until(deadline: float) -> float | None:
    """A deadline on the monotonic clock, as the timeout that gRPC and locks take."""
    return None if deadline == math.inf else max(0, deadline - time.monotonic())


class Responses(Iterator[Message]):
    """The responses of one gRPC call. They are read on demand, so a slow reader slows the server."""

    def __init__(self, call: Any, seen: Seen, on_failure: Callable[[FactflowError], None]) -> None:
        self._call = call
        self._seen = seen
        self._on_failure = on_failure

    def __next__(self) -> Message:
        try:
            response = next(self._call)
        except grpc.RpcError as error:
            self._on_failure(failure := from_status(error))
            raise failure from None
        self._seen.note(response)
        return response

    def close(self) -> None:
        """Cancels the call. Any thread may call this."""
        self._call.cancel()


class Connection:
    def __init__(self, destination: Destination, patience: float, spread: int | None) -> None:
        #: The retry period: for how many seconds a call is retried while all servers are down.
        self.patience = patience
        #: This condition is notified when a server is up again.
        self.changed = threading.Condition()
        self._destination = destination
        self._spread = spread
        self._seen = Seen()
        self._ended = threading.Event()
        self._servers = {
            address: Server(address, destination, self.changed, self._ended)
            for address in destination.addresses
        }
        self._ranking = [self._servers[it] for it in place(self._servers, destination.database)]
        self._read_streams = {server: ReadStream(server) for server in self._ranking}
        # Otherwise a database that is never closed would have its dead servers checked for ever.
        weakref.finalize(self, self._ended.set).atexit = False
        try:
            first_to_answer(self._ranking, _CONNECT_SECONDS)
        except FactflowError as failure:
            self.close()
            raise _unreachable(destination, failure) from None

    @property
    def is_closed(self) -> bool:
        return self._ended.is_set()

    def ranking(self, args: Sequence[Message]) -> list[Server]:
        """All servers, best first, for a subscription with these arguments or for any call with none."""
        if not args:
            return self._ranking
        addresses = place(self._servers, self._destination.database, args, self._spread)
        return [self._servers[address] for address in addresses]

    def is_lost(self, error: FactflowError) -> bool:
        """Whether a retry may succeed: the connection broke, or the token expired and can be renewed."""
        return self._destination.renews_token if error.reason == "TOKEN_EXPIRED" else is_broken_link(error)

    def unary(self, server: Server, method: str, **fields: object) -> Message:
        seen = self._seen
        response = self._invoke(server, "unary_unary", method, message(f"{method}Request")(**fields))
        seen.note(response)
        return response

    def read(
        self,
        server: Server,
        method: str,
        fields: dict[str, object],
        on_response: OnResponse,
        on_end: OnEnd,
        deadline: float = math.inf,
    ) -> Read:
        """Starts a read on the server's `ReadStream`."""
        seen, parse, wrapper = self._seen, message(f"{method}Response").FromString, _WRAPPED.get(method)

        def decode(data: bytes) -> Message:
            response = getattr(parse(data), wrapper) if wrapper else parse(data)
            seen.note(response)
            return response

        def end(failure: FactflowError | None) -> None:
            if failure is not None:
                self._note_failure(seen, failure)
            on_end(failure)

        read = Read(decode, on_response, end)
        request = message(f"{method}Request")(**fields).SerializeToString()
        metadata = self._destination.metadata(seen.tx)
        self._read_streams[server].start(read, method, request, seconds_until(deadline), metadata)
        return read

    def download(self, server: Server, method: str) -> Responses:
        return self._stream(server, "unary_stream", method, message(f"{method}Request")())

    def duplex(self, server: Server, method: str, requests: Iterator[Message]) -> Responses:
        return self._stream(server, "stream_stream", method, requests)

    def forget_commits(self) -> None:
        """Resets the latest seen commit after a drop, since a new database counts commits from 0."""
        self._seen = Seen()

    def close(self) -> None:
        self._ended.set()
        for server in self._ranking:
            server.close()

    def _note_failure(self, seen: Seen, failure: FactflowError) -> None:
        """`seen` is the `Seen` that was current when the failed call started."""
        if seen is self._seen and is_drop_of(self._destination.database, failure):
            self.forget_commits()

    def _stream(self, server: Server, shape: str, method: str, request: object) -> Responses:
        seen = self._seen
        call = self._invoke(server, shape, method, request)
        return Responses(call, seen, partial(self._note_failure, seen))

    def _invoke(self, server: Server, shape: str, method: str, request: object) -> Any:
        path, metadata = f"/{SERVICE.full_name}/{method}", self._destination.metadata(self._seen.tx)
        codec = message(f"{method}Request").SerializeToString, message(f"{method}Response").FromString
        return server.call(lambda channel: getattr(channel, shape)(path, *codec)(request, None, metadata))


def _unreachable(destination: Destination, failure: FactflowError) -> FactflowError:
    where = ", ".join(destination.addresses)
    if destination.tls and "refused" not in failure.message:
        return unavailable(f"cannot connect to {where} with TLS: {failure}")
    return unavailable(
        f'no server answers at {where}; start one with "factflow serve", or pass tls if it uses that'
    )
