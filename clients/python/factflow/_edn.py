"""Arguments as the EDN text that the TypeScript client writes, so that both choose the same server."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterable
from typing import Any

from ._proto import Message

# The characters that the TypeScript client escapes and JSON does not.
_CONTROL = re.compile("[\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")


def to_edn(values: Iterable[Message]) -> str:
    """Prints a list of `Value` messages.

    For doubles, instants and bytes the text is stable, but may differ from the TypeScript client's.
    """
    return f"[{' '.join(map(_print, values))}]"


def _print(value: Message) -> str:
    field = value.WhichOneof("kind")
    return _PRINTERS.get(field, str)(getattr(value, field))


def _quote(text: str) -> str:
    return _CONTROL.sub(lambda match: f"\\u{ord(match[0]):04x}", json.dumps(text, ensure_ascii=False))


_PRINTERS: dict[str, Callable[[Any], str]] = {
    "string_value": _quote,
    "bool_value": json.dumps,
    "uuid_value": '#uuid "{}"'.format,
    "instant_value": "#inst {}".format,
    "bytes_value": lambda content: f'#bytes "{content.hex()}"',
    "list_value": lambda content: to_edn(content.values),
}
