"""The price band, which refuses a limit that is too far through other accounts' resting orders.

Its reference is a price at which the order could trade now. So it is never stale, a passive order is never
through it, and whoever finds it absurd can trade it away.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from itertools import accumulate

from combex.book.bounds import nearest_prices
from combex.book.rules import PriceBand
from combex.book.state.order import OrderState
from combex.book.unit_of_work import UnitOfWork
from combex.market.amounts import ZERO, plain
from combex.market.basket import Weights
from combex.market.contract import Contract, OptionType
from combex.market.order import Side
from combex.market.rejection import Code, Rejected
from combex.market.terms import OffsetRule

_Chains = dict[tuple[OptionType, Weights], list[OrderState]]
_Level = tuple[Decimal, OrderState, int]
"""A price for the contract in hand, the order that implies it, and how many of its units make one."""
_NONE = Decimal("-Infinity")
_BUY, _CALL = Side.BUY, OptionType.CALL  # Looking up a member costs as much as the sums do.


class _BestLevels:
    """For every strike of one chain at once, a price that no level betters.

    It counts some orders that are no level, and so can only show that a limit is inside the band.
    """

    def __init__(self, offers: list[tuple[Decimal, Decimal]], discount: Decimal) -> None:
        """An offer is a strike and a price, both signed so that more is better for whoever takes it."""
        offers.sort()
        self._discount = discount
        self._strikes = [strike for strike, _ in offers]
        with_cash = (price + discount * strike for strike, price in offers)
        self._below = list(accumulate(with_cash, max, initial=_NONE))
        self._from = list(accumulate((price for _, price in reversed(offers)), max, initial=_NONE))[::-1]

    def at(self, strike: Decimal) -> Decimal:
        index = bisect_left(self._strikes, strike)
        return max(self._from[index], self._below[index] - self._discount * strike)


class BandCheck:
    """Serves one command of one account, during which the others' orders do not change."""

    def __init__(self, work: UnitOfWork, account: str) -> None:
        self._work = work
        self._account = account
        self._chains: dict[tuple[date, Side], _Chains] = {}
        self._discounts: dict[date, Decimal] = {}
        self._best: dict[tuple[date, Side, OptionType, Weights], _BestLevels] = {}

    def require_inside(self, contract: Contract, side: Side, quantity: Decimal, price: Decimal) -> None:
        band = self._work.rules.band
        if band is None or self._is_clear(contract, side, price, band):
            return
        sign = side.sign
        levels = self._levels(contract, Side.SELL if side is Side.BUY else Side.BUY)
        if not levels:
            return
        best = (min if side is Side.BUY else max)(level[0] for level in levels)
        if sign * (price - best) <= band.width(best):
            return
        # Orders that already cross the best level will take it in the coming auction.
        rivals = [level for level in self._levels(contract, side) if sign * (level[0] - best) >= 0]
        reference = self._reached(levels, sign, quantity + sum(map(self._size, rivals)))
        width = band.width(reference)
        if sign * (price - reference) > width:
            below, above = nearest_prices(reference + sign * width, self._work.rules)
            edge = below if side is Side.BUY else above
            through = "above the market's ask" if side is Side.BUY else "below the market's bid"
            reason = f"price {plain(price)} is more than {plain(width)} {through}, {plain(reference)} (band)"
            advice = "" if edge is None else f"; the nearest valid price is {plain(edge)}"
            raise Rejected(Code.OVER_LIMIT, "price", reason + advice)

    def _is_clear(self, contract: Contract, side: Side, price: Decimal, band: PriceBand) -> bool:
        """Whether a limit is inside the band of every level. A whole chain reads the market once."""
        key = contract.expiry, side, contract.type, contract.weights
        if (best := self._best.get(key)) is None:
            other = Side.SELL if side is Side.BUY else Side.BUY
            offers = [
                (factor * order.contract.strike, scale * order.price)
                for orders, units, factor in self._covers(contract, other)
                for scale in [Decimal(other.sign * units)]
                for order in orders
            ]
            best = self._best[key] = _BestLevels(offers, self._discount(contract.expiry))
        buys = side is _BUY
        strike = -contract.strike if buys == (contract.type is _CALL) else contract.strike
        level = best.at(strike)
        through = level + price if buys else level - price
        return through < band.minimum or through < band.share * abs(level)

    def _reached(self, levels: list[_Level], sign: int, quantity: Decimal) -> Decimal:
        """The price of the last level that a quantity would take, or of the last that there is."""
        for level in sorted(levels, key=lambda level: sign * level[0]):
            quantity -= self._size(level)
            if quantity <= 0:
                break
        return level[0]

    def _size(self, level: _Level) -> Decimal:
        return self._work.book.available(level[1]) / level[2]

    def _levels(self, contract: Contract, side: Side) -> list[_Level]:
        """Asks for options that cover the contract, or bids for those that it covers, one at a time.

        Cash makes up for a worse strike, where the offset is free.
        """
        work, sign, levels = self._work, side.sign, []
        takes_cash = work.rules.offset is OffsetRule.FREE
        cash_price = -sign * self._discount(contract.expiry)
        base = sign * contract.sign * contract.strike
        for orders, units, factor in self._covers(contract, side):
            for order in orders:
                cash = base - factor * order.contract.strike
                price = order.price if units == 1 else units * order.price
                if cash > ZERO:
                    price += cash_price * cash
                    if not takes_cash or price <= ZERO:
                        continue
                if units == 1 or work.book.available(order) >= units * work.rules.lot:
                    levels.append((price, order, units))
        return levels

    def _covers(self, contract: Contract, side: Side) -> Iterator[tuple[list[OrderState], int, Decimal]]:
        """Each chain that fits, how many of its units make one, and what its strikes count for in cash."""
        sign, own_slopes = side.sign, _slopes(contract)
        for orders in self._resting(contract.expiry, side).values():
            listed = orders[0].contract
            slopes = _slopes(listed)
            units = _whole_ratio(own_slopes, slopes)
            tickers = own_slopes.keys() | slopes.keys()
            if all(sign * (own_slopes.get(t, ZERO) - units * slopes.get(t, ZERO)) >= 0 for t in tickers):
                yield orders, units, Decimal(sign * units * listed.sign)

    def _resting(self, expiry: date, side: Side) -> _Chains:
        """Orders that are held, or about to go, are no reference."""
        if (expiry, side) not in self._chains:
            book, chains = self._work.book, defaultdict(list)
            for order in book.markets.get(expiry, {}).values():
                if (
                    order.side is side
                    and order.account != self._account
                    and order.order_id not in book.immediate
                    and (order.order_id not in book.held or book.available(order))
                ):
                    chains[order.contract.type, order.contract.weights].append(order)
            self._chains[expiry, side] = chains
        return self._chains[expiry, side]

    def _discount(self, expiry: date) -> Decimal:
        if expiry not in self._discounts:
            terms = self._work.rules.terms(self._work.book.name, self._work.now)
            self._discounts[expiry] = terms.discount(expiry)
        return self._discounts[expiry]


def _slopes(contract: Contract) -> dict[str, Decimal]:
    """How the payoff moves with each price, once it is in the money."""
    return {ticker: contract.sign * weight for ticker, weight in contract.weights}


def _whole_ratio(slopes: dict[str, Decimal], listed: dict[str, Decimal]) -> int:
    """How many of a listed option stand for one contract: 2 of C(A, 100) for C(2 A, 200). At least 1."""
    ticker = next(iter(listed))
    return max(1, int(slopes.get(ticker, ZERO) // listed[ticker]))
