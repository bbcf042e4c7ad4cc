"""What the book would pay or charge for a contract: the LP with that contract to cover."""

import math
from collections.abc import Container, Iterator, Sequence
from decimal import Decimal
from functools import cached_property

from combex.clearing.lp import solve, untimed
from combex.clearing.rounding import SNAP_LOTS
from combex.clearing.single.lp.matching import OFFSET, MatchingLp
from combex.clearing.single.lp.shapes import CASH, Parts, parts_of
from combex.market.amounts import PLACES, WHOLE_DIGITS, plain
from combex.market.contract import Contract
from combex.market.order import Side

_NOISE_SHARE = 2e-14  # About a hundred float roundoffs.
_ROUND_PLACES = 6  # Listed prices have fewer places, and float noise has more.
_TICKS = 10**PLACES


class Covers:
    """Solves for the best cover of one order after another, each on `side` and for `lots`.

    The methods describe the cover that `each` has just found.
    """

    def __init__(self, matching: MatchingLp, side: Side, lots: float) -> None:
        self._matching = matching
        self._sign = side.sign
        self._lots = lots
        self._units = side.sign * lots * matching.lot
        matching.set_bonus(0.0)
        matching.optimise()
        self._left_over: float = max(0.0, matching.lp.getObjVal())

    def known_frontier(self) -> dict[str, Decimal]:
        """By contract, listed prices that need no solve. Call it before `each`.

        An order priced at the duals of a book that doesn't trade is on the frontier, so no cover is cheaper.
        If it also holds the whole size, its price is the quote.
        """
        matching = self._matching
        if self._left_over > _NOISE_SHARE:
            return {}
        costs = matching.lp.getRedcost()
        return {
            contract.id: Decimal(plain(price))
            for column, (contract, _, price) in matching.levels.items()
            if not costs[column]
            and self._sign * matching.objective[column] < 0
            and matching.lots[column] >= self._lots
        }

    def each(self, contracts: Sequence[Contract], settled: Container[str] = ()) -> Iterator[int]:
        """Yield the index of each contract that the book can cover, unless its id is `settled` by then."""
        matching = self._matching
        shapes = [parts_of(contract) for contract in contracts]
        matching.add_kinks(shapes)
        # Neighbouring strikes have nearly the same cover, so each solve takes only a few pivots.
        with untimed(matching.lp):
            for index in sorted(range(len(shapes)), key=lambda i: (len(shapes[i]), shapes[i][-1:])):
                if contracts[index].id in settled:
                    continue
                matching.owe(shapes[index], self._units)
                # A report of no cover is doubted where one must exist, which is seldom worth working out.
                if solve(matching.lp) or (
                    self._surely_covered(shapes[index]) and solve(matching.lp, feasible=True)
                ):
                    yield index
        matching.owe((), 0.0)

    def marginal_price(self, contract: Contract) -> float:
        return sum(self._matching.dual_terms(parts_of(contract)))

    def price(self, contract: Contract) -> Decimal | None:
        """The unit price that pays for the whole cover, once that is rounded to lots as an auction would."""
        lp, objective, lot = self._matching.lp, self._matching.objective, self._matching.lot
        listed = self._listed_costs.get(contract.id, math.inf)
        noise = _NOISE_SHARE * abs(listed)
        if listed < math.inf and listed <= self._left_over - lp.getObjVal() + noise:
            # The contract's own orders are on the frontier at this size, so no cover needs reading.
            return to_limit(listed / self._units, noise / abs(self._units), self._sign)
        primal = lp.getPrimal()
        gain = objective[OFFSET] * primal[OFFSET]
        gross, split = abs(gain), False
        for column in self._matching.used(primal):
            price, lots = objective[column], primal[column] / lot
            whole = math.floor(lots + SNAP_LOTS) if price > 0 else math.ceil(lots - SNAP_LOTS)
            split = split or abs(whole - lots) > SNAP_LOTS
            cash = price * lot * whole
            gain += cash
            gross += abs(cash)
        # The surplus of a match that is too small to trade is not the new order's to spend.
        cost = self._left_over - gain
        if split:
            cost = min(cost, listed)
        return to_limit(cost / self._units, _NOISE_SHARE * gross / abs(self._units), self._sign)

    def last_price(self, contract: Contract) -> Decimal | None:
        """The unit price of the last lot, which is the dearest for the trader."""
        matching, parts = self._matching, parts_of(contract)
        matching.owe(parts, self._units - self._sign * matching.lot / 2)
        if not solve(matching.lp):
            return None
        terms = matching.dual_terms(parts)
        return to_limit(sum(terms), _NOISE_SHARE * sum(map(abs, terms)), self._sign)

    def _surely_covered(self, parts: Parts) -> bool:
        """The exchange can always buy. With a free offset it can sell whatever calls can keep pace with."""
        if self._sign < 0:
            return True
        slope = self._units * _final_slope(parts)
        return self._matching.offset_free and (slope <= 0 or slope <= self._slope_on_offer)

    @cached_property
    def _slope_on_offer(self) -> float:
        levels, bounds, objective = self._matching.levels, self._matching.bounds, self._matching.objective
        asks = ((column, level[0]) for column, level in levels.items() if objective[column] < 0)
        return sum(bounds[column][1] * _final_slope(parts_of(contract)) for column, contract in asks)

    @cached_property
    def _listed_costs(self) -> dict[str, float]:
        """What each contract's own orders would cost for the size, which a rounded cover can exceed."""
        matching, columns = self._matching, self._matching.columns.items()
        objective, lots, lot, sign = matching.objective, matching.lots, matching.lot, self._sign
        levels = [(-objective[c], lots[c], name) for (name, _, _), c in columns if sign * objective[c] < 0]
        taken: dict[str, tuple[float, float]] = {}
        for price, held, name in sorted(levels):
            cost, wanted = taken.get(name, (0.0, self._lots))
            count = wanted if wanted < held else held
            taken[name] = cost + count * lot * price, wanted - count
        return {name: cost for name, (cost, wanted) in taken.items() if not wanted}


def sweep(
    matching: MatchingLp, contracts: Sequence[Contract], side: Side, lots: int, in_full: bool
) -> tuple[list[Decimal | None], dict[int, Decimal | None]]:
    """The average price of an order in each contract and, if `in_full`, by index, that of its last lot."""
    covers = Covers(matching, side, lots)
    known = {} if in_full else covers.known_frontier()
    prices = [known.get(contract.id) for contract in contracts]
    unknown = [index for index, price in enumerate(prices) if price is None]
    last: dict[int, Decimal | None] = {}
    for place in covers.each([contracts[index] for index in unknown]):
        index = unknown[place]
        price = prices[index] = covers.price(contracts[index])
        if price and in_full:
            last[index] = (max if side is Side.BUY else min)(
                price, covers.last_price(contracts[index]) or price
            )
    return prices, last


def _final_slope(parts: Parts) -> float:
    return sum(amount for part, amount in parts if part != CASH)


def to_limit(price: float, noise: float, sign: int) -> Decimal | None:
    """Round against a trader on the side with this sign, unless the price is a round one but for noise.

    None where no order could name the price.
    """
    nearest = round(price, _ROUND_PLACES)
    if abs(price - nearest) > noise:
        nearest = sign * math.ceil((sign * price + noise) * _TICKS) / _TICKS
    if nearest <= 0 < sign:
        nearest = 1 / _TICKS
    if not 0 < nearest < 10**WHOLE_DIGITS:
        return None
    return Decimal(f"{nearest:.{PLACES}f}".rstrip("0").rstrip(".") if nearest < 1e6 else repr(nearest))
