"""One read on a `ReadStream`: a call of Query, Subscribe, Stats or another RPC that changes nothing."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import partial
from typing import Optional

from google.protobuf.message import DecodeError

from ._errors import FactflowError
from ._proto import Message

#: Reports that one response has been consumed. Only one thread at a time may do so for a read.
Acknowledge = Callable[[], None]
OnResponse = Callable[[Message, Acknowledge], None]
OnEnd = Callable[[Optional[FactflowError]], None]

# Acknowledgements are sent once they cover this many responses, or this many bytes.
_ACKNOWLEDGE_RESPONSES, _ACKNOWLEDGE_BYTES = 64, 2**17


class Read:
    """The stream's thread calls `on_response`, and `on_end` once at the end. Neither may block.

    The server pauses a read while about 1 MiB of its responses is unacknowledged.
    """

    def __init__(self, decode: Callable[[bytes], Message], on_response: OnResponse, on_end: OnEnd) -> None:
        #: Sends a frame with the given fields. The stream sets it when the read starts.
        self.send: Callable[..., None]
        #: Set once the server has ended the read, or the stream is lost.
        self.ended = threading.Event()
        self._decode = decode
        self._on_response = on_response
        self._on_end = on_end
        self._is_cancelled = False
        self._decode_failure: FactflowError | None = None
        self._consumed_responses = self._consumed_bytes = 0

    def cancel(self) -> None:
        """Takes no lock, so a finalizer may call it on any thread."""
        if not self._is_cancelled and not self.ended.is_set():
            self._is_cancelled = True
            self.send(cancel=True)

    def receive(self, response: bytes) -> None:
        if self._is_cancelled:
            return
        try:
            self._on_response(self._decode(response), partial(self._acknowledge, len(response)))
        except DecodeError as error:
            self._decode_failure = FactflowError("INTERNAL", f"deserializing a response failed: {error}")
            self.cancel()

    def end(self, failure: FactflowError | None) -> None:
        self.ended.set()
        self._on_end(self._decode_failure or failure)

    def _acknowledge(self, size: int) -> None:
        self._consumed_responses += 1
        self._consumed_bytes += size
        if self._consumed_responses >= _ACKNOWLEDGE_RESPONSES or self._consumed_bytes >= _ACKNOWLEDGE_BYTES:
            self.send(acknowledge=self._consumed_responses)
            self._consumed_responses = self._consumed_bytes = 0
