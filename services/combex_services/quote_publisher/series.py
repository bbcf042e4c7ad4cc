"""Each series' own best orders, set beside the prices that the whole book implies."""

from collections.abc import Iterable
from decimal import Decimal

from combex.market.contract import Contract
from combex.market.match import Quote
from combex.market.order import Order, Side
from combex.protocol.replies import SeriesQuote

Listed = dict[Contract, dict[Side, Decimal]]


def best_listed(orders: Iterable[Order]) -> Listed:
    best: Listed = {}
    for order in orders:
        sides = best.setdefault(order.contract, {})
        better = max if order.side is Side.BUY else min
        sides[order.side] = better(order.price, sides.get(order.side, order.price))
    return best


def series_quotes(listed: Listed, implied: Iterable[Quote]) -> list[SeriesQuote]:
    quotes = {quote.contract: quote for quote in implied}
    contracts = sorted(listed, key=lambda contract: (contract.underlyings, contract.strike, contract.id))
    return [_series(contract, listed[contract], quotes.get(contract)) for contract in contracts]


def _series(contract: Contract, sides: dict[Side, Decimal], quote: Quote | None) -> SeriesQuote:
    """A listed price is on the frontier unless the book implies a better one."""
    bid, ask = sides.get(Side.BUY), sides.get(Side.SELL)
    if quote is None:
        return SeriesQuote(contract, None, None, bid, ask, False, False, False)
    return SeriesQuote(
        contract,
        quote.bid,
        quote.ask,
        bid,
        ask,
        implied=True,
        bid_on_frontier=bid is not None and (quote.bid is None or quote.bid <= bid),
        ask_on_frontier=ask is not None and (quote.ask is None or quote.ask >= ask),
    )
