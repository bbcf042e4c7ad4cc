"""The paper's synthetic markets of options on pairs of assets (section 7.1)."""

import math
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from itertools import combinations, islice
from random import Random

from msgspec import Struct

from combex.market.amounts import ONE
from combex.market.basket import format_basket
from combex.market.contract import Contract, OptionType
from combex.market.order import Market, Order, Side
from combex.market.rejection import Code, Rejected, quoted
from combex.market.terms import Terms
from combex.study.calibration import Chain
from combex.study.covers import cover_price
from combex.study.table import Row, Table

Pair = tuple[str, str]

_WEIGHTS = [weight for weight in range(-9, 10) if weight]
_CENT = 0.01
_MOST_MISSES = 200  # It ends the draw on chains that are too cheap for any order.


class Draft(Struct, frozen=True):
    """An order before noise, so that one draw serves every level of noise."""

    side: Side
    contract: Contract
    price: float
    eagerness: float
    """From 0 to 1: the share of the market's noise that this order gets."""


def synthetic_market(
    chains: Sequence[Chain],
    orders: int,
    noise: float,
    random: Random,
    terms: Terms,
    pairs: Sequence[Pair] | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Market:
    """Orders for one contract each, on any two of `chains` or only on the listed `pairs` of tickers."""
    if not 0 <= noise < 1:
        raise Rejected(Code.INVALID_VALUE, "noise", "noise must be 0 or more, and under 1")
    drawn = []
    for draft in islice(drafts(chains, random, terms, pairs), orders):
        drawn.append(draft)
        progress(len(drawn) / orders)
    return add_noise(chains, drawn, noise)


def drafts(
    chains: Sequence[Chain], random: Random, terms: Terms, pairs: Sequence[Pair] | None
) -> Iterator[Draft]:
    """Endless orders at the prices that the chains imply. One worth under a cent is drawn again."""
    allowed = _allowed(chains, pairs)
    discount = float(terms.discount(chains[0].expiry))
    misses = 0
    while misses < _MOST_MISSES:
        misses += 1
        pair = random.choice(allowed)
        contract, side = _contract(pair, random), random.choice(list(Side))
        if (price := cover_price(contract, side, pair, discount)) >= _CENT:
            misses = 0
            yield Draft(side, contract, price, random.random())
    raise Rejected(
        Code.INVALID_VALUE, None, "options on these chains are worth under a cent; use other chains"
    )


def add_noise(chains: Sequence[Chain], drawn: Sequence[Draft], noise: float) -> Market:
    """Raise each bid, and lower each ask, by up to `noise` of itself. Prices are in whole cents."""
    orders = []
    for number, draft in enumerate(drawn, 1):
        cents = max(1, round(draft.price * (1 + draft.side.sign * noise * draft.eagerness) / _CENT))
        orders.append(Order(f"o{number}", draft.side, draft.contract, ONE, Decimal(cents).scaleb(-2)))
    return Market(chains[0].expiry, tuple(sorted(chain.ticker for chain in chains)), tuple(orders))


def ring(chains: Sequence[Chain]) -> list[Pair]:
    """As many pairs as assets, which cover and connect them all: each asset with the next."""
    return [(chains[index - 1].ticker, chain.ticker) for index, chain in enumerate(chains)]


def order_file(market: Market) -> Table:
    """A basket starts with a weight above 0, since a spreadsheet would take a minus sign for a formula."""
    rows: list[Row] = [
        {
            "id": order.id,
            "side": order.side.value,
            "type": order.contract.type.value,
            "underlying": format_basket(tuple(sorted(order.contract.weights, key=lambda term: term[1] < 0))),
            "strike": order.contract.strike,
            "expiry": str(market.expiry),
            "quantity": order.quantity,
            "price": order.price,
        }
        for order in market.orders
    ]
    return Table("orders", "A synthetic market", rows)


def _allowed(chains: Sequence[Chain], pairs: Sequence[Pair] | None) -> list[tuple[Chain, Chain]]:
    named = {chain.ticker: chain for chain in chains}
    for pair in pairs or ():
        if len(named.keys() & pair) != 2:
            reason = f"pair {quoted(','.join(pair))} must name two of {', '.join(sorted(named))}"
            raise Rejected(Code.INVALID_VALUE, "pair", reason)
    allowed = [(named[one], named[two]) for one, two in (combinations(named, 2) if pairs is None else pairs)]
    if not allowed:
        raise Rejected(Code.INVALID_VALUE, "pair", "a synthetic market needs a pair of assets")
    return allowed


def _contract(pair: tuple[Chain, Chain], random: Random) -> Contract:
    """A negative strike makes a put on the opposite basket, which has the same payoff."""
    drawn = random.choices(_WEIGHTS, k=2)
    weights = {chain.ticker: weight // math.gcd(*drawn) for chain, weight in zip(pair, drawn, strict=True)}
    strike = sum(weights[chain.ticker] * random.choice(chain.strikes) for chain in pair)
    if strike < 0:
        opposite = {ticker: -weight for ticker, weight in weights.items()}
        return Contract(OptionType.PUT, opposite, -strike, pair[0].expiry)
    return Contract(OptionType.CALL, weights, strike, pair[0].expiry)
