"""What matching across strikes finds in listed chains: the paper's section 6, market by market."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import date
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import replace

from combex.clearing import Clearer, frontier
from combex.files import Listing, Reading
from combex.market.amounts import ONE, ZERO
from combex.market.contract import Contract
from combex.market.match import Match
from combex.market.order import Market, split_markets
from combex.market.rejection import Code, Rejected
from combex.market.terms import OffsetRule, Terms


class Spread(Struct, frozen=True):
    """A series' listed prices, and those that its whole market implies for one contract. No bid is 0."""

    contract: Contract
    listed_bid: Decimal
    listed_ask: Decimal
    implied_bid: Decimal
    implied_ask: Decimal

    @property
    def listed(self) -> float:
        return float(self.listed_ask - self.listed_bid)

    @property
    def implied(self) -> float:
        return float(self.implied_ask - self.implied_bid)


class Finding(Struct, frozen=True):
    """One market under one rule for the offset. As in the paper, only a market with no match is quoted."""

    market: Market
    rule: OffsetRule
    series: int
    match: Match
    interest_rate: float | None
    """What the exchange earns where it pays now and is repaid at expiry."""
    frontier_orders: int | None
    spreads: tuple[Spread, ...]
    """Of each series that has both a listed and an implied ask."""

    @property
    def underlying(self) -> str:
        return self.market.underlyings[0]


def study_chains(
    reading: Reading, terms: Terms, progress: Callable[[float], None] = lambda share: None
) -> list[Finding]:
    """Clear and quote every market, first with the offset free and then with it held at 0."""
    markets = split_markets(reading.orders)
    if not markets:
        raise Rejected(Code.INVALID_VALUE, None, "the files hold no bid or ask to study")
    if basket := next((order.contract for order in reading.orders if order.contract.underlyings[1:]), None):
        reason = "this study is of options on one asset; `combex clear` and `combex quote` take baskets"
        raise Rejected(Code.INVALID_VALUE, "underlying", f"{basket.id:.80} is on a basket, and {reason}")
    if package := next((order.contract for order in reading.orders if order.contract.legs[1:]), None):
        reason = "this study is of single options; `combex clear` and `combex quote` take packages"
        raise Rejected(Code.INVALID_VALUE, "contract", f"{package.id:.80} is a package, and {reason}")
    series = defaultdict(list)
    for listing in reading.series:
        series[listing.contract.expiry, listing.contract.underlyings].append(listing)
    findings = []
    for rule in OffsetRule:
        for market in markets:
            listed = series[market.expiry, market.underlyings]
            findings.append(_study(market, listed, replace(terms, offset=rule)))
            progress(len(findings) / len(markets) / len(OffsetRule))
    return findings


def _study(market: Market, series: Sequence[Listing], terms: Terms) -> Finding:
    clearer = Clearer()
    match = clearer.clear(market, terms)
    if match.fills:
        return Finding(
            market, terms.offset, len(series), match, _interest(match, market.expiry, terms), None, ()
        )
    quotes = clearer.quote(market, [listing.contract for listing in series], ONE, terms)
    spreads = tuple(
        Spread(listing.contract, listing.bid or ZERO, listing.ask, quote.bid or ZERO, quote.ask)
        for listing, quote in zip(series, quotes, strict=True)
        if listing.ask and quote.ask
    )
    leading = frontier(market, terms, clearer=clearer, quotes=quotes)
    return Finding(market, terms.offset, len(series), match, None, len(leading), spreads)


def _interest(match: Match, expiry: date, terms: Terms) -> float | None:
    """The rate, continuously compounded, at which the cash paid at the limit prices grows to `-offset`."""
    paid = -float(match.surplus + terms.discount(expiry) * match.offset)
    if match.offset >= 0 or paid <= 0 or terms.as_of is None or expiry <= terms.as_of:
        return None
    return math.log(-float(match.offset) / paid) * 365 / (expiry - terms.as_of).days
