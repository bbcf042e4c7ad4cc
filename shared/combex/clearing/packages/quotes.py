"""Quotes for packages, and for options that resting packages help to cover. A trial auction confirms each."""

from collections.abc import Callable, Container, Sequence
from contextlib import suppress
from decimal import ROUND_CEILING, Context, Decimal

from msgspec.structs import replace

from combex.clearing.deadline import Deadline, OutOfTime
from combex.clearing.failure import SolverFailed
from combex.clearing.packages.chain import PackageChain
from combex.clearing.packages.legs import PackageBook, far_limit
from combex.market.amounts import TICK, ZERO, exactly, plain, to_tick
from combex.market.contract import Contract
from combex.market.match import Fill, Proposal, Quote
from combex.market.order import Market, Order, Side
from combex.market.package import Package
from combex.market.terms import Pricing, Terms

ProposeFor = Callable[[Market, Terms, Container[str]], Proposal]

_PROBE = "\0probe"
_CONCESSIONS = tuple(map(Decimal, ("0.01", "0.05", "0.25")))  # A wider quote is better than none.
_UP = Context(prec=60, rounding=ROUND_CEILING)


def quote_with_packages(
    propose: ProposeFor,
    quote_plainly: Callable[[Market, Sequence[Contract]], list[Quote]],
    chain: PackageChain,
    market: Market,
    contracts: Sequence[Contract],
    size: Decimal,
    terms: Terms,
    in_full: bool,
) -> list[Quote]:
    """An option keeps its quote from the plain orders, unless time allows a better one to be found."""
    deadline, book = Deadline(terms.deadline_seconds), PackageBook(market, terms)
    options = [each for each in contracts if not isinstance(each, Package)]
    prices: dict[tuple[Contract, Side], Decimal | None] = {}
    for each in quote_plainly(book.plain, options) if options else ():
        prices[each.contract, Side.SELL], prices[each.contract, Side.BUY] = each.bid, each.ask
    wanted: list[tuple[Contract, Side]] = [
        (each, side) for each in contracts if isinstance(each, Package) for side in Side
    ]
    if options and book.columns and len(market.underlyings) == 1:
        with suppress(SolverFailed):
            listed = replace(market, orders=(*book.plain.orders, *book.packages))
            wanted += chain.covered_by_packages(listed, terms, options, size)
    elif book.columns and len(options) == 1:  # On several assets, a whole chain would take too many trials.
        wanted += prices
    for contract, side in wanted:
        with suppress(OutOfTime, SolverFailed):  # It costs only this quote.
            found = _probed_price(
                propose, market, Order("", side, contract, size, ZERO), terms, deadline, in_full
            )
            known = prices.get((contract, side))
            if found is not None and (known is None or side.sign * (found - known) < 0):
                prices[contract, side] = found
    return [Quote(c, size, prices.get((c, Side.SELL)), prices.get((c, Side.BUY))) for c in contracts]


def _probed_price(
    propose: ProposeFor, market: Market, order: Order, terms: Terms, deadline: Deadline, in_full: bool
) -> Decimal | None:
    """The average at which an order like this breaks even or, `in_full`, the best limit that fills it whole.

    Where lots or uniform prices let nothing trade at the average, it is that limit too.
    """
    contract, side, size = order.contract, order.side, order.quantity

    def trial(price: Decimal, terms: Terms) -> tuple[Fill | None, Decimal]:
        trial = replace(market, orders=(*market.orders, Order(_PROBE, side, contract, size, price)))
        match = propose(trial, replace(terms, deadline_seconds=deadline.left()), (_PROBE,))
        return next((fill for fill in match.fills if fill.order == _PROBE), None), match.surplus

    far = far_limit(market.orders, order)
    fill, surplus = trial(far, replace(terms, pricing=Pricing.RESTING, exchange_share=ZERO))
    if fill is None or fill.quantity < size:
        return None
    with exactly():
        cost = side.sign * far * size - surplus
    average = side.sign * to_tick(_UP.divide(cost, size), ROUND_CEILING)
    step = max(TICK, to_tick(abs(fill.price) * min(terms.lot, Decimal("1e-6")), ROUND_CEILING))
    further = (fill.price + side.sign * more for more in (step, *_CONCESSIONS))
    for price in dict.fromkeys((average, fill.price, *further)):
        traded = trial(price, terms)[0] if price > 0 or isinstance(contract, Package) else None
        if traded and (traded.quantity == size or not in_full):
            return Decimal(plain(price))
    return None
