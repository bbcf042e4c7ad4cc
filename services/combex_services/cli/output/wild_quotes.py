"""Find the series of a chain whose prices are too far from the others' to be real."""

from collections import Counter, defaultdict
from typing import NamedTuple

from combex.market.contract import Contract
from combex.market.match import Match
from combex.market.order import Market, Order, Side
from combex.market.package import Package

# Stale quotes, interest and early exercise leave gaps well under both of these shares.
_SHARE_OF_PRICE = 0.25
_SHARE_OF_STRIKE = 0.005
_FEWEST_SERIES = 3  # Of two series that disagree, neither is the odd one.
_NAMED = 4  # More would not fit on a line.

_Gaps = dict[tuple[Contract, Contract], float]


class _Quote(NamedTuple):
    order: Order
    strike: float
    price: float


def wild_quote_warning(market: Market, match: Match) -> str | None:
    """Name the series whose gaps to other strikes explain at least half of the surplus."""
    if match.surplus <= 0:
        return None
    filled = {fill.order: float(fill.quantity) for fill in match.fills}
    ladders = defaultdict(list)
    for order in market.orders:
        # A trader's own limits may be as wild as they like.
        if order.id.endswith(("-bid", "-ask")) and not isinstance(order.contract, Package):
            quote = _Quote(order, float(order.contract.strike), float(order.price))
            ladders[order.contract.type, order.contract.weights].append(quote)
    gaps: _Gaps = {}
    explained = 0.0
    for ladder in ladders.values():
        if len({quote.strike for quote in ladder}) >= _FEWEST_SERIES:
            bids, asks = ([quote for quote in ladder if quote.order.side is side] for side in Side)
            for quote in (quote for quote in ladder if quote.order.id in filled):
                found = _gaps([quote], asks) if quote.order.side is Side.BUY else _gaps(bids, [quote])
                explained += filled[quote.order.id] * max(found.values(), default=0)
                gaps |= found
    if not gaps or explained < float(match.surplus) / 2:
        return None
    wild = _culprits(gaps)
    names = ", ".join(contract.id for contract in wild[:_NAMED])
    if len(wild) == 1:
        return f"warning: this surplus comes from {names}, quoted far from the other strikes; check its row"
    more = f" and {len(wild) - _NAMED} more" if len(wild) > _NAMED else ""
    return (
        f"warning: this surplus comes from {names}{more}, quoted far from the other strikes; check for wrong"
        " quotes, or for strikes from before and after a split"
    )


def _gaps(bids: list[_Quote], asks: list[_Quote]) -> _Gaps:
    """Where a bid is far above another strike's ask, plus the most by which their payoffs can differ."""
    gaps = {}
    for bid in bids:
        cheapest = (1 - _SHARE_OF_PRICE) * bid.price
        for ask in asks:
            if ask.price < cheapest and ask.strike != bid.strike:
                room = max(bid.order.contract.sign * (ask.strike - bid.strike), 0)
                gap = bid.price - ask.price - room
                if gap > _SHARE_OF_PRICE * bid.price and gap > _SHARE_OF_STRIKE * min(bid.strike, ask.strike):
                    gaps[bid.order.contract, ask.order.contract] = gap
    return gaps


def _culprits(gaps: _Gaps) -> list[Contract]:
    """Take out the series with the most gaps until none is left. Both of a lone pair are named."""
    pairs = list(gaps)
    wild: list[Contract] = []
    while pairs:
        ((worst, count),) = Counter(contract for pair in pairs for contract in pair).most_common(1)
        if count == 1:
            return wild + [contract for pair in pairs for contract in pair]
        wild.append(worst)
        pairs = [pair for pair in pairs if worst not in pair]
    return wild
