"""Report quotes."""

from collections.abc import Sequence

from msgspec import Struct

from combex.files import Listing
from combex.market.match import Quote
from combex.market.order import Market
from combex_services.cli.matches import market_title
from combex_services.cli.terminal import Cell, show, show_json, show_table, tell

_HEADINGS = ("Contract", "Bid", "Ask", "Listed bid", "Listed ask")
_KEYS = ("contract", "bid", "ask", "listed_bid", "listed_ask")


class Quoted(Struct, frozen=True):
    market: Market
    series: list[Listing]
    quotes: list[Quote]


def show_quotes(results: Sequence[Quoted], as_json: bool) -> None:
    for result in results:
        if not result.market.orders:
            tell(f"the files have no orders on {market_title(result.market)}")
    if as_json:
        show_json({"markets": [_document(result) for result in results]})
        return
    for result in results:
        show(market_title(result.market))
        show_table(_HEADINGS, _rows(result))
        show()


def _document(result: Quoted) -> dict[str, object]:
    return {
        "expiry": result.market.expiry,
        "underlyings": result.market.underlyings,
        "quotes": [dict(zip(_KEYS, row, strict=True)) for row in _rows(result)],
    }


def _rows(result: Quoted) -> list[tuple[Cell, ...]]:
    pairs = zip(result.quotes, result.series, strict=True)
    return [(quote.contract.id, quote.bid, quote.ask, listing.bid, listing.ask) for quote, listing in pairs]
