"""Each series' own best orders, set beside the prices that the whole book implies."""

from collections.abc import Callable, Iterable
from decimal import Decimal
from operator import attrgetter

from combex.book.bounds import at_valid_prices
from combex.book.rules import Rules
from combex.market.amounts import ONE
from combex.market.contract import Contract
from combex.market.match import Quote
from combex.market.order import Order, Side
from combex.market.package import Package
from combex.protocol.replies import SeriesQuote

Listed = dict[Contract, dict[Side, Decimal]]


chain_order: Callable[[Contract], tuple[tuple[str, ...], Decimal, str]]
chain_order = attrgetter("underlyings", "strike", "id")


def best_listed(orders: Iterable[Order]) -> Listed:
    """Packages are left out, since a subscriber to quotes may be unable to read one."""
    best: Listed = {}
    for order in orders:
        if isinstance(order.contract, Package):
            continue
        sides = best.setdefault(order.contract, {})
        better = max if order.side is Side.BUY else min
        sides[order.side] = better(order.price, sides.get(order.side, order.price))
    return best


def series_quotes(
    listed: Listed, implied: Iterable[Quote], rules: Rules, *, fall_back: bool
) -> list[SeriesQuote]:
    """With `fall_back`, a series' listed prices stand in for a quote that it lacks."""
    quotes = {quote.contract: quote for quote in implied}
    contracts = sorted(listed, key=chain_order)
    return [_series(each, listed[each], quotes.get(each), rules, fall_back) for each in contracts]


def _series(
    contract: Contract, sides: dict[Side, Decimal], quote: Quote | None, rules: Rules, fall_back: bool
) -> SeriesQuote:
    """A listed price is on the frontier unless the book implies a better one, even by less than a tick."""
    bid, ask = sides.get(Side.BUY), sides.get(Side.SELL)
    if quote is None and not fall_back:
        return SeriesQuote(contract, None, None, bid, ask, False, False, False)
    shown = at_valid_prices(quote or Quote(contract, ONE, bid, ask), rules)
    if quote is None:
        return SeriesQuote(contract, shown.bid, shown.ask, bid, ask, False, False, False)
    return SeriesQuote(
        contract,
        shown.bid,
        shown.ask,
        bid,
        ask,
        implied=True,
        bid_on_frontier=bid is not None and (quote.bid is None or quote.bid <= bid),
        ask_on_frontier=ask is not None and (quote.ask is None or quote.ask >= ask),
    )
