"""Find the series of a chain whose prices are too far from the others' to be real."""

from collections import Counter, defaultdict

from combex.market.contract import Contract
from combex.market.match import Match
from combex.market.order import Market, Order, Side

# Stale quotes, interest and early exercise leave gaps well under both of these shares.
_SHARE_OF_PRICE = 0.25
_SHARE_OF_STRIKE = 0.005
_FEWEST_SERIES = 3  # Of two series that disagree, neither is the odd one.
_NAMED = 4  # More would not fit on a line.

_Gaps = dict[tuple[Contract, Contract], float]


def wild_quote_warning(market: Market, match: Match) -> str | None:
    """Name the series whose gaps to other strikes explain at least half of the surplus."""
    if match.surplus <= 0:
        return None
    filled = {fill.order: float(fill.quantity) for fill in match.fills}
    ladders = defaultdict(list)
    for order in market.orders:
        if order.id.endswith(("-bid", "-ask")):  # A trader's own limits may be as wild as they like.
            ladders[order.contract.type, order.contract.weights].append(order)
    gaps: _Gaps = {}
    explained = 0.0
    for ladder in ladders.values():
        if len({order.contract for order in ladder}) >= _FEWEST_SERIES:
            for order in (order for order in ladder if order.id in filled):
                found = _gaps(order, ladder)
                explained += filled[order.id] * max(found.values(), default=0)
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


def _gaps(order: Order, ladder: list[Order]) -> _Gaps:
    """Where a bid is far above another strike's ask, plus the most by which their payoffs can differ."""
    gaps = {}
    for other in ladder:
        if other.side is not order.side and other.contract != order.contract:
            bid, ask = (order, other) if order.side is Side.BUY else (other, order)
            low, high = sorted((float(bid.contract.strike), float(ask.contract.strike)))
            pays_more = bid.contract.sign * (ask.contract.strike - bid.contract.strike) > 0
            gap = float(bid.price - ask.price) - (high - low if pays_more else 0)
            if gap > max(_SHARE_OF_PRICE * float(bid.price), _SHARE_OF_STRIKE * low):
                gaps[bid.contract, ask.contract] = gap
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
