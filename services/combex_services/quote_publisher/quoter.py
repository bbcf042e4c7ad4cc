"""Getting quotes solved: here for one asset, and by a combo clearer for several."""

import uuid
from decimal import ROUND_CEILING, Decimal

from msgspec import DecodeError
from msgspec.structs import replace

from combex.book.messages import Failed
from combex.book.names import BASKETS
from combex.market.contract import Contract
from combex.market.match import Quote
from combex.market.order import Market
from combex.market.rejection import Code, Rejected
from combex.protocol.codec import decode, decoder
from combex_services.runtime import names
from combex_services.runtime.names import Queue
from combex_services.runtime.service import Runtime
from combex_services.runtime.solver.job_text import JobWriter
from combex_services.runtime.solver.jobs import REPLY_HEADER, Quoted, QuoteJob
from combex_services.runtime.solver.process import Solver, SolverDown
from combex_services.runtime.storage.claim_check import ClaimLost

MAX_BASKET_QUOTES = 2  # Basket quotes share the combo clearers with auctions, and must not crowd them out.
_BASKET_DEADLINE_SECONDS = 10.0  # An auction may have to wait this long behind it.
_BASKET_WAIT_SECONDS = 20.0  # Its own deadline, and that of a job ahead of it.
_MARKET_DEADLINE_SECONDS = 30.0  # One job quotes a whole chain, and holds up no auction.


class Quoter:
    def __init__(self, runtime: Runtime, solver: Solver) -> None:
        self.unit = (1 / runtime.rules.lot).to_integral_value(ROUND_CEILING) * runtime.rules.lot
        """The size of published quotes: 1, or the next whole number of lots."""
        self._runtime = runtime
        self._solver = solver
        self._writer = JobWriter()
        self._waiting = 0

    async def quote(
        self,
        market: Market,
        contracts: list[Contract],
        size: Decimal,
        basket_seconds: float = _BASKET_DEADLINE_SECONDS,
        *,
        in_full: bool = False,
    ) -> list[Quote]:
        """Raises `SolverDown` if the solver fails."""
        single = len(market.underlyings) == 1
        terms = self._runtime.rules.terms(market.underlyings[0] if single else BASKETS, self._runtime.now())
        seconds = _MARKET_DEADLINE_SECONDS if single else min(terms.deadline_seconds, basket_seconds)
        terms = replace(terms, deadline_seconds=seconds)
        job = QuoteJob(f"quote-{uuid.uuid4().hex}", terms, market, contracts, size, in_full)
        if single:
            return decode(await self._solver.solve(self._writer.write(job), seconds), Quoted).quotes
        return await self._ask_combo_clearer(job)

    async def _ask_combo_clearer(self, job: QuoteJob) -> list[Quote]:
        if self._waiting >= MAX_BASKET_QUOTES:
            raise Rejected(Code.BUSY, None, "other basket quotes are being worked out; ask again in a moment")
        bus, replies = self._runtime.bus, await self._runtime.connection.pending_replies()
        address, reply = replies.expect(_BASKET_WAIT_SECONDS)
        self._waiting += 1
        try:
            await bus.send(names.job(Queue.COMBO, job.attempt), job, **{REPLY_HEADER: address})
            result: Quoted | Failed = decoder(Quoted | Failed).decode(await bus.contents(await reply))
        except (ClaimLost, ValueError, DecodeError) as error:
            raise SolverDown(f"its answer can't be read: {error}") from None
        finally:
            self._waiting -= 1
            replies.forget(address)
        if isinstance(result, Failed):
            raise SolverDown(result.reason)
        return result.quotes
