"""Getting quotes solved: here, except that a request on several assets goes to a combo clearer."""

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
from combex.protocol.codec import decoder
from combex_services.quote_publisher.solvers import Purpose, QuoteSolvers
from combex_services.runtime import names
from combex_services.runtime.names import Queue
from combex_services.runtime.service import Runtime
from combex_services.runtime.solver.jobs import REPLY_HEADER, WAIT_HEADER, QuoteJob, QuotesSolved
from combex_services.runtime.solver.process import SolverDown
from combex_services.runtime.storage.claim_check import ClaimLost

MAX_BASKET_QUOTES = 2  # Basket quotes share the combo clearers with auctions, and must not crowd them out.
_BASKET_DEADLINE_SECONDS = 10.0  # An auction may have to wait this long behind it.
_BASKET_WAIT_SECONDS = 20.0  # Its own deadline, and that of a job ahead of it.
BASKET_SERIES_DEADLINE_SECONDS = (
    10.0  # Twice what 500 assets need. Only other baskets' series wait behind it.
)
_SERIES_DEADLINE_SECONDS = 1.0  # Ten times what a job of a chain takes. Other markets wait behind it.
_REQUEST_DEADLINE_SECONDS = 2.0  # An auction's by default, since a quote in full is confirmed by some.


class Quoter:
    def __init__(self, runtime: Runtime, solvers: QuoteSolvers) -> None:
        self.unit = (1 / runtime.rules.lot).to_integral_value(ROUND_CEILING) * runtime.rules.lot
        """The size of published quotes: 1, or the next whole number of lots."""
        self.solvers = solvers
        self._runtime = runtime
        self._waiting = 0

    async def quote(
        self,
        market: Market,
        contracts: list[Contract],
        size: Decimal,
        *,
        in_full: bool = False,
    ) -> list[Quote]:
        """Raises `SolverDown` if the solver fails."""
        if len(market.underlyings) > 1:
            seconds = min(self._runtime.rules.baskets.deadline_seconds, _BASKET_DEADLINE_SECONDS)
            return await self._ask_combo_clearer(self._job(market, contracts, size, seconds, in_full))
        job = self._job(market, contracts, size, _REQUEST_DEADLINE_SECONDS, in_full)
        try:
            quoted = await self.solvers.solve(job, Purpose.REQUEST)
        except SolverDown:  # The process may have been at fault, and the market now goes to another.
            quoted = await self.solvers.solve(job, Purpose.REQUEST)
        return quoted.quotes

    async def quote_series(
        self, market: Market, contracts: list[Contract], purpose: Purpose
    ) -> tuple[list[Quote], float]:
        """Quotes on one asset for publishing, and their processor time. Raises `SolverDown`."""
        job = self._job(market, contracts, self.unit, _SERIES_DEADLINE_SECONDS, in_full=False)
        quoted = await self.solvers.solve(job, purpose)
        return quoted.quotes, quoted.processor_seconds

    async def quote_basket_series(
        self, market: Market, contracts: list[Contract]
    ) -> tuple[list[Quote], float]:
        """The same on several assets, with the seconds that passed, which tell if it ran out of time."""
        job = self._job(market, contracts, self.unit, BASKET_SERIES_DEADLINE_SECONDS, in_full=False)
        quoted, seconds = await self.solvers.solve_baskets(job)
        return quoted.quotes, seconds

    def _job(
        self, market: Market, contracts: list[Contract], size: Decimal, seconds: float, in_full: bool
    ) -> QuoteJob:
        book = market.underlyings[0] if len(market.underlyings) == 1 else BASKETS
        terms = replace(self._runtime.rules.terms(book, self._runtime.now()), deadline_seconds=seconds)
        return QuoteJob(f"quote-{uuid.uuid4().hex}", terms, market, contracts, size, in_full)

    async def _ask_combo_clearer(self, job: QuoteJob) -> list[Quote]:
        if self._waiting >= MAX_BASKET_QUOTES:
            raise Rejected(Code.BUSY, None, "other basket quotes are being worked out; ask again in a moment")
        bus, replies = self._runtime.bus, await self._runtime.connection.pending_replies()
        address, reply = replies.expect(_BASKET_WAIT_SECONDS)
        self._waiting += 1
        try:
            await bus.send(
                names.job(Queue.COMBO, job.attempt),
                job,
                **{REPLY_HEADER: address, WAIT_HEADER: str(_BASKET_WAIT_SECONDS)},
            )
            result: QuotesSolved | Failed = decoder(QuotesSolved | Failed).decode(
                await bus.contents(await reply)
            )
        except (ClaimLost, ValueError, DecodeError) as error:
            raise SolverDown(f"its answer can't be read: {error}") from None
        finally:
            self._waiting -= 1
            replies.forget(address)
        if isinstance(result, Failed):
            raise SolverDown(result.reason)
        return result.quotes
