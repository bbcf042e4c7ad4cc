"""Publishes the depth and the implied prices of every series, and quotes any contract on request."""

import asyncio
import os
from contextlib import aclosing

from combex.book.state.book import Book
from combex.protocol import endpoints
from combex_services.quote_publisher.copies import BookCopies
from combex_services.quote_publisher.depth import DepthPublisher
from combex_services.quote_publisher.publisher import Publisher
from combex_services.quote_publisher.quoter import Quoter
from combex_services.quote_publisher.replica import BookReplica
from combex_services.quote_publisher.requests import OWN_MARKETS, QuoteRequests
from combex_services.quote_publisher.solvers import QuoteSolvers
from combex_services.runtime.messaging.rpc import answering
from combex_services.runtime.service import Runtime, background
from combex_services.runtime.tuning import PUBLISHER_NICENESS


async def serve(runtime: Runtime) -> None:
    async with aclosing(QuoteSolvers()) as solvers, asyncio.TaskGroup() as solving:
        await solvers.main.start()
        replica = BookReplica(BookCopies(runtime.store), runtime.settings.shard, runtime.settings.shards)
        quoter = Quoter(runtime, solvers)
        publisher = Publisher(runtime, replica, quoter, solving)
        depth = DepthPublisher(runtime, replica)
        requests = QuoteRequests(runtime, replica, quoter, publisher, depth)

        def book_changed(book: Book) -> None:
            publisher.book_changed(book)
            depth.book_changed(book)

        replica.copies.changed = book_changed
        await asyncio.gather(replica.load(), depth.trades.load())
        handlers = {
            OWN_MARKETS: requests.own_markets,
            endpoints.QUOTE.verb: requests.quote,
            endpoints.QUOTES.verb: requests.quotes,
            endpoints.DEPTH.verb: requests.depth,
            endpoints.MARKETS.verb: requests.markets,
        }
        async with (
            background(replica.copies.follow(), replica.keep_looking()),
            background(publisher.run(), publisher.baskets.run(), publisher.watch_discount()),
            background(depth.trades.follow_fills(), depth.trades.keep_saving(), depth.run()),
            answering(runtime, handlers),
        ):
            os.nice(PUBLISHER_NICENESS)  # Only now, or a busy machine would take long to start it.
            runtime.ready()
            await runtime.stopping.wait()
        publisher.stop_solving()
