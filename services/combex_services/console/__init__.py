"""A read-only web page on the market. It logs in as an observer, so it never learns of an account."""

from contextlib import aclosing

from aiohttp import web

from combex_services.console.channels import Channels
from combex_services.console.documents import json_writer
from combex_services.console.fitter import Fitter
from combex_services.console.site import Site
from combex_services.console.sources import Sources
from combex_services.runtime.service import Runtime

_SHUTDOWN_SECONDS = 0.2  # A visitor has nothing to lose, and a stream of events would never end by itself.


async def serve(runtime: Runtime) -> None:
    names = runtime.rules.baskets.named
    async with aclosing(Fitter()) as fitter, aclosing(Channels(json_writer(names))) as channels:
        site = Site(Sources(runtime, fitter), channels, names)
        runner = web.AppRunner(
            site.application(), access_log=None, handler_cancellation=True, shutdown_timeout=_SHUTDOWN_SECONDS
        )
        await runner.setup()
        try:
            await web.TCPSite(runner, *runtime.settings.listen).start()
            runtime.ready()
            await runtime.stopping.wait()
        finally:
            await runner.cleanup()
