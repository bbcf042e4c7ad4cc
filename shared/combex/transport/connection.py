"""Connecting to NATS, the same way for clients and services."""

import asyncio
import logging
import ssl
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import nats.errors
import nkeys
from nats.aio.client import Client as Nats

from combex.market.rejection import Code, Rejected
from combex.transport.nats_client import Connection

DEFAULT_URL = "nats://127.0.0.1:4222"

# nats-py turns a plain stream into TLS in a way that makes asyncio warn, harmlessly, at every close.
logging.getLogger("asyncio").addFilter(lambda record: "eof_received() has no effect" not in str(record.msg))


async def connect(
    url: str,
    credentials: Path,
    *,
    tls_ca: Path | None = None,
    patience_seconds: float = 6.0,
    on_error: Callable[[Exception], Awaitable[None]] | None = None,
    kind: type[Connection] = Connection,
    **options: Any,
) -> Connection:
    """Connect with the nkey seed in `credentials`, and from then on reconnect until the login is refused.

    `url` may list several servers, with commas. Short pings find a dead connection that looks alive.
    """
    connection = kind()
    failures = _Failures(connection, patience_seconds / 3, on_error)
    try:
        async with asyncio.timeout(patience_seconds):
            await connection.connect(
                [server.strip() for server in url.split(",")],
                nkeys_seed_str=_read_seed(credentials),
                tls=None if tls_ca is None else _trust(tls_ca),
                error_cb=failures.hear,
                disconnected_cb=connection.end_requests,
                max_reconnect_attempts=-1,
                reconnect_time_wait=0.25,  # type: ignore[arg-type]
                ping_interval=1,
                max_outstanding_pings=5,  # A silent server is left after 5 to 6 s, well within a lease.
                **options,
            )
            await _confirm(connection)
    except (TimeoutError, OSError, nats.errors.Error) as error:
        await disconnect(connection)
        cause = failures.last or error
        if is_refusal(cause):
            reason = f"{url} refuses the key in {credentials}: it is another exchange's, or has been revoked"
            raise Rejected(Code.NOT_ALLOWED, "credentials", reason) from None
        raise Rejected(Code.UNAVAILABLE, "url", f"can't connect to {url}: {_describe(cause)}") from None
    failures.connected = True
    return connection


async def _confirm(connection: Nats) -> None:
    """nats-py returns from a login that a reloading server has dropped, and logs in again meanwhile."""
    while not connection.is_closed:
        with suppress(nats.errors.Error):
            if connection.is_connected:
                await connection.flush(1)
                return
        await asyncio.sleep(0.02)
    raise connection.last_error or nats.errors.ConnectionClosedError


async def disconnect(connection: Nats) -> None:
    """nats-py trips over a connection that is half made, or already broken."""
    with suppress(OSError, RuntimeError, AttributeError):
        await connection.close()


def is_refusal(error: Exception | None) -> bool:
    """During a login, nats-py gives the server's refusal only as text."""
    return "authorization" in str(error).lower()


class _Failures:
    """Gives up on a refused login, which nats-py would try for ever.

    The first refusals are forgiven, since a server takes a moment to learn of a new account.
    """

    def __init__(
        self, connection: Nats, grace_seconds: float, listener: Callable[[Exception], Awaitable[None]] | None
    ) -> None:
        self.last: Exception | None = None
        self.connected = False
        self._connection = connection
        self._grace_seconds = grace_seconds
        self._listener = listener
        self._reconnects = -1
        self._give_up_at = 0.0
        self._closing: asyncio.Task[None] | None = None

    async def hear(self, error: Exception) -> None:
        # A server hangs up as it refuses, and the broken pipe must not hide the reason.
        if not (is_refusal(self.last) and isinstance(error, BrokenPipeError | ConnectionResetError)):
            self.last = error
        if self._listener is not None:
            await self._listener(error)
        if not is_refusal(error):
            return
        if self._reconnects != self._connection.stats["reconnects"]:
            self._reconnects = self._connection.stats["reconnects"]
            self._give_up_at = time.monotonic() + self._grace_seconds
        elif time.monotonic() >= self._give_up_at:
            if not self.connected:
                raise error
            self._closing = self._closing or asyncio.create_task(disconnect(self._connection))


def _describe(error: Exception) -> str:
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there; is the exchange running?"
    if isinstance(error, ssl.SSLCertVerificationError) and "key usage" in str(error):
        return f"{error}; since Python 3.13 an authority needs keyUsage=keyCertSign: see docs/security.md"
    return str(error) or "no answer"


def _read_seed(credentials: Path) -> str:
    try:
        seed = credentials.read_text("ascii").strip()
        _ = nkeys.from_seed(bytearray(seed.encode())).public_key
    except OSError as error:
        raise Rejected(Code.INVALID_VALUE, "credentials", f"{credentials}: {error.strerror}") from None
    except (ValueError, IndexError, nkeys.NkeysError):
        raise Rejected(
            Code.INVALID_VALUE, "credentials", f"{credentials} does not hold an nkey seed"
        ) from None
    return seed


def _trust(tls_ca: Path) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=tls_ca)
    except OSError as error:
        raise Rejected(Code.INVALID_VALUE, "tls_ca", f"{tls_ca}: {error.strerror}") from None
