"""Chains with a real file's strikes and spreads, whose prices follow a wandering forward."""

import math
import random
from decimal import Decimal
from statistics import NormalDist

from combex import Contract, Market, Side, TwoSidedQuote

_CENT = Decimal("0.01")
_STEP = 0.0002  # Of the forward, at each requote. Five a second is some ten times a stock's usual pace.
_MOST_STEPS = 25  # Either way, so that the quotes at each level can be kept.
_WIDEST = 2  # Spread of a series that customers take.
_NORMAL = NormalDist()


def black(forward: float, strike: float, kind: str, deviation: float) -> float:
    """Undiscounted. `deviation` is that of the log price at expiry."""
    high = math.log(forward / strike) / deviation + deviation / 2
    call = forward * _NORMAL.cdf(high) - strike * _NORMAL.cdf(high - deviation)
    return call if kind == "call" else call - forward + strike


class WanderingChain:
    """The forward and volatility come from the straddle that is nearest the money."""

    def __init__(self, market: Market, discount: float, draw: random.Random) -> None:
        (self.ticker,), self.expiry = market.underlyings, market.expiry
        self._discount, self._draw, self._level = discount, draw, 0
        prices = {(order.contract, order.side): float(order.price) for order in market.orders}
        self._spreads: dict[Contract, float] = {}
        middles: dict[Decimal, dict[str, float]] = {}
        for contract in sorted({contract for contract, side in prices if side is Side.SELL}, key=str):
            bid, ask = prices.get((contract, Side.BUY), 0), prices[contract, Side.SELL]
            self._spreads[contract] = max(ask - bid, 0.02)
            middles.setdefault(contract.strike, {})[contract.type] = (bid + ask) / 2
        both = [(float(k), pair["call"], pair["put"]) for k, pair in middles.items() if len(pair) == 2]
        strike, call, put = min(both, key=lambda each: abs(each[1] - each[2]))
        self.forward = strike + (call - put) / discount
        self._deviation = (call + put) / self.forward * math.sqrt(math.pi / 2)
        self._quotes: dict[int, list[TwoSidedQuote]] = {}

    def move(self) -> list[TwoSidedQuote]:
        self._level = max(-_MOST_STEPS, min(_MOST_STEPS, self._level + self._draw.choice((-1, 1))))
        if self._level not in self._quotes:
            self._quotes[self._level] = [self._quote(contract) for contract in self._spreads]
        return self._quotes[self._level]

    def near_the_money(self, kind: str, draw: random.Random) -> TwoSidedQuote:
        """The latest quote of one of the three nearest strikes. An ask far above its value meets the band."""
        own = [
            each
            for each in zip(self._spreads, self._quotes[self._level], strict=True)
            if each[0].type == kind and self._spreads[each[0]] <= _WIDEST
        ]
        return draw.choice(sorted(own, key=lambda each: abs(float(each[0].strike) - self.forward))[:3])[1]

    def _quote(self, contract: Contract) -> TwoSidedQuote:
        forward, edge = self.forward * (1 + _STEP * self._level), self._spreads[contract] / 2
        value = self._discount * black(forward, float(contract.strike), contract.type, self._deviation)
        bid = Decimal(value - edge).quantize(_CENT, "ROUND_FLOOR")
        ask = Decimal(value + edge).quantize(_CENT, "ROUND_CEILING")
        return TwoSidedQuote.of(
            contract, bid=bid if bid > 0 else None, ask=ask, size=self._draw.randint(5, 100)
        )
