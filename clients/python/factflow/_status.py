"""gRPC's failures as `FactflowError`s."""

from __future__ import annotations

import grpc

from ._errors import FactflowError, timed_out
from ._proto import Message

_CODE_NAMES = {code.value[0]: code.name for code in grpc.StatusCode}


def from_status(error: grpc.RpcError) -> FactflowError:
    if error.code() is grpc.StatusCode.DEADLINE_EXCEEDED:
        return timed_out()
    trailers = dict(error.trailing_metadata() or ())
    return FactflowError(
        error.code().name,
        error.details() or error.code().value[1],
        reason=trailers.get("factflow-reason"),
        line=int(trailers.get("factflow-line", 0)) or None,
        column=int(trailers.get("factflow-column", 0)) or None,
    )


def from_refusal(refusal: Message) -> FactflowError:
    return FactflowError(
        _CODE_NAMES.get(refusal.code, "UNKNOWN"),
        refusal.message,
        reason=refusal.reason or None,
        line=refusal.line or None,
        column=refusal.column or None,
        cursor=refusal.cursor or None,
    )


def is_broken_link(error: FactflowError) -> bool:
    """Whether the server or the connection to it was lost. gRPC reports that in several ways."""
    if error.code in ("INTERNAL", "UNKNOWN"):
        return any(sign in error.message for sign in ("RST_STREAM", "Stream removed"))
    return error.code in ("UNAVAILABLE", "CANCELLED") and error.reason is None


def is_drop_of(database: str, error: FactflowError) -> bool:
    """Whether a call ended because its database was dropped, which has no `reason` of its own."""
    return error.code == "FAILED_PRECONDITION" and error.message == f"the database {database} was dropped"
