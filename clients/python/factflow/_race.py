"""Finds a server that answers, without waiting long for a dead server."""

from __future__ import annotations

import queue
from collections import deque
from collections.abc import Iterable

import grpc

from ._errors import FactflowError, unavailable
from ._server import SERVING, Server
from ._status import from_status, is_broken_link

_HEAD_START_SECONDS = 0.5


def first_to_answer(servers: Iterable[Server], timeout: float | None) -> Server:
    """Sends staggered health checks, and returns the first server that reports that it is serving.

    A server that fails or uses up its head start is marked as down, and the next server is asked. A server
    that answers but is not serving is the last resort. If no server answers, the last failure is raised.
    """
    unasked = deque(servers)
    asked: dict[grpc.Future, Server] = {}
    answers: queue.SimpleQueue[grpc.Future] = queue.SimpleQueue()
    last_resort: Server | None = None
    failure: FactflowError = unavailable("no server answers")
    try:
        while unasked or asked:
            if unasked:
                server = unasked.popleft()
                asked[question := server.ask_health(timeout)] = server
                question.add_done_callback(answers.put)
            try:
                answer = answers.get(timeout=_HEAD_START_SECONDS if unasked else None)
            except queue.Empty:
                server.mark_down()
                continue
            server = asked.pop(answer)
            if answer.code() is not grpc.StatusCode.OK:
                if not is_broken_link(failure := from_status(answer)):
                    continue  # A caller's short timeout is not the server's fault.
            elif answer.result() == SERVING:
                return server
            else:
                last_resort = last_resort or server
            server.mark_down()
    finally:
        for question in asked:
            question.cancel()
    if last_resort is None:
        raise failure
    return last_resort
