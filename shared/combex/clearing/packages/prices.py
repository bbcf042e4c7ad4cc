"""One price for each contract, legs included, within every limit. A package's limit binds several at once."""

from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import suppress
from decimal import ROUND_FLOOR, Decimal

from combex.clearing.columns import Filled
from combex.clearing.failure import SolverFailed
from combex.clearing.lp import INFINITY, new_lp, solve
from combex.market.amounts import TICK, ZERO, exactly, plain, to_tick
from combex.market.check import has_surplus_to_move, net_sales
from combex.market.contract import Contract
from combex.market.match import Fill
from combex.market.order import Order, Side
from combex.market.terms import Pricing, Terms

_MARGINS = (0.0, 4e-9, 1e-6)  # Room left for rounding each price: none, a few ticks, and the LP's tolerance.
_PLACES = (6, 9)  # Listed prices have fewer than the first, and the LP's noise has more.
_ESTIMATE_PLACES = 4  # Round estimates give round prices, and only those can add up exactly to a limit.
_SLACK = 1e-11  # Lets a later stage keep an earlier one's optimum, whatever its roundoff.

Prices = dict[Contract, Decimal]
_Row = dict[Contract, float]


def uniform_prices(
    filled: Filled,
    debt: Decimal,
    estimates: Mapping[Contract, float],
    terms: Terms,
    newcomers: Container[str],
) -> Prices | None:
    """None where no prices within the limits bring the cash to cover `debt`.

    The traders keep all the surplus. Under resting pricing the newcomers get it, and any that is left to
    share goes half to the buyers. What that leaves open lies nearest to `estimates`.
    """
    fills = [Fill(order.id, quantity, ZERO) for order, quantity in filled]
    favoured = terms.pricing is Pricing.RESTING and has_surplus_to_move(fills, newcomers, terms)
    resting = [each for each in filled if favoured and each[0].id not in newcomers]
    for margin in _MARGINS:
        with suppress(SolverFailed):
            if (found := _PriceLp(filled, debt, estimates, margin).best(resting)) is None:
                return None
            for places in _PLACES:
                prices = {leg: Decimal(f"{max(price, 0):.{places}f}") for leg, price in found.items()}
                if _is_within_limits(prices, filled, debt):
                    return prices
    return None


def fills_at(prices: Prices, filled: Filled, exchange_share: Decimal) -> Iterator[Fill]:
    """The exchange's share of an order's gain goes into the prices of its legs, as far as they have room."""
    with exactly():
        for order, quantity in filled:
            legs, sign = order.contract.legs, order.side.sign
            own = [prices[leg] for leg, _ in legs]
            due = exchange_share * sign * (order.price - _net(order, prices))
            for place in sorted(range(len(legs)), key=lambda at: (sign * legs[at][1] < 0, abs(legs[at][1]))):
                ratio = sign * legs[place][1]
                move = to_tick(due // (abs(ratio) * TICK) * TICK, ROUND_FLOOR)
                move = move if ratio > 0 else -min(move, own[place])
                own[place], due = own[place] + move, due - move * ratio
            net = sum((ratio * price for (_, ratio), price in zip(legs, own, strict=True)), ZERO)
            written = tuple(Decimal(plain(price)) for price in own) if len(legs) > 1 else ()
            yield Fill(order.id, Decimal(plain(quantity)), Decimal(plain(net)), written)


class _PriceLp:
    """A column for each contract's price, and one for how far that is from its estimate."""

    def __init__(
        self, filled: Filled, debt: Decimal, estimates: Mapping[Contract, float], margin: float
    ) -> None:
        self._filled, self._size = filled, float(max(quantity for _, quantity in filled))
        self._cash = self._paid(filled)
        self._places = {leg: place for place, leg in enumerate(self._cash)}
        count, self._lp = len(self._places), new_lp()
        self._lp.addCols([[]] * 2 * count)
        for order, _ in filled:
            row = {leg: float(order.side.sign * ratio) for leg, ratio in order.contract.legs}
            room = margin * sum(map(abs, row.values())) * (len(row) > 1)
            self._limit(row, -INFINITY, order.side.sign * float(order.price) - room)
        self._limit(
            self._cash, float(debt) / self._size + margin * sum(map(abs, self._cash.values())), INFINITY
        )
        for leg, place in self._places.items():
            for way in (1.0, -1.0):
                self._lp.addRow(
                    [(place, way), (count + place, -1.0)],
                    -INFINITY,
                    way * round(estimates.get(leg, 0.0), _ESTIMATE_PLACES),
                )

    def best(self, resting: Filled) -> _Row | None:
        if not solve(self._lp):
            return None
        self._limit(self._cash, -INFINITY, self._most(self._cash, -1) + _SLACK)
        if resting:
            self._limit(paid := self._paid(resting), self._most(paid, 1) - _SLACK, INFINITY)
        paid = self._paid([each for each in self._filled if each[0].side is Side.BUY])
        middle = (self._most(paid, 1) + self._most(paid, -1)) / 2
        self._limit(paid, middle - _SLACK, middle + _SLACK)
        for place in self._places.values():
            self._lp.chgObj(place, 0.0)
            self._lp.chgObj(len(self._places) + place, -1.0)
        solve(self._lp, feasible=True)
        return dict(zip(self._places, self._lp.getPrimal(), strict=False))

    def _paid(self, filled: Filled) -> _Row:
        return {leg: float(quantity) / self._size for leg, quantity in net_sales(filled).items()}

    def _limit(self, row: _Row, lower: float, upper: float) -> None:
        self._lp.addRow([(self._places[leg], each) for leg, each in row.items() if each], lower, upper)

    def _most(self, row: _Row, way: int) -> float:
        """The row's value where `way` times it is greatest."""
        for leg, place in self._places.items():
            self._lp.chgObj(place, way * row.get(leg, 0.0))
        solve(self._lp, dual=False, feasible=True)
        return way * float(self._lp.getObjVal())


def _is_within_limits(prices: Prices, filled: Sequence[tuple[Order, Decimal]], debt: Decimal) -> bool:
    with exactly():
        cash = sum(order.side.sign * quantity * _net(order, prices) for order, quantity in filled)
        return cash >= debt and all(o.side.sign * (o.price - _net(o, prices)) >= 0 for o, _ in filled)


def _net(order: Order, prices: Prices) -> Decimal:
    return sum((ratio * prices[leg] for leg, ratio in order.contract.legs), ZERO)
