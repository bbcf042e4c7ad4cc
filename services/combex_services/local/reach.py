"""Reaching an exchange's storage from a command, whether or not the exchange runs."""

import shutil
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from nats.js.errors import NotFoundError

from combex.market.rejection import Code, Rejected
from combex.transport.connection import connect, disconnect
from combex_services.local.exchange import embedded_nats
from combex_services.local.folder import DataFolder
from combex_services.local.nats_server import free_port
from combex_services.runtime import names
from combex_services.runtime.names import Stream
from combex_services.runtime.storage.store import OUTAGES, Store


@asynccontextmanager
async def open_store(
    login: str, url: str, credentials: Path, tls_ca: Path | None = None
) -> AsyncIterator[Store]:
    connection = await connect(url, credentials, tls_ca=tls_ca, inbox_prefix=names.inbox(login))
    try:
        yield Store(connection)
    finally:
        await disconnect(connection)


@asynccontextmanager
async def reach_store(
    login: str, data: Path, url: str | None, credentials: Path | None, tls_ca: Path | None
) -> AsyncIterator[Store]:
    """At `url`; else at the exchange that runs in `data`; else on a server started there for the while."""
    folder = DataFolder(data)
    credentials = credentials or folder.registry.service_credentials(login)
    async with AsyncExitStack() as stack:
        if url is None and (running := folder.running()):
            url, tls_ca = running.url, tls_ca or running.authority
        elif url is None:
            if folder.is_new:
                raise Rejected(Code.INVALID_VALUE, "data", f"{data} holds no exchange; give --data or --url")
            _, url = await stack.enter_async_context(embedded_nats(folder, "127.0.0.1", free_port()))
            tls_ca = None
        store = await stack.enter_async_context(open_store(login, url, credentials, tls_ca))
        await _require_journal(store, login, credentials)
        yield store


@asynccontextmanager
async def reach_empty_store(
    login: str,
    data: Path,
    url: str | None,
    credentials: Path | None,
    tls_ca: Path | None,
    accounts: str | None,
) -> AsyncIterator[Store]:
    """At `url`, or in the new folder `data`, which gets `accounts`, or is new again if the block fails."""
    folder = DataFolder(data)
    credentials = credentials or folder.registry.service_credentials(login)
    if url is not None:
        async with open_store(login, url, credentials, tls_ca) as store:
            yield store
        return
    if not folder.is_new:
        raise Rejected(Code.INVALID_VALUE, "data", f"{data} holds an exchange already; choose a new --data")
    async with embedded_nats(folder, "127.0.0.1", free_port()) as (server, url):
        try:
            async with open_store(login, url, credentials) as store:
                yield store
        except BaseException:
            await server.stop()
            shutil.rmtree(folder.store)
            raise
    if accounts is not None:
        folder.registry.adopt(accounts)


async def _require_journal(store: Store, login: str, credentials: Path) -> None:
    """Reads wait out any outage, so they would wait for ever for what is missing or not allowed."""
    try:
        await store.jetstream.stream_info(Stream.JOURNAL)
    except NotFoundError:
        raise Rejected(Code.INVALID_VALUE, "url", "there is no journal: no keeper has run here") from None
    except OUTAGES:
        reason = f"the journal can't be read: JetStream is down, or {credentials} is not the {login}'s seed"
        raise Rejected(Code.UNAVAILABLE, "credentials", reason) from None
