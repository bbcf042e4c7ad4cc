"""What the book would pay or charge for a contract: the chain LP with that contract to cover."""

import math
from collections.abc import Sequence
from decimal import Decimal

from combex.clearing.single.chain import OFFSET, Chain
from combex.clearing.single.shapes import parts_of
from combex.clearing.single.simplex import solve
from combex.market.amounts import PLACES, WHOLE_DIGITS
from combex.market.contract import Contract
from combex.market.order import Side

_NOISE_SHARE = 2e-14
_SNAP_LOTS = 1e-4
_ROUND_PLACES = 6


def sweep(chain: Chain, contracts: Sequence[Contract], size: float, side: Side) -> list[Decimal | None]:
    """The unit price at which an order on `side` could trade `size` of each contract, one at a time."""
    chain.set_bonus(0.0)
    chain.add_kinks(contracts)
    chain.optimise()
    already = chain.lp.getObjVal()
    units = side.sign * size / chain.unit
    shapes = [parts_of(contract) for contract in contracts]
    prices: list[Decimal | None] = [None] * len(contracts)
    # Neighbouring strikes have nearly the same cover, so each solve takes only a few pivots.
    for index in sorted(range(len(shapes)), key=lambda i: (len(shapes[i]), shapes[i][-1])):
        chain.owe(shapes[index], units)
        if solve(chain.lp):
            gain, noise = _gain_in_lots(chain)
            prices[index] = to_limit((already - gain) / units, noise / abs(units), side)
    chain.owe((), 0.0)
    return prices


def _gain_in_lots(chain: Chain) -> tuple[float, float]:
    """What the cover brings once it is rounded to lots as an auction would, and the noise in that figure."""
    values, gains, lot = chain.lp.getPrimal(), chain.gains, chain.lot
    gain = gains[OFFSET] * values[OFFSET]
    gross = abs(gain)
    for column in chain.used(values):
        price = gains[column]
        lots = values[column] / lot
        cash = price * lot * (math.floor(lots + _SNAP_LOTS) if price > 0 else math.ceil(lots - _SNAP_LOTS))
        gain += cash
        gross += abs(cash)
    return gain, _NOISE_SHARE * gross


def to_limit(price: float, noise: float, side: Side) -> Decimal | None:
    """Round against the trader, unless the price is a round one. None if no order could name it."""
    nearest = round(price, _ROUND_PLACES)
    if abs(price - nearest) > noise:
        scale = 10**PLACES
        ticks = (
            math.ceil((price + noise) * scale) if side is Side.BUY else math.floor((price - noise) * scale)
        )
        nearest = ticks / scale
    if nearest <= 0 and side is Side.BUY:
        nearest = 10.0**-PLACES
    if not 0 < nearest < 10**WHOLE_DIGITS:
        return None
    return Decimal(f"{nearest:.{PLACES}f}".rstrip("0").rstrip(".") if nearest < 1e6 else repr(nearest))
