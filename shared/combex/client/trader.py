"""The trader's client."""

import asyncio
import time
from collections.abc import AsyncGenerator, Sequence
from contextlib import suppress
from datetime import date, datetime

from combex.book.answers import Accepted, Protected, QuotesSet, Rejection
from combex.book.state.order import ExecType, OrderState, TimeInForce
from combex.client.batches import send_batch
from combex.client.session import Session, optional_date
from combex.client.statements import whole_statement
from combex.market.amounts import Number
from combex.market.contract import Contract, parse_date
from combex.market.order import Side
from combex.market.rejection import Rejected
from combex.protocol import endpoints, requests
from combex.protocol.endpoints import Endpoint, Request
from combex.protocol.feeds import ExecutionReport
from combex.protocol.replies import Collateral, OrderMargin, Statement
from combex.protocol.requests import NewOrder, Replacement, TwoSidedQuote


class Client(Session):
    """One trader's connection. A refusal raises `Rejected`, with its code and field."""

    _connected_at: int
    _heart: asyncio.Task[None] | None = None
    _quote_sequence = 0

    async def place(
        self,
        side: Side | str,
        contract: Contract | str,
        *,
        quantity: Number,
        price: Number,
        time_in_force: TimeInForce | str | None = None,
        expire_time: datetime | None = None,
        cancel_on_disconnect: bool = False,
        post_only: bool = False,
        client_order_id: str | None = None,
    ) -> Accepted:
        """Place a limit order. It is good till cancelled, or till `expire_time` if that is given.

        `contract` may be a package, such as `C(X, 90, 2030-06-21) - C(X, 100, 2030-06-21)`. Its `price` is
        the net price, which may be zero or negative, and it fills in its ratio or not at all.
        """
        order = NewOrder.of(
            side,
            contract,
            quantity=quantity,
            price=price,
            time_in_force=time_in_force,
            expire_time=expire_time,
            cancel_on_disconnect=cancel_on_disconnect,
            post_only=post_only,
            client_order_id=client_order_id,
        )
        if cancel_on_disconnect:
            self.keep_alive()
        return await self._enter(endpoints.PLACE, order, order.client_order_id)

    async def replace(
        self, order_id: str, *, quantity: Number, price: Number, client_order_id: str | None = None
    ) -> Accepted:
        """Change an open order. `quantity` is its new total. It keeps its priority only if it shrinks."""
        change = Replacement.of(order_id, quantity=quantity, price=price, client_order_id=client_order_id)
        return await self._enter(endpoints.REPLACE, change, change.client_order_id)

    async def batch(self, items: Sequence[NewOrder | Replacement]) -> list[Accepted | Rejection]:
        """Send up to 1,000 orders and replacements. Each gets its own retries, and its result in order."""
        if any(isinstance(item, NewOrder) and item.cancel_on_disconnect for item in items):
            self.keep_alive()
        return await send_batch(self._transport, items)

    async def mass_quote(
        self,
        underlying: str,
        expiry: date | str,
        quotes: Sequence[TwoSidedQuote],
        *,
        cancel_on_disconnect: bool = False,
        post_only: bool = False,
        sequence: int | None = None,
    ) -> QuotesSet:
        """Set all your quotes on an underlying and expiry, or none. What is left out is pulled.

        Of two mass quotes, the one with the higher `sequence` stands. It is the time in microseconds unless
        you give it, so a maker that restarts goes on where it stopped.
        """
        if sequence is None:
            sequence = self._next_sequence()
        if cancel_on_disconnect:
            self.keep_alive()
        day = expiry if isinstance(expiry, date) else parse_date(expiry, "expiry")
        request = requests.MassQuote(underlying, day, sequence, list(quotes), cancel_on_disconnect, post_only)
        return await self._transport.ask(endpoints.MASS_QUOTE, request)

    async def protect(self, underlying: str, *, quantity: Number, window_seconds: float = 1.0) -> Protected:
        """Let at most `quantity` of your quotes and resting orders on one asset trade in any window.

        Once that much has, they are pulled, and new ones are refused until a reset. 0 switches it off.
        """
        request = requests.ProtectRequest(underlying, self._next_sequence(), str(quantity), window_seconds)
        return await self._transport.ask(endpoints.PROTECT, request)

    async def reset_protection(self, underlying: str) -> Protected:
        """Forget what has traded, so that you may quote again."""
        request = requests.ResetProtectionRequest(underlying, self._next_sequence())
        return await self._transport.ask(endpoints.RESET_PROTECTION, request)

    async def cancel(self, order_id: str | None = None, *, client_order_id: str | None = None) -> OrderState:
        """Cancel an order by either id. What had filled by then is in the state returned."""
        request = requests.CancelRequest(order_id, client_order_id)
        return (await self._transport.ask(endpoints.CANCEL, request)).order

    async def cancel_all(self, underlying: str | None = None, expiry: date | str | None = None) -> int:
        """Cancel the open orders that fit the filters, baskets that name `underlying` too, and count them."""
        request = requests.CancelAllRequest(underlying, optional_date(expiry))
        return (await self._transport.ask(endpoints.CANCEL_ALL, request)).count

    async def orders(
        self, underlying: str | None = None, expiry: date | str | None = None
    ) -> list[OrderState]:
        """The open orders that fit the filters, by book and then by age."""
        orders: list[OrderState] = []
        more = True
        while more:
            after = orders[-1].order_id if orders else None
            request = requests.OrdersRequest(underlying, optional_date(expiry), after)
            page = await self._transport.ask(endpoints.ORDERS, request)
            orders += page.orders
            more = page.more
        return orders

    async def positions(self) -> Statement:
        """Positions and cash, as the ledger has them."""
        return await whole_statement(
            lambda after: self._transport.ask(endpoints.POSITIONS, requests.PositionsRequest(after))
        )

    async def collateral(self) -> Collateral:
        """Under margin: your one balance, what positions and open orders require of it, and what is free."""
        return await self._transport.ask(endpoints.COLLATERAL, requests.Empty())

    async def order_margin(
        self, side: Side | str, contract: Contract | str, *, quantity: Number, price: Number
    ) -> OrderMargin:
        """What an order would add to your requirement as things stand. Nothing is placed."""
        order = NewOrder.of(side, contract, quantity=quantity, price=price)
        request = requests.OrderMarginRequest(order.contract, order.side, order.quantity, order.price)
        return await self._transport.ask(endpoints.ORDER_MARGIN, request)

    async def fills(self, after: int = 0, *, skip_gone: bool = False) -> list[ExecutionReport]:
        """The reports of trades so far, after a sequence number."""
        fills: list[ExecutionReport] = []
        latest = await self._transport.latest(endpoints.REPORTS)
        while after < latest and (page := await self._transport.page(endpoints.REPORTS, after, skip_gone)):
            fills += [report for report in page if report.exec_type is ExecType.TRADE]
            after = page[-1].sequence
        return fills

    def reports(
        self, after: int | None = None, *, skip_gone: bool = False
    ) -> AsyncGenerator[ExecutionReport]:
        """Every report after a sequence number, or else since `connect`, once and in order."""
        start = self._connected_at if after is None else after
        return self._transport.follow(endpoints.REPORTS, start, skip_gone)

    def keep_alive(self) -> None:
        """Send heartbeats until `close`. Placing an order with `cancel_on_disconnect` does this for you."""
        if self._heart is None:
            self._heart = asyncio.create_task(self._beat())

    async def close(self) -> None:
        if self._heart is not None:
            self._heart.cancel()
        await super().close()

    def _next_sequence(self) -> int:
        self._quote_sequence = max(self._quote_sequence + 1, time.time_ns() // 1000)
        return self._quote_sequence

    async def _start(self) -> None:
        self._connected_at = await self._transport.latest(endpoints.REPORTS)

    async def _enter(self, endpoint: Endpoint[Request, Accepted], item: Request, name: str) -> Accepted:
        advice = f"it may have been accepted, so send it again with the client order id {name}"
        return await self._transport.ask_by_id(endpoint, item, advice)

    async def _beat(self) -> None:
        seconds = 1.0
        while True:
            with suppress(Rejected):
                pulse = await self._transport.ask(endpoints.HEARTBEAT, requests.Empty(), seconds)
                seconds = pulse.timeout_seconds / 4
            await asyncio.sleep(seconds)
