"""Checks, rate-limits and routes users' requests. It owns nothing."""

from combex_services.gateway.keeper_client import KeeperClient
from combex_services.gateway.router import BookRouter
from combex_services.gateway.routes import routes
from combex_services.gateway.server import RequestServer, account_limiter
from combex_services.gateway.trading import Trading
from combex_services.runtime.service import Runtime, background


async def serve(runtime: Runtime) -> None:
    keepers = KeeperClient(runtime)
    await keepers.open()
    books, limiter = BookRouter(runtime.store, keepers), account_limiter(runtime.rules)
    trading = Trading(runtime, books, limiter)
    server = RequestServer(runtime, routes(runtime, books, trading, limiter), trading, limiter)
    async with background(keepers.run(), books.keep_count()), server:
        runtime.ready()
        await runtime.stopping.wait()
