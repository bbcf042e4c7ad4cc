"""Requests about collateral. The custodian has the deposits, and each book its own cash and requirement."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

import structlog

from combex.book.answers import BookCollateral, CustodyView, Transferred
from combex.book.commands import DescribeCollateral, PlaceOrder, Transfer
from combex.book.margin.requirement import Exposure
from combex.book.names import COLLATERAL
from combex.book.rules import Rules
from combex.market.amounts import ZERO, exactly, parse_positive, to_tick
from combex.market.rejection import Code, Rejected
from combex.protocol import requests
from combex.protocol.replies import Collateral, OrderMargin, ShortAccounts
from combex_services.gateway.router import BookRouter, expect
from combex_services.gateway.validation import to_command
from combex_services.runtime.rate_limiter import RateLimiter

log = structlog.get_logger()


class CollateralRequests:
    def __init__(self, rules: Rules, books: BookRouter, limiter: RateLimiter) -> None:
        self._rules = rules
        self._router = books
        self._limiter = limiter

    async def deposit(self, operator: str, request: requests.TransferRequest) -> Transferred:
        return await self._transfer(operator, request, parse_positive(request.amount, "amount"))

    async def withdraw(self, operator: str, request: requests.TransferRequest) -> Transferred:
        return await self._transfer(operator, request, -parse_positive(request.amount, "amount"))

    async def own(self, account: str, _: requests.Empty) -> Collateral:
        return sum_up(account, *await self._gather(account, account))

    async def of_account(self, operator: str, request: requests.CollateralRequest) -> Collateral:
        return sum_up(request.account, *await self._gather(operator, request.account))

    async def short_accounts(self, _operator: str, _: requests.Empty) -> ShortAccounts:
        return ShortAccounts((await self._custody(None)).short)

    async def order_margin(self, account: str, request: requests.OrderMarginRequest) -> OrderMargin:
        new = requests.NewOrder("-", request.contract, request.side, request.quantity, request.price)
        book, order = to_command(new, account, self._rules)
        assert isinstance(order, PlaceOrder)
        deposits, parts = await self._gather(account, account, {book: order})
        now = sum_up(account, deposits, parts)
        part = parts.get(book) or self._alone(order)
        if part.order_reduces:
            return OrderMargin(part.order_adds, now.free, ZERO)
        if part.order_adds is None or now.unlimited:
            return OrderMargin(part.order_adds, now.free, None)
        with exactly():
            lacking = part.order_adds + now.positions_require + now.orders_require - now.balance
        return OrderMargin(part.order_adds, now.free, to_tick(max(lacking, ZERO), ROUND_CEILING))

    async def _transfer(
        self, operator: str, request: requests.TransferRequest, amount: Decimal
    ) -> Transferred:
        self._require_margin()
        log.info(
            "transferring",
            operator=operator,
            account=request.account,
            amount=amount,
            reference=request.reference,
        )
        command = Transfer(request.account, amount, request.reference)
        return expect(await self._router.keepers.ask(COLLATERAL, command), Transferred)

    async def _custody(self, account: str | None) -> CustodyView:
        self._require_margin()
        return expect(await self._router.keepers.ask(COLLATERAL, DescribeCollateral(account)), CustodyView)

    async def _gather(
        self, asker: str, account: str, orders: dict[str, PlaceOrder] | None = None
    ) -> tuple[Decimal, dict[str, BookCollateral]]:
        """Each book has to write to its journal before it answers, so each costs as much as an order."""
        custody, ask = await self._custody(account), self._router.keepers.ask
        self._limiter.charge(asker, len(custody.books))
        asked = {
            book: ask(book, DescribeCollateral(account, (orders or {}).get(book))) for book in custody.books
        }
        return custody.deposits, {
            book: expect(await answer, BookCollateral) for book, answer in asked.items()
        }

    def _alone(self, order: PlaceOrder) -> BookCollateral:
        """For a book in which the account has never had anything, and which may not exist."""
        terms = order.contract, order.side, order.quantity, order.price
        required = Exposure(self._rules.margin.price_caps).of({}, {"": terms})
        return BookCollateral(ZERO, ZERO, ZERO, False, None if required.growth else required.amount)

    def _require_margin(self) -> None:
        if not self._rules.margin.enabled:
            reason = "this exchange holds no collateral, since its rules lack [margin] enabled = true"
            raise Rejected(Code.NOT_ALLOWED, None, reason)


def sum_up(account: str, deposits: Decimal, parts: dict[str, BookCollateral]) -> Collateral:
    """What is free can be withdrawn, and a shortfall deposited, so both are rounded as amounts are."""
    unlimited = [book for book, part in parts.items() if part.unlimited]
    with exactly():
        cash = sum((part.cash for part in parts.values()), ZERO)
        positions = sum((min(part.positions_require, part.required) for part in parts.values()), ZERO)
        required = sum((part.required for part in parts.values()), ZERO)
        left = deposits + cash - required
        return Collateral(
            account=account,
            balance=deposits + cash,
            deposits=deposits,
            cash=cash,
            positions_require=positions,
            orders_require=required - positions,
            free=ZERO if unlimited else to_tick(max(left, ZERO), ROUND_FLOOR),
            shortfall=to_tick(max(-left, ZERO), ROUND_CEILING),
            unlimited=unlimited,
        )
