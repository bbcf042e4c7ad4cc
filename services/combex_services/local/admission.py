"""Adding and removing accounts, and seeing that a running server has followed."""

import asyncio
from contextlib import suppress
from pathlib import Path

import nats.errors
from nats.aio.client import Client as Nats

from combex.market.rejection import Rejected
from combex.protocol import endpoints
from combex.protocol.endpoints import Role
from combex.transport.connection import connect, disconnect
from combex.transport.retry import Backoff
from combex_services.local.child import ProcessFailed
from combex_services.local.folder import DataFolder, Running

_WAIT_SECONDS = 30.0  # Only a broken server takes this long to reload.
_TRY_SECONDS = 2.0  # Then the server is told to reload again.
_PAUSE_SECONDS = 0.05  # A person is waiting.


async def admit(folder: DataFolder, name: str, role: Role) -> Path:
    """If the exchange runs, return only once a request from the new account has been answered."""
    credentials = folder.registry.add(name, role)
    try:
        async with asyncio.timeout(_WAIT_SECONDS):
            while running := folder.reload_accounts():
                if await _is_served(running, credentials):
                    break
                await Backoff(_PAUSE_SECONDS).wait()
    except TimeoutError:
        reason = f"{name} was added, with its seed in {credentials}, but the exchange does not answer it"
        raise ProcessFailed(f"{reason}; see the log of combex up") from None
    return credentials


async def expel(folder: DataFolder, name: str) -> None:
    """If the exchange runs and the seed is at hand, return only once the server has dropped the account."""
    running = folder.running()
    witness = await _connect(running, folder.registry.credentials(name)) if running else None
    try:
        folder.registry.remove(name)
        folder.reload_accounts()
        async with asyncio.timeout(_WAIT_SECONDS):
            while witness is not None and witness.is_connected:
                await Backoff(_PAUSE_SECONDS).wait()
    except TimeoutError:
        raise ProcessFailed(f"{name} was removed, but the server still lets it in; see nats.log") from None
    finally:
        if witness is not None:
            await disconnect(witness)


async def _is_served(running: Running, credentials: Path) -> bool:
    connection = await _connect(running, credentials)
    if connection is None:
        return False
    try:
        for _ in range(int(_TRY_SECONDS / _PAUSE_SECONDS)):
            with suppress(nats.errors.Error):
                return bool(await connection.request(endpoints.TAPE.replay.subject, timeout=_WAIT_SECONDS))
            await Backoff(_PAUSE_SECONDS).wait()
        return False
    finally:
        await disconnect(connection)


async def _connect(running: Running, credentials: Path) -> Nats | None:
    with suppress(Rejected):
        return await connect(running.url, credentials, tls_ca=running.authority)
    return None
