"""Connecting to NATS, the same way for clients and services."""

import asyncio
import ssl
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

import nats.errors
import nkeys
from nats.aio.client import Client as Nats

from combex.market.rejection import Code, Rejected

DEFAULT_URL = "nats://127.0.0.1:4222"


async def connect(
    url: str,
    credentials: Path,
    *,
    tls_ca: Path | None = None,
    patience_seconds: float = 5.0,
    on_error: Callable[[Exception], Awaitable[None]] | None = None,
    kind: type[Nats] = Nats,
    **options: Any,
) -> Nats:
    """Connect with the nkey seed in `credentials`, and from then on reconnect for ever.

    `url` may list several servers, with commas. Short pings find a dead connection that looks alive.
    """
    connection = kind()
    last_error: Exception | None = None

    async def report(error: Exception) -> None:
        nonlocal last_error
        last_error = error
        if on_error is not None:
            await on_error(error)

    try:
        async with asyncio.timeout(patience_seconds):
            await connection.connect(
                url.split(","),
                nkeys_seed_str=_read_seed(credentials),
                tls=None if tls_ca is None else _trust(tls_ca),
                error_cb=report,
                max_reconnect_attempts=-1,
                reconnect_time_wait=0.25,  # type: ignore[arg-type]
                ping_interval=2,
                max_outstanding_pings=3,
                **options,
            )
    except (TimeoutError, OSError, nats.errors.Error) as error:
        cause = last_error or error
        raise Rejected(Code.UNAVAILABLE, "url", f"can't connect to {url}: {cause or 'no answer'}") from None
    return connection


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
