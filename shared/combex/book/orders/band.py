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
from combex.market.package import Package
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
        if band is None:
            return
        sign, reference = side.sign, None
        if net := type(contract) is Package:
            reference = self._package_reference(contract, side, quantity)
        elif not self._is_clear(contract, side, price, band):
            levels = self._levels(contract, _other(side))
            if levels and sign * (price - (best := _best_of(levels, side))) > band.width(best):
                reference, enough = self._reached(levels, contract, side, quantity)
                if not enough and len(contract.underlyings) > 1:
                    return  # The rest would come from the assets' books, whose prices are not known here.
        if reference is None:
            return
        width = band.width(abs(reference))
        if sign * (price - reference) > width:
            below, above = nearest_prices(reference + sign * width, self._work.rules, net=net)
            edge = below if side is Side.BUY else above
            through = "above the market's ask" if side is Side.BUY else "below the market's bid"
            reason = f"price {plain(price)} is more than {plain(width)} {through}, {plain(reference)} (band)"
            advice = "" if edge is None else f"; the nearest valid price is {plain(edge)}"
            raise Rejected(Code.OVER_LIMIT, "price", reason + advice)

    def _is_clear(self, contract: Contract, side: Side, price: Decimal, band: PriceBand) -> bool:
        """Whether a limit is inside the band of every level. A whole chain reads the market once."""
        key = contract.expiry, side, contract.type, contract.weights
        if (best := self._best.get(key)) is None:
            other = _other(side)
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

    def _package_reference(self, package: Contract, side: Side, quantity: Decimal) -> Decimal | None:
        """What its legs come to, or resting orders in the package itself, if enough of them are better."""
        by_legs = self._legs_reference(package, side, quantity)
        if not (levels := self._levels(package, _other(side))):
            return by_legs
        own, enough = self._reached(levels, package, side, quantity)
        return own if by_legs is None or (enough and side.sign * (by_legs - own) > 0) else by_legs

    def _legs_reference(self, package: Contract, side: Side, quantity: Decimal) -> Decimal | None:
        """A leg to sell that has no bid is given away. A leg to buy that has no ask leaves no reference."""
        prices = []
        for leg, ratio in package.legs:
            own = side if ratio > 0 else _other(side)
            if levels := self._levels(leg, _other(own)):
                prices.append(ratio * self._reached(levels, leg, own, abs(ratio) * quantity)[0])
            elif own is _BUY:
                return None
        return sum(prices, ZERO) if prices else None

    def _reached(
        self, levels: list[_Level], contract: Contract, side: Side, quantity: Decimal
    ) -> tuple[Decimal, bool]:
        """The price of the last level that an order would take, and whether there is enough for it."""
        sign, best = side.sign, _best_of(levels, side)
        # Orders that already cross the best level will take it in the coming auction.
        rivals = [level for level in self._levels(contract, side) if sign * (level[0] - best) >= 0]
        quantity += sum(map(self._size, rivals))
        for level in sorted(levels, key=lambda level: sign * level[0]):
            quantity -= self._size(level)
            if quantity <= 0:
                break
        return level[0], quantity <= 0

    def _size(self, level: _Level) -> Decimal:
        return self._work.book.available(level[1]) / level[2]

    def _levels(self, contract: Contract, side: Side) -> list[_Level]:
        """Asks for options that cover the contract, or bids for those that it covers, one at a time.

        Cash makes up for a worse strike, where the offset is free.
        """
        if type(contract) is Package:
            opposite = contract.opposite
            return [
                *((o.price, o, 1) for o in self._others(contract.expiry, side) if o.contract == contract),
                *(
                    (-o.price, o, 1)
                    for o in self._others(contract.expiry, _other(side))
                    if o.contract == opposite
                ),
            ]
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
        if (expiry, side) not in self._chains:
            chains = defaultdict(list)
            for order in self._others(expiry, side):
                if type(order.contract) is not Package:
                    chains[order.contract.type, order.contract.weights].append(order)
            self._chains[expiry, side] = chains
        return self._chains[expiry, side]

    def _others(self, expiry: date, side: Side) -> list[OrderState]:
        """Orders that are held, or about to go, are no reference."""
        book = self._work.book
        return [
            order
            for order in book.markets.get(expiry, {}).values()
            if order.side is side
            and order.account != self._account
            and order.order_id not in book.immediate
            and (order.order_id not in book.held or book.available(order))
        ]

    def _discount(self, expiry: date) -> Decimal:
        if expiry not in self._discounts:
            terms = self._work.rules.terms(self._work.book.name, self._work.now)
            self._discounts[expiry] = terms.discount(expiry)
        return self._discounts[expiry]


def _other(side: Side) -> Side:
    return Side.SELL if side is _BUY else _BUY


def _best_of(levels: list[_Level], side: Side) -> Decimal:
    """For whoever takes them from this side."""
    return (min if side is _BUY else max)(level[0] for level in levels)


def _slopes(contract: Contract) -> dict[str, Decimal]:
    """How the payoff moves with each price, once it is in the money."""
    return {ticker: contract.sign * weight for ticker, weight in contract.weights}


def _whole_ratio(slopes: dict[str, Decimal], listed: dict[str, Decimal]) -> int:
    """How many of a listed option stand for one contract: 2 of C(A, 100) for C(2 A, 200). At least 1."""
    ticker = next(iter(listed))
    return max(1, int(slopes.get(ticker, ZERO) // listed[ticker]))
