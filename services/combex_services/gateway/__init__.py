"""Checks, rate-limits and routes users' requests. It owns nothing."""

from combex_services.gateway.allowance import Allowances
from combex_services.gateway.keeper_client import Link
from combex_services.gateway.router import Books
from combex_services.gateway.routes import routes
from combex_services.gateway.server import Door
from combex_services.gateway.trading import Trading
from combex_services.runtime.service import Runtime, background


async def serve(runtime: Runtime) -> None:
    link = Link(runtime)
    await link.open()
    books, allowances = Books(runtime.store, link), Allowances(runtime.rules)
    trading = Trading(runtime, books, allowances)
    door = Door(runtime, routes(runtime, books, trading), trading, allowances)
    async with background(link.run(), books.keep_count()), door:
        runtime.ready()
        await runtime.stopping.wait()
