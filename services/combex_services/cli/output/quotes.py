"""Report quotes."""

from collections.abc import Sequence
from decimal import Decimal

from msgspec import Struct, to_builtins

from combex.files import Listing
from combex.market.match import Quote
from combex.market.order import Market
from combex_services.cli.output.matches import market_title
from combex_services.cli.output.odds import JointOdds, Odds, show_odds
from combex_services.cli.output.terminal import Cell, show, show_json, show_table, tell

_HEADINGS = ("Contract", "Bid", "Ask", "Listed bid", "Listed ask")
_KEYS = ("contract", "bid", "ask", "listed_bid", "listed_ask")


class QuotedMarket(Struct, frozen=True):
    market: Market
    series: list[Listing]
    quotes: list[Quote]
    frontier: set[str] | None
    """Ids of orders. None for baskets where it was not sought, or not found in time."""
    odds: Odds | JointOdds | str | None
    """None unless they were asked for, and the reason if there are none."""


def show_quotes(results: Sequence[QuotedMarket], as_json: bool) -> None:
    for result in results:
        if not result.market.orders:
            tell(f"the files have no orders on {market_title(result.market)}")
        elif isinstance(result.odds, str):
            tell(f"no distribution for {market_title(result.market)}: {result.odds}")
    if as_json:
        show_json({"markets": [_document(result) for result in results]})
        return
    for result in results:
        show(market_title(result.market))
        show_table(_HEADINGS, _rows(result))
        if result.frontier is not None:
            show(f"Orders on the frontier: {len(result.frontier)} of {len(result.market.orders)}.")
        if isinstance(result.odds, Odds | JointOdds):
            show()
            show_odds(result.odds)
        show()


def _document(result: QuotedMarket) -> dict[str, object]:
    frontier = result.frontier
    document: dict[str, object] = {
        "expiry": result.market.expiry,
        "underlyings": result.market.underlyings,
        "quotes": [dict(zip(_KEYS, row, strict=True)) for row in _rows(result)],
        "frontier": None if frontier is None else [o.id for o in result.market.orders if o.id in frontier],
    }
    if result.odds is not None:
        fits = isinstance(result.odds, Odds | JointOdds)
        document["distribution"] = to_builtins(result.odds, builtin_types=[Decimal]) if fits else None
    return document


def _rows(result: QuotedMarket) -> list[tuple[Cell, ...]]:
    pairs = zip(result.quotes, result.series, strict=True)
    return [(quote.contract.id, quote.bid, quote.ask, listing.bid, listing.ask) for quote, listing in pairs]
