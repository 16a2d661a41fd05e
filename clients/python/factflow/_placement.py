"""Which server gets a call, by rendezvous hashing.

Clients that have the same addresses agree without talking, so a database or a subscription is computed on one
server. When a server goes down, only its own keys move, and they spread over all the others.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from hashlib import sha256

from ._edn import to_edn
from ._proto import Message


def score(address: str, key: str) -> int:
    return int.from_bytes(sha256(f"{address}\n{key}".encode()).digest()[:6], "big")


def rank(addresses: Iterable[str], key: str) -> list[str]:
    return sorted(addresses, key=lambda address: (-score(address, key), address))


def place(
    addresses: Iterable[str], database: str, args: Sequence[Message] = (), spread: int | None = None
) -> list[str]:
    """All addresses, best first. A subscription's `args` reorder the first `spread` addresses."""
    ranking = rank(addresses, database)
    if args and len(ranking[:spread]) > 1:
        ranking[:spread] = rank(ranking[:spread], f"{database}\n{to_edn(args)}")
    return ranking
