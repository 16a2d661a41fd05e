"""Keeps a database's calls in order, and retries each kind of call only when that is safe."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import closing
from itertools import islice
from typing import TypeVar
from weakref import WeakSet

from ._answer import read_answer
from ._connection import Connection, Responses
from ._errors import FactflowError, closed, unavailable
from ._feed import Feed
from ._outage import persistently
from ._proto import Message
from ._read import OnEnd, OnResponse, Read
from ._resumer import Resumer
from ._route import Route
from ._status import is_broken_link
from ._subscription import Subscription
from ._transactions import Decode, TransactionStream

T = TypeVar("T")


class Calls:
    """Keeps order by waiting for submitted transactions, the only calls that run on after they return."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._transactions = TransactionStream(connection)
        self._lock = threading.Lock()
        self._feeds: WeakSet[Feed] = WeakSet()
        self._resumer = Resumer()
        self._is_closed = False

    def submit(self, chunks: list[Message], id: str | None, decode: Decode[T], **fields: object) -> Future[T]:
        self._check_open()
        return self._transactions.send(chunks, id, decode, **fields)

    def submit_advance(self, advance: Message, decode: Decode[T]) -> Future[T]:
        self._check_open()
        return self._transactions.send_advance(advance, decode)

    def unary(self, method: str, **fields: object) -> Message:
        """Makes a unary call that is safe to retry, such as a definition."""

        def attempt(route: Route) -> Message:
            return self._connection.unary(route.choose(), method, **fields)

        return self._call(attempt)

    def read_one(self, method: str, **fields: object) -> Message:
        """Makes a read that has one response."""
        return self.read(method, _only_response, math.inf, **fields)

    def read(
        self, method: str, assemble: Callable[[Iterator[Message]], T], deadline: float, **fields: object
    ) -> T:
        """Makes a read whose answer comes in chunks, and restarts the read if it is interrupted."""

        def attempt(route: Route) -> T:
            server = route.choose(deadline)
            with closing(read_answer(self._connection, server, method, deadline, fields)) as responses:
                return assemble(responses)

        return self._call(attempt, deadline, waits=fields.get("through") is not None)

    def stream(self, method: str) -> Iterator[Message]:
        """Yields responses as they arrive. The call cannot be retried after its first response."""

        def begin(route: Route) -> tuple[Responses, list[Message]]:
            responses = self._connection.download(route.choose(), method)
            return responses, list(islice(responses, 1))

        responses, first = self._call(begin)
        with closing(responses):
            yield from first
            yield from responses

    def subscribe(
        self, method: str, args: list[Message], after: str | None, progress: bool, **fields: object
    ) -> Subscription:
        fields.update(args=args, progress=progress, packed=True, bookmarks=True)
        route = Route(self._connection, args)

        def start_read(cursor: str | None, on_response: OnResponse, on_end: OnEnd) -> Read:
            request = dict(fields, after=cursor)
            return self._connection.read(route.choose(), method, request, on_response, on_end)

        self._take_turn()
        with self._lock:
            self._check_open()
            self._feeds.add(feed := Feed(route, self._resumer, start_read, after, progress))
        try:
            feed.start()
            self._check_open()
            return Subscription(feed)
        except BaseException:
            feed.close()
            raise

    def drop(self, method: str, **fields: object) -> Message:
        """Drops rules or a view. A retry that finds nothing to drop counts as a success."""
        sent = False

        def attempt(route: Route) -> Message:
            nonlocal sent
            server = route.choose_live()  # A try that reaches no server does not count as sent.
            resent, sent = sent, True
            try:
                return self._connection.unary(server, method, **fields)
            except FactflowError as error:
                if resent and (error.code == "NOT_FOUND" or error.reason == "UNKNOWN_RULE"):
                    return _only_response(read_answer(self._connection, server, "Stats", math.inf, {}))
                raise

        return self._call(attempt)

    def drop_database(self) -> None:
        """The request is never retried, since a retry might drop a new database of the same name."""
        self._take_turn()
        self._transactions.rest()
        route = Route(self._connection)
        try:
            self._connection.unary(route.choose_live(), "DropDatabase")
        except FactflowError as error:
            if is_broken_link(error):
                route.lose()
            raise
        self._connection.forget_commits()

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            feeds = list(self._feeds)
        try:
            self._transactions.drain()
        finally:
            for feed in feeds:
                feed.close()
            self._transactions.rest()
            self._connection.close()

    def _call(self, attempt: Callable[[Route], T], deadline: float = math.inf, waits: bool = False) -> T:
        self._take_turn(deadline)
        route = Route(self._connection)
        return persistently(route, lambda: attempt(route), deadline, waits)

    def _take_turn(self, deadline: float = math.inf) -> None:
        """Waits for earlier transactions. If their retry period ran out, this call fails with them."""
        self._check_open()
        failure = self._transactions.drain(deadline)
        if isinstance(failure, FactflowError) and is_broken_link(failure):
            raise unavailable("the server does not answer")

    def _check_open(self) -> None:
        if self._is_closed:
            raise closed()


def _only_response(responses: Iterator[Message]) -> Message:
    if not (received := list(responses)):
        raise unavailable("the server ended the read without a response")
    return received[0]
