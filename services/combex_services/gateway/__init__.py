"""Checks, rate-limits and routes users' requests. It owns nothing."""

from combex_services.gateway.door import Door
from combex_services.gateway.link import Link
from combex_services.gateway.routes import routes
from combex_services.runtime.service import Runtime, background


async def serve(runtime: Runtime) -> None:
    link = Link(runtime)
    await link.open()
    async with background(link.run()), Door(runtime, routes(runtime, link)):
        runtime.ready()
        await runtime.stopping.wait()
