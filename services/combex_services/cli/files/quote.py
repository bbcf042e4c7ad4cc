"""`combex quote`: the best bid and ask that the orders in some files imply for any contract."""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated

import typer
from msgspec.structs import replace

from combex.files import Listing, Reading
from combex.market.amounts import parse_positive
from combex.market.contract import Contract, parse_date
from combex.market.match import Quote
from combex.market.order import Market, Order, connect, market_for
from combex.market.package import Package
from combex.market.terms import Terms
from combex_services.cli import options
from combex_services.cli.files.loading import basket_names, load
from combex_services.cli.groups import with_groups
from combex_services.cli.output.matches import market_title
from combex_services.cli.output.odds import find_odds
from combex_services.cli.output.quotes import QuotedMarket, show_quotes
from combex_services.cli.output.terminal import progress_bar, tell

if TYPE_CHECKING:
    from combex.clearing import Clearer

Contracts = Annotated[
    list[str] | None,
    typer.Option(
        "--contract",
        metavar="CONTRACT",
        help="'C(2 AAPL - MSFT, 50, 2030-06-21)', an OSI symbol or a package. May repeat. Default: all.",
    ),
]
Size = Annotated[str, typer.Option("--size", metavar="Q", help="The quantity that each quote is good for.")]
InFull = Annotated[
    bool,
    typer.Option("--in-full", help="The limit at which the whole size trades, not the average."),
]
ShowDistribution = Annotated[
    bool,
    typer.Option("--distribution", help="Add the probabilities of prices at expiry that the orders imply."),
]

_Request = tuple[Market, list[Listing]]


@with_groups
def quote(
    files: options.Files,
    contract: Contracts = None,
    size: Size = "1",
    in_full: InFull = False,
    distribution: ShowDistribution = False,
    as_json: options.Json = False,
    *,
    auction: options.AuctionOptions,
    source: options.SourceOptions,
) -> None:
    """Take out what would trade, then quote every series in the files, or each --contract."""
    quantity = parse_positive(size, "size")
    due = None if source.expiry is None else parse_date(source.expiry, "expiry")
    names = basket_names(source)
    wanted = [names.parse(text, due) for text in contract or ()]
    reading, terms = load(files, source, auction)
    from combex.clearing import Clearer  # Only the commands that solve pay for the import.

    requests = _for_contracts(wanted, reading) if wanted else _for_every_series(reading)
    combo = any(len(market.underlyings) > 1 for market, _ in requests)
    clearer, results = Clearer(), []
    with progress_bar("Quoting") as report:
        if combo:
            clearer.warm_up(combo)
        for market, series in requests:
            contracts = [listing.contract for listing in series]
            if len(market.underlyings) == 1:
                quotes, leading = _on_one_asset(clearer, market, contracts, quantity, terms, in_full)
            else:
                ends = time.monotonic() + terms.deadline_seconds
                quotes = clearer.quote(market, contracts, quantity, terms, in_full=in_full)
                # It costs an auction for each order, which would dwarf a request for a few contracts.
                leading = None if wanted else _frontier_by(ends, clearer, market, quotes, terms)
            odds = find_odds(clearer, market, terms) if distribution else None
            results.append(QuotedMarket(market, series, quotes, leading, odds))
            report(len(results) / len(requests))
    show_quotes(results, as_json)


def _on_one_asset(
    clearer: "Clearer", market: Market, contracts: list[Contract], size: Decimal, terms: Terms, in_full: bool
) -> tuple[list[Quote], set[str] | None]:
    from combex.clearing import frontier

    resting = clearer.remainder(market, terms)
    quotes = clearer.quote(resting, contracts, size, terms, in_full=in_full)
    return quotes, frontier(resting, terms, clearer=clearer, quotes=quotes)


def _frontier_by(
    ends: float, clearer: "Clearer", market: Market, quotes: list[Quote], terms: Terms
) -> set[str] | None:
    from combex.clearing import frontier

    with suppress(TimeoutError):
        if (left := ends - time.monotonic()) > 0:
            return frontier(market, replace(terms, deadline_seconds=left), clearer=clearer, quotes=quotes)
    tell(f"no frontier for {market_title(market)} by the deadline; --deadline allows more time")
    return None


def _for_contracts(contracts: Sequence[Contract], reading: Reading) -> list[_Request]:
    """Each contract is quoted in the market that an order in it would join."""
    listed = {listing.contract: listing for listing in reading.series}
    listed |= {each.contract: each for each in _opposites(reading.series)}
    requests: dict[tuple[date, tuple[str, ...]], _Request] = {}
    for contract in contracts:
        market = market_for(contract, reading.orders)
        _, series = requests.setdefault((market.expiry, market.underlyings), (market, []))
        series.append(listed.get(contract) or Listing(contract, None, None))
    return list(requests.values())


def _opposites(series: Sequence[Listing]) -> Iterator[Listing]:
    for each in series:
        if isinstance(each.contract, Package):
            bid, ask = (None if price is None else -price for price in (each.ask, each.bid))
            yield Listing(each.contract.opposite, bid, ask)


def _for_every_series(reading: Reading) -> list[_Request]:
    """Unlike `split_markets`, this keeps a market in which no series has an order."""
    baskets = defaultdict(set)
    for listing in reading.series:
        baskets[listing.contract.expiry].add(listing.contract.underlyings)
    groups = {expiry: connect(due) for expiry, due in baskets.items()}

    def key(contract: Contract) -> tuple[date, tuple[str, ...]]:
        return contract.expiry, groups[contract.expiry][contract.underlyings[0]]

    series: dict[tuple[date, tuple[str, ...]], list[Listing]] = defaultdict(list)
    orders: dict[tuple[date, tuple[str, ...]], list[Order]] = defaultdict(list)
    for listing in reading.series:
        series[key(listing.contract)].append(listing)
    for order in reading.orders:
        orders[key(order.contract)].append(order)
    return [(Market(*market, tuple(orders[market])), series[market]) for market in sorted(series)]
