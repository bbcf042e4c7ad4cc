"""Report auctions, for `clear` and `replay` alike."""

import math
from collections.abc import Iterator, Sequence
from decimal import Decimal

from combex.market.amounts import ZERO, exactly, plain
from combex.market.match import Fill, Match
from combex.market.order import Market, Order
from combex.market.terms import Terms
from combex.protocol.feeds import Leg, legs_of
from combex_services.cli.output.terminal import Cell, show, show_json, show_table, tell
from combex_services.cli.output.wild_quotes import wild_quote_warning

AuctionOptions = tuple[Market, Match]

_HIGHEST_USUAL_RATE = 0.08  # Above the interest rates of recent decades.
_SHOWN_PLACES = 6


def show_matches(auctions: Sequence[AuctionOptions], terms: Terms, as_json: bool) -> None:
    if as_json:
        show_json({"markets": [_document(market, match) for market, match in auctions]})
    else:
        _show_tables(auctions)
    warnings = [wild_quote_warning(market, match) for market, match in auctions]
    for warning in filter(None, warnings):
        tell(warning)
    if _is_mostly_interest([each for each, wild in zip(auctions, warnings, strict=True) if not wild], terms):
        tell(
            "warning: most of this surplus looks like interest, since the exchange pays now and is repaid at"
            " expiry; give the interest rate, such as --rate 0.05"
        )


def market_title(market: Market) -> str:
    return f"{', '.join(market.underlyings)}, expiring {market.expiry}"


def _document(market: Market, match: Match) -> dict[str, object]:
    return {
        "expiry": market.expiry,
        "underlyings": market.underlyings,
        "status": match.status,
        "proof": match.proof,
        "bound": match.bound,
        "surplus": match.surplus,
        "offset": match.offset,
        "seconds": round(match.seconds, 6),
        "fills": [
            {"order": fill.order, "quantity": fill.quantity, "price": fill.price}
            | ({"legs": [_leg_document(leg) for leg in legs]} if legs else {})
            for _, fill, legs in _filled(market, match)
        ],
    }


def _leg_document(leg: Leg) -> dict[str, object]:
    return {"contract": leg.contract.id, "side": leg.side, "quantity": leg.quantity, "price": leg.price}


def _filled(market: Market, match: Match) -> Iterator[tuple[Order, Fill, list[Leg]]]:
    """Only a package has legs."""
    orders = {order.id: order for order in market.orders}
    for fill in match.fills:
        order = orders[fill.order]
        legs = legs_of(order.contract, order.side, fill.quantity, fill.price, fill.legs) if fill.legs else []
        yield order, fill, legs


def _show_tables(auctions: Sequence[AuctionOptions]) -> None:
    """The summary comes last, where it stays on the screen."""
    for market, match in auctions:
        if match.fills:
            show(market_title(market))
            show_table(("Order", "Side", "Contract", "Limit", "Quantity", "Price"), _fills(market, match))
            show()
    headings = ("Expiry", "Underlyings", "Status", "Orders", "Fills", "Surplus", "Bound", "Offset", "Seconds")
    show_table(headings, [_summary(market, match) for market, match in auctions])
    with exactly():
        surplus = sum((match.surplus for _, match in auctions), ZERO)
    traded = sum(bool(match.fills) for _, match in auctions)
    show()
    show(f"Markets that trade: {traded} of {len(auctions)}. Total surplus: {plain(_short(surplus))}.")


def _fills(market: Market, match: Match) -> list[tuple[Cell, ...]]:
    rows: list[tuple[Cell, ...]] = []
    for order, fill, legs in _filled(market, match):
        rows.append((order.id, order.side, order.contract.id, order.price, fill.quantity, fill.price))
        rows += [("", leg.side, f"  {leg.contract}", None, leg.quantity, leg.price) for leg in legs]
    return rows


def _summary(market: Market, match: Match) -> tuple[Cell, ...]:
    names = (str(market.expiry), " ".join(market.underlyings), match.status)
    amounts = map(_short, (match.surplus, match.bound, match.offset))
    return (*names, len(market.orders), len(match.fills), *amounts, Decimal(f"{match.seconds:.3f}"))


def _short(amount: Decimal) -> Decimal:
    return Decimal(f"{amount:.{_SHOWN_PLACES}f}")


def _is_mostly_interest(auctions: Sequence[AuctionOptions], terms: Terms) -> bool:
    """A negative offset is a loan by the exchange. Count the surplus that a usual rate would explain."""
    if terms.rate or terms.as_of is None or not auctions:
        return False
    start = min(terms.as_of, *(market.expiry for market, _ in auctions))  # An undated file may be old.
    interest = surplus = 0.0
    for market, match in auctions:
        years = (market.expiry - start).days / 365
        earned = float(max(-match.offset, ZERO)) * -math.expm1(-_HIGHEST_USUAL_RATE * years)
        interest += min(earned, float(match.surplus))
        surplus += float(match.surplus)
    return interest > surplus / 2
