"""The one exception that the client raises."""

from __future__ import annotations

import reprlib


class FactflowError(Exception):
    """A refused or failed call. `code` is the name of a gRPC status, such as "INVALID_ARGUMENT"."""

    def __init__(
        self,
        code: str,
        message: str,
        *,
        reason: str | None = None,
        line: int | None = None,
        column: int | None = None,
        cursor: str | None = None,
    ) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message
        #: Names a refusal that a program may want to handle, such as "CAS_MISMATCH" or "BEHIND_FRONTIER".
        self.reason = reason
        #: The position of the error in query or rule text, counted from 1.
        self.line = line
        self.column = column
        #: With "READER_STALLED", the cursor from which the subscription can be resumed.
        self.cursor = cursor

    def __str__(self) -> str:
        return self.message


def invalid(message: str) -> FactflowError:
    return FactflowError("INVALID_ARGUMENT", message)


def exhausted(message: str) -> FactflowError:
    return FactflowError("RESOURCE_EXHAUSTED", message)


def unavailable(message: str) -> FactflowError:
    return FactflowError("UNAVAILABLE", message)


def closed() -> FactflowError:
    return FactflowError("FAILED_PRECONDITION", "the database is closed")


def writer_closed(name: str) -> FactflowError:
    message = f"the writer {describe(name)} is closed: open it again"
    return FactflowError("FAILED_PRECONDITION", message, reason="WRITER_CLOSED")


def timed_out() -> FactflowError:
    return FactflowError("DEADLINE_EXCEEDED", "the call has passed its timeout")


def within(place: str, error: FactflowError) -> FactflowError:
    """Copies an error, with `place` (such as "args[2]") put before its message."""
    return FactflowError(error.code, f"{place}: {error}", reason=error.reason)


_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = 80


def describe(given: object) -> str:
    """Describes any object briefly, for an error message."""
    try:
        return _BRIEF.repr(given)
    except ValueError:  # Python refuses to print an integer of thousands of digits.
        return f"a huge {type(given).__name__}"
