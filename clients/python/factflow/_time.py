"""Event times and durations, both of which the wire holds as whole milliseconds."""

from __future__ import annotations

from datetime import datetime
from numbers import Integral
from typing import Union

from ._checks import Duration, in_seconds
from ._errors import describe, invalid
from ._scalars import MAX_INSTANT, to_milliseconds
from ._values import DistantInstant

#: An event time: whole milliseconds, which need not follow any clock. An instant counts from 1970.
Time = Union[int, datetime, DistantInstant]

_MAX_DURATION_SECONDS = 10**11


def to_time(given: object, name: str) -> int:
    """A float is refused even if it is whole, since it is most likely in seconds, as from `time.time`."""
    if isinstance(given, (datetime, DistantInstant)):
        return to_milliseconds(given)
    if isinstance(given, bool) or not isinstance(given, Integral) or abs(int(given)) > MAX_INSTANT:
        raise invalid(
            f"{name} must be a datetime, or an int of milliseconds within 100,000,000 days of 0, "
            f"not {describe(given)}"
        )
    return int(given)


def encode_duration(given: Duration | None, name: str) -> int:
    """Rounds a duration to milliseconds. `None` becomes 0, which means no limit."""
    if given is None:
        return 0
    if (seconds := in_seconds(given)) is None or not 0.001 <= seconds <= _MAX_DURATION_SECONDS:
        raise invalid(
            f"{name} must be a number of seconds from 0.001 to 10**11, or such a timedelta, "
            f"not {describe(given)}"
        )
    return round(seconds * 1000)


def decode_duration(milliseconds: int) -> float | None:
    return milliseconds / 1000 or None
