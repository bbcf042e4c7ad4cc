"""The search for a match in whole lots, where rounding the LP's optimum will not do."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

from combex.clearing.columns import Column, merge_orders
from combex.clearing.deadline import Deadline
from combex.clearing.pairs import Pairs
from combex.clearing.pricing import FilledLimits, limits_of
from combex.clearing.single.lots.candidate import Candidate, better, make_safe
from combex.clearing.single.lots.covers import COVER_SECONDS, LotCovers
from combex.clearing.single.lots.program import TIE, LotProgram
from combex.clearing.single.lp.matching import Level
from combex.market.amounts import exactly
from combex.market.contract import Contract
from combex.market.order import Market
from combex.market.terms import Terms

_MOST_PRICINGS = 4  # Each is a whole search.
_MOST_PAIRS = 8  # The next auction takes any more.
_MARGIN = 10  # In ties. Enough that floats can't mistake a loss for breaking even.


def search_whole_lots(
    columns: Sequence[Column],
    start: Sequence[int],
    best: Candidate,
    terms: Terms,
    discount: Decimal,
    step: float,
    seconds: float,
) -> tuple[Candidate, bool, bool]:
    """Improve on `best` by `step` or more. Says whether it finished, and whether the result is the best.

    The best whole lots may have no uniform prices. Each contract is then held to the price that suited the
    exchange best in that solution, and the search is repeated for a match that pays at those prices.
    """
    program = LotProgram(columns, start, terms, discount, bonus=TIE)
    prices: dict[Contract, Decimal] = {}
    margin, finished = 0, True
    for _ in range(_MOST_PRICINGS):
        lots, ended = program.best_match(best, step, prices, margin, seconds)
        finished, seconds = finished and ended, seconds / 2
        top = make_safe(columns, lots, terms, discount) if lots else best
        if top.priceable:
            return better(best, top), finished, finished and not prices
        margin = _MARGIN if top.surplus < 0 else margin
        prices = {contract: _price(limits) for contract, limits in limits_of(top.filled).items()} | prices
    return best, finished, False


def add_simple_matches(
    market: Market, best: Candidate, terms: Terms, likeliest: Mapping[Level, int], deadline: Deadline
) -> Candidate:
    """What a search that was cut short must not miss: the best pair, the youngest order's cover, more pairs.

    `likeliest` ranks the levels, by contract, side and price, for books too large to try every pair.
    """
    discount, columns = terms.discount(market.expiry), merge_orders(market.orders, terms.lot)
    columns.reverse()
    columns.sort(
        key=lambda column: likeliest.get((column.contract, column.side, column.price), len(likeliest))
    )
    pairs = Pairs(columns, terms, discount)
    places = {order.id: index for index, column in enumerate(columns) for order in column.orders}

    def taken() -> list[int]:
        lots = [0] * len(columns)
        with exactly():
            for order, quantity in best.filled:
                lots[places[order.id]] += int(quantity // terms.lot)
        return lots

    def adding(lots: list[int], more: Mapping[int, int]) -> Candidate:
        for index, count in more.items():
            lots[index] = min(lots[index] + count, columns[index].lots)
        return better(best, make_safe(columns, lots, terms, discount))

    best = adding([0] * len(columns), pairs.best())
    if not deadline.is_up and all(order is not market.orders[-1] for order, _ in best.filled):
        best = adding(taken(), {places[name]: lots for name, lots in _cover_youngest(market, terms).items()})
    for _ in range(_MOST_PAIRS if best.filled else 0):
        before, best = best, adding(taken(), pairs.best(taken()))
        if best is before:
            break
    return best


def _cover_youngest(market: Market, terms: Terms) -> dict[str, int]:
    """The very cover that a quote found before this order came, as lots by an order of each level."""
    *others, order = market.orders
    columns = merge_orders(others, terms.lot)
    with exactly():
        lots = int(order.quantity // terms.lot)
    covers = LotCovers(columns, terms, terms.discount(market.expiry))
    cover = covers.find(order.contract, order.side, lots, COVER_SECONDS) if lots else None
    if cover is None:
        return {}
    return {order.id: lots} | {columns[index].orders[0].id: count for index, count in cover.lots.items()}


def _price(limits: FilledLimits) -> Decimal:
    return limits.best if limits.sold else limits.middle()
