"""The chains of standard options that synthetic orders take their strikes and prices from."""

import math
from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from decimal import Decimal
from itertools import cycle, islice
from random import Random
from statistics import NormalDist

from msgspec import Struct
from msgspec.structs import replace

from combex.clearing import Clearer, frontier
from combex.market.amounts import ONE
from combex.market.contract import Contract, OptionType
from combex.market.order import Market, Order, Side, split_markets
from combex.market.rejection import Code, Rejected
from combex.market.terms import OffsetRule, Terms

_LEAST_DAYS = 7  # Chains nearer their expiry have few strikes with a bid.
_MODEL_EXPIRY = date(2030, 6, 21)
_MODEL_STOCKS = 30  # As many as the Dow has.
_MODEL_YEARS = 9 / 365
_MODEL_STEPS = (0.5, 1.0, 2.5, 5.0)


class Chain(Struct, frozen=True):
    """One asset's strikes for one expiry, and frontier orders that can't trade with each other."""

    ticker: str
    expiry: date
    strikes: tuple[Decimal, ...]
    orders: tuple[Order, ...]


def calibrate(orders: Iterable[Order], terms: Terms, expiry: date | None = None) -> list[Chain]:
    """A chain for each asset that has calls on offer and two strikes, once all that would trade is gone.

    By default the expiry is the first of those with the most assets, if possible a week or more away.
    """
    standard = (o for o in orders if [w for leg, _ in o.contract.legs for _, w in leg.weights] == [ONE])
    markets = split_markets(standard)
    days = [market.expiry for market in markets]
    soonest = (terms.as_of or date.min) + timedelta(_LEAST_DAYS)
    for day in [expiry] if expiry else sorted(set(days), key=lambda d: (-days.count(d), d < soonest, d)):
        chains = (_chain(market, terms) for market in markets if market.expiry == day)
        if usable := [chain for chain in chains if _usable(chain)]:
            return usable
    known = f"; their expiries are {', '.join(map(str, sorted(set(days))))}" if expiry and days else ""
    need = f"two strikes and a call on offer{f' for {expiry}' if expiry else ''}"
    raise Rejected(Code.INVALID_VALUE, "expiry", f"no asset in the files has {need}{known}")


def model_orders() -> list[Order]:
    """Black-Scholes chains on 30 made-up stocks priced from 40 to 350, nine days before their expiry."""
    orders = []
    for index in range(_MODEL_STOCKS):
        spot = 40 * (350 / 40) ** (index / (_MODEL_STOCKS - 1))
        deviation = (0.2 + 0.025 * (index * 4 % 9)) * math.sqrt(_MODEL_YEARS)
        step = min(_MODEL_STEPS, key=lambda step: abs(step - spot / 80))
        for steps in range(round(0.8 * spot / step), round(1.2 * spot / step) + 1):
            orders += _model_series(f"M{index + 1:02}", spot, deviation, steps * step)
    return orders


def choose_assets(chains: Sequence[Chain], count: int, random: Random) -> list[Chain]:
    """Where there are too few chains, each serves again as an asset of its own: XYZ, then XYZ_2."""
    chosen: dict[str, Chain] = {}
    for chain in islice(cycle(random.sample(chains, len(chains))), count):
        names = [chain.ticker, *(f"{chain.ticker[:11]}_{copy}" for copy in range(2, count + 1))]
        name = next(name for name in names if name not in chosen)
        chosen[name] = replace(chain, ticker=name)
    return list(chosen.values())


def _chain(market: Market, terms: Terms) -> Chain:
    """Covers take any quantity, so an order that trades at all goes whole."""
    clearer, terms = Clearer(), replace(terms, offset=OffsetRule.FREE)
    strikes = tuple(sorted({order.contract.strike for order in market.orders} - {0}))
    while traded := {fill.order for fill in clearer.propose(market, terms).fills}:
        market = replace(market, orders=tuple(order for order in market.orders if order.id not in traded))
    leading = frontier(market, terms, clearer=clearer)
    orders = tuple(order for order in market.orders if order.id in leading)
    return Chain(market.underlyings[0], market.expiry, strikes, orders)


def _usable(chain: Chain) -> bool:
    offered = (order.contract.type for order in chain.orders if order.side is Side.SELL)
    return len(chain.strikes) > 1 and OptionType.CALL in offered


def _model_series(ticker: str, spot: float, deviation: float, strike: float) -> list[Order]:
    """Quoted in whole cents, at least a cent and 1% either side of the model's value."""
    above, normal = math.log(spot / strike) / deviation + deviation / 2, NormalDist().cdf
    call = spot * normal(above) - strike * normal(above - deviation)
    orders = []
    for kind, value in ((OptionType.CALL, call), (OptionType.PUT, call + strike - spot)):
        contract = Contract(kind, ticker, strike, _MODEL_EXPIRY)
        for side, cents in ((Side.BUY, math.floor(99 * value - 1)), (Side.SELL, math.ceil(101 * value + 1))):
            if cents > 0:
                orders.append(Order(f"{contract} {side}", side, contract, ONE, Decimal(cents) / 100))
    return orders
