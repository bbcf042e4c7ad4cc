"""Seeing without a solver that nothing in a chain can trade, which is so after nearly every requote.

No match exists where some arbitrage-free prices lie strictly inside every order's limit. Given the forward,
the highest such prices for calls are the lower convex hull of the asks, with puts turned into calls by
parity. A package must be worth a price inside its limit at those same prices. Floats will do: this only
spares an auction, and its margin is far above their roundoff.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise

from combex.market.contract import OptionType
from combex.market.order import Order, Side
from combex.market.package import Package

_MOST_ORDERS = 5000  # A few milliseconds of the keeper's event loop.
_MARGIN = 1e-10  # Of the top strike and the forward: a million roundoffs, and under any usual tick.

_Limits = dict[float, list[float]]
"""By strike: the best call bid, call ask, put bid and put ask."""


def is_uncrossed(orders: Sequence[Order], discount: float) -> bool:
    """For orders on one asset. False only says that a solver must look."""
    packages: list[Order] = []
    if len(orders) > _MOST_ORDERS or not (limits := _best_limits(orders, packages)):
        return False
    low = max(bid - put_ask + discount * k for k, (bid, _, _, put_ask) in limits.items())
    high = min(ask - put_bid + discount * k for k, (_, ask, put_bid, _) in limits.items())
    if not 0 < low < high < math.inf:
        return False
    forward = (low + high) / 2  # Discounted: the price of a call struck at 0.
    margin, hull, floors = _MARGIN * (forward + max(limits)), [(0.0, forward)], []
    for strike in sorted(limits):
        bid, ask, put_bid, put_ask = limits[strike]
        parity = forward - discount * strike
        floors.append((strike, max(bid, put_bid + parity) + margin))
        if (ceiling := min(ask, put_ask + parity) - margin) < max(parity, 0):
            return False
        if ceiling < hull[-1][1]:
            while len(hull) > 1 and _height(hull[-2], (strike, ceiling), hull[-1][0]) <= hull[-1][1]:
                hull.pop()
            hull.append((strike, ceiling))
    pieces = pairwise([*hull, (floors[-1][0] + 1, hull[-1][1])])
    left, right = next(pieces)
    for strike, floor in floors:
        while strike > right[0]:
            left, right = next(pieces)
        if _height(left, right, strike) < floor:
            return False
    return all(_is_passive(order, hull, discount) for order in packages)


def _is_passive(package: Order, hull: list[tuple[float, float]], discount: float) -> bool:
    """Whether its limit is short of what its legs are worth, where the hull gives the calls' prices."""
    value, size, forward = 0.0, 0.0, hull[0][1]
    for leg, ratio in package.contract.legs:
        if leg.weights[0][1] != 1:
            return False
        strike = float(leg.strike)
        place = bisect_right(hull, (strike, math.inf))
        call = _height(hull[place - 1], hull[place], strike) if place < len(hull) else hull[-1][1]
        value += ratio * (call if leg.type is OptionType.CALL else call - forward + discount * strike)
        size += abs(ratio) * (forward + strike)
    return package.side.sign * (value - float(package.price)) > _MARGIN * size


def _best_limits(orders: Sequence[Order], packages: list[Order]) -> _Limits:
    """Empty where a contract is on a multiple of the asset, or is struck at 0. Packages are set aside."""
    limits: _Limits = {}
    buy, put = Side.BUY, OptionType.PUT
    for order in orders:
        contract, price = order.contract, float(order.price)
        if type(contract) is Package:
            packages.append(order)
            continue
        if contract.weights[0][1] != 1 or not (strike := float(contract.strike)):
            return {}
        if (best := limits.get(strike)) is None:
            best = limits[strike] = [-math.inf, math.inf, -math.inf, math.inf]
        place = 2 * (contract.type is put)
        if order.side is buy:
            if price > best[place]:
                best[place] = price
        elif price < best[place + 1]:
            best[place + 1] = price
    return limits


def _height(left: tuple[float, float], right: tuple[float, float], strike: float) -> float:
    return left[1] + (right[1] - left[1]) * (strike - left[0]) / (right[0] - left[0])
