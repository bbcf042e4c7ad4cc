"""The JSON that the page's scripts read. Amounts stay exact strings; only the pictures use floats."""

from collections import Counter
from collections.abc import Callable
from functools import lru_cache

import msgspec

from combex.market.amounts import ZERO, exactly, plain
from combex.market.basket import Weights, format_basket
from combex.market.basket_names import NO_NAMES, BasketNames
from combex.market.contract import Contract
from combex.market.order import Side
from combex.market.package import Package
from combex.protocol.depth import SeriesDepth
from combex.protocol.feeds import Leg, Trade
from combex.protocol.replies import ExchangeStatus
from combex_services.console.volatility import chain_volatilities
from combex_services.runtime.names import Service

_NAMED_UNDERLYINGS = 3
_LONGEST_BASKET = 6  # More terms would not fit in a table's cell.
_TAPE_SERIES = 3  # A basket's cover may have dozens, which its match's page lists.
_CACHED_BASKETS = 256  # More than the chains that are watched at one time.


def short_name(contract: Contract) -> str:
    """A contract as people write it where the expiry goes without saying."""
    return " ".join(_terms(contract, format_basket))


def _terms(contract: Contract, label: Callable[[Weights], str]) -> list[str]:
    """Each leg, after its sign and ratio."""
    first, *others = (
        f"{'-' if ratio < 0 else '+'} {f'{abs(ratio)} ' * (abs(ratio) > 1)}"
        f"{leg.id[0]}({label(leg.weights)}, {plain(leg.strike)})"
        for leg, ratio in contract.legs
    )
    return [first[0].strip("+") + first[2:], *others]


def basket_label(weights: Weights, names: BasketNames) -> str:
    """A basket's name if it has one, and otherwise its terms, or the first few of many."""
    terms = names.abbreviate(weights)
    if len(terms) <= _LONGEST_BASKET:
        return format_basket(terms)
    return f"{format_basket(terms[:_NAMED_UNDERLYINGS])} … {len(terms) - _NAMED_UNDERLYINGS} more"


def json_writer(names: BasketNames) -> Callable[[object], bytes]:
    @lru_cache(maxsize=_CACHED_BASKETS)
    def basket(weights: Weights) -> tuple[str, str, msgspec.Raw]:
        """A whole chain shares these. Two baskets may have one label, so the full text tells them apart."""
        return basket_label(weights, names), format_basket(weights), msgspec.Raw(write(dict(weights)))

    def describe(contract: object) -> dict[str, object]:
        if not isinstance(contract, Contract):
            raise TypeError(f"{type(contract).__name__} has no form on the page")
        terms = _terms(contract, lambda weights: basket(weights)[0])
        if isinstance(contract, Package):
            legs = [
                {"contract": leg, "ratio": ratio, "term": term}
                for (leg, ratio), term in zip(contract.legs, terms, strict=True)
            ]
            return {"name": " ".join(terms), "legs": legs, "expiry": contract.expiry}
        label, text, weights = basket(contract.weights)
        return {
            "name": terms[0],
            "label": label,
            "basket": text,
            "named": label in names.weights,
            "sign": contract.sign,
            "weights": weights,
            "strike": contract.strike,
            "expiry": contract.expiry,
        }

    write = msgspec.json.Encoder(enc_hook=describe, decimal_format=plain).encode
    return write


to_json = json_writer(NO_NAMES)


def depth_rows(series: list[SeriesDepth], discount: float, years: float) -> list[dict[str, object]]:
    volatilities, forwards = chain_volatilities(series, discount, years)
    return [
        msgspec.structs.asdict(each)
        | {"volatility": volatilities.get(each.contract), "forward": forwards.get(each.contract.weights)}
        for each in series
    ]


def tape_line(trade: Trade) -> dict[str, object]:
    """Packages come first, in place of their legs, then baskets, and then the series in which most traded."""
    by_series: dict[Contract, list[Leg]] = {}
    for leg in trade.legs:
        if whole := leg if leg.package is None else _package_begun_by(leg):
            by_series.setdefault(whole.contract, []).append(whole)
    with exactly():
        totals = {
            contract: max(sum((leg.quantity for leg in legs if leg.side is side), ZERO) for side in Side)
            for contract, legs in by_series.items()
        }
    shown = sorted(totals, key=lambda c: (-len(c.legs), -len(c.underlyings), -totals[c]))[:_TAPE_SERIES]
    return {
        "sequence": trade.sequence,
        "time": trade.time,
        "expiry": trade.expiry,
        "series": [
            {
                "contract": contract,
                "quantity": totals[contract],
                "price": max(by_series[contract], key=lambda leg: leg.quantity).price,
            }
            for contract in shown
        ],
        "series_count": len(totals),
    }


def _package_begun_by(leg: Leg) -> Leg | None:
    """A package's legs follow each other, so its first stands for the trade in it."""
    if leg.package is None or (package := Contract.parse(leg.package.id)).legs[0][0] != leg.contract:
        return None
    return Leg(package, leg.package.side, leg.package.quantity, leg.package.price)


def fill_row(leg: Leg) -> dict[str, object]:
    return msgspec.structs.asdict(leg) | {"package": _package_begun_by(leg), "in_package": bool(leg.package)}


def net_premium(legs: list[Leg]) -> str:
    """The cash that the exchange takes when the match trades."""
    with exactly():
        return plain(sum((leg.side.sign * leg.quantity * leg.price for leg in legs), ZERO))


def opened_match(trade: Trade) -> dict[str, object]:
    whole = len(trade.legs) == trade.leg_count
    premium = net_premium(trade.legs) if whole else None
    return msgspec.structs.asdict(trade) | {"premium": premium, "legs": list(map(fill_row, trade.legs))}


def health(status: ExchangeStatus) -> dict[str, object]:
    """Processes are counted and not named, since a name gives away a host."""
    running = Counter(process.partition("/")[0] for process in status.services)
    shown = ("book", "halted", "open_orders", "markets", "auctions_running")
    return {
        "services": {service: running[service] for service in Service if service is not Service.CONSOLE},
        "queues": status.queues,
        "books": [{field: getattr(book, field) for field in shown} for book in status.books],
        "silent_books": status.silent_books,
    }
