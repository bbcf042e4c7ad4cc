"""Positions and cash for every account, worked out from the fills and the settlement prices.

Its snapshot only sums them up, so any number of ledgers agree, and none can settle a contract twice.
"""

from combex.protocol import endpoints
from combex_services.ledger.queries import BookQueries
from combex_services.ledger.service import LedgerService
from combex_services.runtime.messaging.rpc import answering
from combex_services.runtime.service import Runtime, background


async def serve(runtime: Runtime) -> None:
    service = LedgerService(runtime)
    handlers = {
        endpoints.STATEMENT.verb: service.statement,
        endpoints.SETTLE.verb: service.settle,
        endpoints.CONVERT.verb: service.convert,
    }
    await service.load()
    async with background(service.follow_fills(), service.follow_prices(), service.keep_saving()):
        await service.catch_up(seconds=None)
        async with answering(runtime, handlers), background(BookQueries(runtime, service).run()):
            runtime.ready()
            await runtime.stopping.wait()
