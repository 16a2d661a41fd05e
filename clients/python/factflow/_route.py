"""The way of one call through the servers."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence

from ._connection import Connection, seconds_until
from ._proto import Message
from ._race import first_to_answer
from ._server import Server

_POLL_SECONDS = 0.05


class Route:
    """Each try goes to the best server that is up and has not failed this call in this round.

    A server may seem healthy and still fail a call. Without rounds, two such could keep it from a third.
    """

    def __init__(self, connection: Connection, args: Sequence[Message] = ()) -> None:
        self.connection = connection
        self._ranking = connection.ranking(args)
        self._failed: set[Server] = set()
        #: That of the latest try.
        self.server = self._ranking[0]

    def choose(self, deadline: float = math.inf) -> Server:
        """For the next try. With no patience it is the only one, so it is not spent on a dead server."""
        candidates = self._candidates()
        if len(self._ranking) > 1 and (not candidates or self.connection.patience == 0):
            return self.choose_live(deadline)
        self.server = (candidates or self._ranking)[0]
        return self.server

    def choose_live(self, deadline: float = math.inf) -> Server:
        """As `choose`, but the server has just answered. If this fails, the call has not been sent."""
        servers = list(dict.fromkeys([*self._candidates(), *self._ranking]))
        self.server = servers[0]
        self.server = first_to_answer(servers, seconds_until(deadline))
        return self.server

    def lose(self) -> None:
        """The latest try's server has failed it. Other calls skip that one too."""
        self._failed.add(self.server)
        self.server.mark_down()

    def has_candidate(self) -> bool:
        return bool(self._candidates())

    def has_better(self) -> bool:
        """Whether a new call would go to another server than the latest try did."""
        return next((server for server in self._ranking if server.is_up), self.server) is not self.server

    def start_round(self) -> None:
        self._failed.clear()

    def await_server(self, deadline: float, is_wanted: Callable[[], bool]) -> bool:
        """Starts a round. Says whether a server is up before the deadline, and while that is wanted."""
        self.start_round()
        while is_wanted() and not self.connection.is_closed and time.monotonic() < deadline:
            for server in self._ranking:
                server.hurry()
            with self.connection.changed:
                # The best gets a moment, or servers that return together would get calls by chance.
                self.connection.changed.wait_for(lambda: self._ranking[0].is_up, _POLL_SECONDS)
            if self.has_candidate():
                return True
        return False

    def _candidates(self) -> list[Server]:
        return [server for server in self._ranking if server.is_up and server not in self._failed]
