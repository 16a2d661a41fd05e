"""The client's end of a `ReadStream`, which carries all reads to one server.

One thread receives every response and hands it to its read without waiting, so a slow reader holds up no
other. gRPC's own thread sends the frames that any thread has queued.
"""

from __future__ import annotations

import copy
import math
import queue
import threading
from collections.abc import Iterator
from functools import partial
from typing import Any, Optional

import grpc

from ._errors import exhausted, unavailable
from ._proto import SERVICE, Message, message
from ._read import Read
from ._server import Server
from ._status import from_refusal, from_status

_PATH = f"/{SERVICE.full_name}/ReadStream"
# An open stream holds three threads, so a stream without reads is closed.
_IDLE_SECONDS = 0.5
_BATCH_FRAMES, _BATCH_BYTES = 1024, 2**18
# The server ends the whole stream at a larger message.
_MAX_MESSAGE_BYTES = 2**26
# More than the fields of a frame take, apart from its request and token.
_FRAME_BYTES = 256
_MAX_UINT32 = 2**32 - 1

_Request, _Response = message("ReadStreamRequest"), message("ReadStreamResponse")


class _Call:
    """The state of one gRPC call of `ReadStream`."""

    def __init__(self, authorization: str) -> None:
        #: The last `authorization` value that was sent to the server.
        self.authorization = authorization
        #: The reads whose end has not arrived, by id.
        self.reads: dict[int, Read] = {}
        #: Serialized requests of one frame each, and then `None`. Concatenated requests are one valid
        #: request.
        self.outbox = queue.SimpleQueue[Optional[bytes]]()
        self._last_id = 0

    def add(self, read: Read) -> None:
        self._last_id = self._last_id % _MAX_UINT32 + 1
        while self._last_id in self.reads:
            self._last_id = self._last_id % _MAX_UINT32 + 1
        read.send = partial(self._send, id=self._last_id)
        self.reads[self._last_id] = read

    def _send(self, **frame: object) -> None:
        self.outbox.put(_Request(frames=[frame]).SerializeToString())


class ReadStream:
    """A read opens a gRPC call if there is none. A call that is lost ends its reads with its failure."""

    def __init__(self, server: Server) -> None:
        self._server = server
        self._lock = threading.Lock()
        self._call: _Call | None = None

    def start(
        self, read: Read, method: str, request: bytes, timeout: float | None, metadata: list[tuple[str, str]]
    ) -> None:
        """Starts a read, with the `timeout` and `metadata` that it would have as a gRPC call of its own."""
        headers = dict(metadata)
        authorization, seen = headers.get("authorization", ""), int(headers.get("factflow-seen", 0))
        if len(request) + len(authorization) + _FRAME_BYTES > _MAX_MESSAGE_BYTES:
            raise exhausted(f"the request is larger than the limit of {_MAX_MESSAGE_BYTES >> 20} MiB")
        start = {"method": method, "request": request, "seen": seen}
        if timeout is not None and timeout * 1000 <= _MAX_UINT32:
            start["timeout"] = math.ceil(timeout * 1000)
        with self._lock:
            call = self._call = self._call or self._open(authorization, metadata)
            if authorization != call.authorization:
                start["authorization"] = authorization
            call.add(read)
            read.send(start=start)
            call.authorization = authorization

    def _open(self, authorization: str, metadata: list[tuple[str, str]]) -> _Call:
        call = _Call(authorization)
        requests = self._batches(call)
        responses = self._server.call(
            lambda channel: channel.stream_stream(_PATH, None, _Response.FromString)(requests, None, metadata)
        )
        threading.Thread(target=self._run, args=(call, responses), name="factflow-reads", daemon=True).start()
        return call

    def _batches(self, call: _Call) -> Iterator[bytes]:
        """Joins the frames that were queued while the last message was being sent."""
        batch: list[bytes] = []
        size = 0
        while (frame := self._next_frame(call)) is not None:
            if batch and (len(batch) == _BATCH_FRAMES or size + len(frame) > _BATCH_BYTES):
                yield b"".join(batch)
                batch, size = [], 0
            batch.append(frame)
            size += len(frame)
            if call.outbox.empty():
                yield b"".join(batch)
                batch, size = [], 0

    def _next_frame(self, call: _Call) -> bytes | None:
        while True:
            try:
                return call.outbox.get(timeout=_IDLE_SECONDS)
            except queue.Empty:
                with self._lock:
                    if not call.reads:
                        self._retire(call)

    def _run(self, call: _Call, responses: Any) -> None:
        failure = unavailable("the server ended the stream of reads")
        try:
            for response in responses:
                for frame in response.frames:
                    self._dispatch(call, frame)
        except grpc.RpcError as error:
            failure = from_status(error)
        finally:
            responses.cancel()  # The call has ended already, unless this thread has failed.
            with self._lock:
                self._retire(call)
            for id in list(call.reads):
                call.reads.pop(id).end(copy.copy(failure))  # Each read gets its own traceback.

    def _dispatch(self, call: _Call, frame: Message) -> None:
        if frame.HasField("response"):
            call.reads[frame.id].receive(frame.response)
        elif frame.HasField("end"):
            refused = frame.end.HasField("refusal")
            call.reads.pop(frame.id).end(from_refusal(frame.end.refusal) if refused else None)

    def _retire(self, call: _Call) -> None:
        """Closes the client's side of the call. The next read opens another."""
        call.outbox.put(None)
        if self._call is call:
            self._call = None
