"""The validated addresses and credentials of a connection."""

from __future__ import annotations

import re
import ssl
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Union

import grpc

from ._checks import Duration, in_seconds, to_items, to_text
from ._errors import describe, invalid

Token = Union[str, Callable[[], str]]
Pem = Union[str, bytes, "PathLike[str]"]

# With one server, failover is impossible, so the default keepalive is longer.
_KEEPALIVE_SECONDS, _CLUSTER_KEEPALIVE_SECONDS = 20, 3
# The minimum is the shortest connection timeout that gRPC accepts. The maximum is one day.
_MIN_KEEPALIVE_SECONDS, _MAX_KEEPALIVE_SECONDS = 0.1, 86_400
_ADDRESS = re.compile(r"\S+:\d{1,5}")
_LOOPBACK = re.compile(r"(localhost|127(\.\d{1,3}){3}|\[::1\]):\d+", re.IGNORECASE)
_DATABASE_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}")
_TOKEN = re.compile(r"[!-~]+")


@dataclass(frozen=True)
class Tls:
    """Certificates and keys are the contents of PEM files, or `Path`s to them."""

    #: The authority that signed the server's certificate. The default is the authorities that gRPC trusts.
    ca: Pem | None = None
    #: The client's own certificate and its key, for a server that requires mutual TLS.
    cert: Pem | None = None
    key: Pem | None = field(default=None, repr=False)
    #: The name that the server's certificate has, if that is not the host of the address.
    server_name: str | None = None


class Destination:
    def __init__(
        self,
        address: str | Sequence[str],
        database: str,
        token: Token | None,
        tls: bool | Tls,
        keepalive: Duration | None,
    ) -> None:
        self.addresses = _to_addresses(address)
        if not isinstance(database, str) or not _DATABASE_NAME.fullmatch(database):
            raise invalid(
                f"{describe(database)} is not a database name, which has up to 64 letters, digits, dots, "
                "hyphens and underscores, and starts with a letter or digit"
            )
        if not isinstance(tls, (bool, Tls)):
            raise invalid("tls must be True, False or a factflow.Tls")
        self._is_cluster = len(self.addresses) > 1
        usual = _CLUSTER_KEEPALIVE_SECONDS if self._is_cluster else _KEEPALIVE_SECONDS
        self.keepalive = usual if keepalive is None else _to_keepalive(keepalive)
        self.tls = Tls() if tls is True else tls or None
        self.renews_token = callable(token)
        self.database = database
        self._token = token if token is None or callable(token) else _to_token(token)
        self._credentials = _credentials(self.tls) if self.tls else None

    def metadata(self, seen: int) -> list[tuple[str, str]]:
        """The metadata for one call. `seen` is the latest commit that the client knows of."""
        token = _ask(self._token) if callable(self._token) else self._token
        bearer = [("authorization", f"Bearer {token}")] if token else []
        floor = [("factflow-seen", str(seen))] if seen and self._is_cluster else []
        return [("factflow-database", self.database), *bearer, *floor]

    def open_channel(self, address: str) -> grpc.Channel:
        keepalive_ms = round(self.keepalive * 1000)
        options: dict[str, int | str] = {
            "grpc.keepalive_time_ms": keepalive_ms,
            "grpc.keepalive_timeout_ms": keepalive_ms,
            # Later releases of gRPC wait this long for the answer to a ping instead.
            "grpc.http2.ping_timeout_ms": keepalive_ms,
            # Despite its name, this is how long a connection may take. A frozen server's kernel accepts one,
            # and the address that a server has left may never answer.
            "grpc.min_reconnect_backoff_ms": min(keepalive_ms, 5000),
            # Otherwise pings stop on a subscription that is quiet, which is where they are needed.
            "grpc.http2.max_pings_without_data": 0,
            "grpc.max_receive_message_length": -1,
            # An error's message travels as metadata, and may quote a long text.
            "grpc.max_metadata_size": 2**20,
            # Otherwise channels to one address share a connection, and its back-off after a failure.
            "grpc.use_local_subchannel_pool": 1,
            "grpc.initial_reconnect_backoff_ms": 100,
            "grpc.max_reconnect_backoff_ms": 400,
            # A server may come back at another address, and by default its name is looked up only every 30 s.
            "grpc.dns_min_time_between_resolutions_ms": 1000,
            "grpc.enable_http_proxy": int(not _LOOPBACK.fullmatch(address)),
            "grpc.enable_retries": 0,
        }
        if self._credentials is None:
            return grpc.insecure_channel(address, list(options.items()))
        if self.tls and self.tls.server_name is not None:
            options["grpc.ssl_target_name_override"] = self.tls.server_name
        return grpc.secure_channel(address, self._credentials, list(options.items()))


def _to_addresses(given: object) -> list[str]:
    items = given.split(",") if isinstance(given, str) else to_items(given, "address")
    addresses = [to_text(item, "address", 1024).strip() for item in items]
    if not addresses:
        raise invalid("address must name at least one server")
    for address in addresses:
        if "," in address or not _ADDRESS.fullmatch(address):
            raise invalid(f"the address {describe(address)} is not HOST:PORT")
    return list(dict.fromkeys(addresses))


def _to_keepalive(given: object) -> float:
    seconds = in_seconds(given)
    if seconds is None or not _MIN_KEEPALIVE_SECONDS <= seconds <= _MAX_KEEPALIVE_SECONDS:
        raise invalid(
            f"keepalive must be a number of seconds from {_MIN_KEEPALIVE_SECONDS} to "
            f"{_MAX_KEEPALIVE_SECONDS:,}, or such a timedelta, not {describe(given)}"
        )
    return seconds


def _to_token(given: object) -> str:
    """The error's message never quotes the token, which is a secret."""
    if not isinstance(given, str) or not _TOKEN.fullmatch(given.strip()):
        raise invalid("a token must be a string of printable ASCII without spaces")
    return given.strip()


def _ask(token: Callable[[], str]) -> str:
    try:
        return _to_token(token())
    except Exception as error:
        raise invalid(f"the function given as token failed: {error}") from error


def _credentials(tls: Tls) -> grpc.ChannelCredentials:
    if tls.server_name is not None:
        to_text(tls.server_name, "server_name", 1024)
    # gRPC aborts the process if it gets a certificate without a key, or a key without a certificate.
    if (tls.cert is None) != (tls.key is None):
        raise invalid("tls.cert and tls.key must be given together")
    return grpc.ssl_channel_credentials(_pem(tls.ca, "ca"), _pem(tls.key, "key"), _pem(tls.cert, "cert"))


def _pem(given: Pem | None, name: str) -> bytes | None:
    if given is None:
        return None
    if isinstance(given, PathLike):
        try:
            given = Path(given).read_bytes()
        except OSError as error:
            raise invalid(f"cannot read tls.{name}: {error}") from None
    content = given.encode(errors="replace") if isinstance(given, str) else given
    if not isinstance(content, bytes) or b"-----BEGIN" not in content:
        raise invalid(f"tls.{name} must be the contents of a PEM file, or a pathlib.Path to one")
    # gRPC would only report that it has no address to connect to.
    if not (b"PRIVATE KEY-----" in content if name == "key" else _has_certificate(content)):
        raise invalid(f"tls.{name} holds no valid {'private key' if name == 'key' else 'certificate'}")
    return content


def _has_certificate(pem: bytes) -> bool:
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=pem.decode("ascii", "ignore"))
    except ssl.SSLError:
        return False
    return True
