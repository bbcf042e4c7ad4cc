"""What a book knows of one account: its open orders, its own best prices, and the ids it has used."""

from collections import defaultdict, deque
from datetime import date
from decimal import Decimal

from combex.book.state.events import QuoteStamp, Refused
from combex.book.state.order import OrderState
from combex.market.basket import format_basket
from combex.market.contract import Contract
from combex.market.order import Side
from combex.market.package import Package

REMEMBERED_IDS = 10_000
"""How many ids of closed or replaced orders a book keeps for each account, and how many refusals.

It keeps as many closed quotes, and the latest mass quote of as many markets.
"""


class _Prices:
    """How many orders rest at each price, on one side of one contract."""

    __slots__ = ("_best", "counts")

    def __init__(self) -> None:
        self.counts: dict[Decimal, int] = {}
        self._best: Decimal | None = None

    def add(self, side: Side, price: Decimal) -> None:
        self.counts[price] = self.counts.get(price, 0) + 1
        if self._best is not None and (price > self._best) == (side is Side.BUY):
            self._best = price

    def remove(self, price: Decimal) -> None:
        self.counts[price] -= 1
        if not self.counts[price]:
            del self.counts[price]
            if price == self._best:
                self._best = None

    def best(self, side: Side) -> Decimal:
        if self._best is None:
            self._best = max(self.counts) if side is Side.BUY else min(self.counts)
        return self._best


def quoted_market(contract: Contract) -> tuple[str, date]:
    """The underlying and expiry whose mass quotes set this contract's quotes."""
    return format_basket(contract.weights), contract.expiry


class AccountOrders:
    def __init__(self) -> None:
        self.open: dict[str, OrderState] = {}
        self.closed: dict[str, OrderState] = {}
        self.entered: dict[str, OrderState] = {}
        """By client order id, the order as it stood when that id was accepted."""
        self.retired: deque[str] = deque()
        self.refusals: deque[Refused] = deque()
        self.refused: dict[str, dict[str, Refused]] = {}
        """The same refusals, by client order id and then by terms."""
        self.quotes: dict[tuple[str, Side], str] = {}
        """The order id of the open quote on each side of each contract."""
        self.quoted: dict[tuple[str, date], set[str]] = {}
        """The same ids, by underlying and expiry."""
        self.stamps: dict[tuple[str, date], QuoteStamp] = {}
        self._closed_quotes: deque[str] = deque()
        self._prices: defaultdict[tuple[str, Side], _Prices] | None = None
        """Without quotes. Made when first needed, so never by those who only read a book."""

    def rest(self, order: OrderState) -> None:
        self.open[order.order_id] = order
        if order.quote:
            self.quotes[order.contract.id, order.side] = order.order_id
            self.quoted.setdefault(quoted_market(order.contract), set()).add(order.order_id)
        elif self._prices is not None:
            self._prices[order.contract.id, order.side].add(order.side, order.price)

    def remove(self, order: OrderState) -> None:
        del self.open[order.order_id]
        if order.quote:
            del self.quotes[order.contract.id, order.side]
            market = quoted_market(order.contract)
            self.quoted[market].remove(order.order_id)
            if not self.quoted[market]:
                del self.quoted[market]
        elif self._prices is not None:
            key = (order.contract.id, order.side)
            self._prices[key].remove(order.price)
            if not self._prices[key].counts:
                del self._prices[key]

    def close_quote(self, quote: OrderState) -> None:
        self.closed[quote.order_id] = quote
        self._closed_quotes.append(quote.order_id)
        if len(self._closed_quotes) > REMEMBERED_IDS:
            del self.closed[self._closed_quotes.popleft()]

    def stamp(self, stamp: QuoteStamp) -> None:
        market = stamp.underlying, stamp.expiry
        self.stamps.pop(market, None)
        self.stamps[market] = stamp
        if len(self.stamps) > REMEMBERED_IDS:
            del self.stamps[next(iter(self.stamps))]

    def forget_quotes(self, through: date) -> None:
        self.stamps = {market: stamp for market, stamp in self.stamps.items() if stamp.expiry > through}
        gone = {name for name in self._closed_quotes if self.closed[name].contract.expiry <= through}
        self._closed_quotes = deque(name for name in self._closed_quotes if name not in gone)
        self.closed = {name: order for name, order in self.closed.items() if name not in gone}

    def retire(self, client_order_id: str) -> None:
        self.retired.append(client_order_id)
        if len(self.retired) > REMEMBERED_IDS:
            oldest = self.entered.pop(self.retired.popleft())
            closed = self.closed.get(oldest.order_id)
            if closed is not None and closed.client_order_id == oldest.client_order_id:
                del self.closed[oldest.order_id]

    def refuse(self, refusal: Refused) -> None:
        self.refusals.append(refusal)
        self.refused.setdefault(refusal.client_order_id, {})[refusal.terms] = refusal
        if len(self.refusals) > REMEMBERED_IDS:
            oldest = self.refusals.popleft()
            del self.refused[oldest.client_order_id][oldest.terms]
            if not self.refused[oldest.client_order_id]:
                del self.refused[oldest.client_order_id]

    def find(self, order_id: str) -> OrderState | None:
        return self.open.get(order_id) or self.closed.get(order_id)

    def would_cross(self, contract: Contract, side: Side, price: Decimal) -> bool:
        facing = self.quotes.get((contract.id, Side.SELL if side is Side.BUY else Side.BUY))
        if facing is not None and side.sign * (price - self.open[facing].price) >= 0:
            return True
        return self.would_cross_order(contract, side, price)

    def would_cross_order(self, contract: Contract, side: Side, price: Decimal) -> bool:
        """Quotes do not count. To buy a package is to sell its opposite, so orders in that do."""
        if type(contract) is Package:
            other = Side.SELL if side is Side.BUY else Side.BUY
            if self._crosses(contract.opposite, other, -price):
                return True
        return self._crosses(contract, side, price)

    def _crosses(self, contract: Contract, side: Side, price: Decimal) -> bool:
        if self._prices is None:
            self._prices = defaultdict(_Prices)
            for order in self.open.values():
                if not order.quote:
                    self._prices[order.contract.id, order.side].add(order.side, order.price)
        other = Side.SELL if side is Side.BUY else Side.BUY
        prices = self._prices.get((contract.id, other))
        if prices is None:
            return False
        return price >= prices.best(other) if side is Side.BUY else price <= prices.best(other)
