"""Chooses the server for each attempt of one call."""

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
    """Each attempt goes to the best server that is up and has not failed this call in this round.

    A server may seem healthy and still fail a call. Without rounds, two such servers could keep the call from
    ever trying a third.
    """

    def __init__(self, connection: Connection, args: Sequence[Message] = ()) -> None:
        self.connection = connection
        self._ranking = connection.ranking(args)
        self._failed: set[Server] = set()
        #: The server of the latest attempt.
        self.server = self._ranking[0]

    def choose(self, deadline: float = math.inf) -> Server:
        """Chooses the next attempt's server. With a retry period of 0, checks first that it is alive."""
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
        """Records that the latest attempt failed, and marks its server as down for other calls too."""
        self._failed.add(self.server)
        self.server.mark_down()

    def has_candidate(self) -> bool:
        return bool(self._candidates())

    def has_better(self) -> bool:
        """Whether a new call would go to another server than the latest attempt did."""
        return next((server for server in self._ranking if server.is_up), self.server) is not self.server

    def start_round(self) -> None:
        self._failed.clear()

    def await_server(self, deadline: float, is_wanted: Callable[[], bool]) -> bool:
        """Starts a round, and waits for a server to be up. Returns false at the deadline or if not wanted."""
        self.start_round()
        while is_wanted() and not self.connection.is_closed and time.monotonic() < deadline:
            for server in self._ranking:
                server.hurry()
            with self.connection.changed:
                # Wait briefly for the best server, or servers that restart together would get calls by
                # chance.
                self.connection.changed.wait_for(lambda: self._ranking[0].is_up, _POLL_SECONDS)
            if self.has_candidate():
                return True
        return False

    def _candidates(self) -> list[Server]:
        return [server for server in self._ranking if server.is_up and server not in self._failed]
