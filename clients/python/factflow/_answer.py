"""The responses of a read that one thread waits for, such as a query."""

from __future__ import annotations

import queue
from collections.abc import Generator

from ._connection import Connection, seconds_until
from ._errors import FactflowError, timed_out
from ._proto import Message
from ._read import Acknowledge
from ._server import Server


def read_answer(
    connection: Connection, server: Server, method: str, deadline: float, fields: dict[str, object]
) -> Generator[Message, None, None]:
    """Acknowledges each response as it yields it. Closing the generator cancels the read."""
    events: queue.SimpleQueue[tuple[Message, Acknowledge] | FactflowError | None] = queue.SimpleQueue()

    def on_response(response: Message, acknowledge: Acknowledge) -> None:
        events.put((response, acknowledge))

    read = connection.read(server, method, fields, on_response, events.put, deadline)
    try:
        while isinstance(event := events.get(timeout=seconds_until(deadline)), tuple):
            response, acknowledge = event
            acknowledge()
            yield response
    except queue.Empty:
        raise timed_out() from None
    finally:
        read.cancel()
    if event is not None:
        raise event
