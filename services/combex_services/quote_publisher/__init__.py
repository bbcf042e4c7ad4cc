"""Publishes the implied bid and ask of every series that has orders, and quotes any contract on request."""

import asyncio
import os
from contextlib import aclosing

from combex.protocol import endpoints
from combex_services.quote_publisher.publisher import Publisher
from combex_services.quote_publisher.quoter import Quoter
from combex_services.quote_publisher.replica import BookReplica
from combex_services.quote_publisher.requests import QuoteRequests
from combex_services.quote_publisher.solvers import QuoteSolvers
from combex_services.runtime.messaging.rpc import answering
from combex_services.runtime.service import Runtime, background
from combex_services.runtime.tuning import PUBLISHER_NICENESS


async def serve(runtime: Runtime) -> None:
    async with aclosing(QuoteSolvers()) as solvers, asyncio.TaskGroup() as solving:
        await solvers.main.start()
        replica = await BookReplica.load(runtime.store)
        quoter = Quoter(runtime, solvers)
        publisher = Publisher(runtime, replica, quoter, solving)
        requests = QuoteRequests(runtime, replica, quoter, publisher)
        handlers = {
            endpoints.QUOTE.verb: requests.quote,
            endpoints.QUOTES.verb: requests.quotes,
            endpoints.MARKETS.verb: requests.markets,
        }
        async with (
            background(replica.follow(publisher.book_changed), publisher.run(), publisher.baskets.run()),
            answering(runtime, handlers),
        ):
            os.nice(PUBLISHER_NICENESS)  # Only now, or a busy machine would take long to start it.
            solvers.main.follow_niceness()
            runtime.ready()
            await runtime.stopping.wait()
        publisher.stop_solving()
