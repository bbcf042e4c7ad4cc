import csv
from datetime import date
from decimal import Decimal

import pytest

from combex.files import read_orders
from combex.market.match import Proof, Status
from combex.market.order import Market, split_markets
from combex.market.terms import OffsetRule, Terms
from tests.clearing import naive
from tests.clearing.basket.books import EXPIRY, book, cannot_lose, clear, quantities, random_market

RULES = [Terms(), Terms(offset=OffsetRule.ZERO), Terms(rate=Decimal("0.05"), as_of=date(2028, 1, 1))]


def expected(path, folder):
    with path.open() as file:
        return [row for row in csv.DictReader(file) if folder in row["file"]]


def read_market(path):
    (market,) = split_markets(read_orders([path]).orders)
    return market


def test_the_small_books_clear_to_their_known_surplus(small_books):
    rows = expected(small_books.parent / "small-expected.csv", ".csv")
    assert rows
    for row in rows:
        market = read_market(small_books / row["file"].split("/")[-1])
        match = clear(market)
        assert float(match.surplus) == pytest.approx(float(row["surplus"]), abs=1e-3), row["file"]
        assert cannot_lose(market, match)


def test_the_papers_books_are_proven_optimal(market_data):
    for row in expected(market_data / "books" / "expected.csv", "paper/")[::6]:
        match = clear(read_market(market_data / "books" / row["file"]))
        assert match.status is Status.OPTIMAL
        assert float(match.bound) == pytest.approx(float(row["surplus"]), abs=1e-4), row["file"]
        assert float(match.surplus) == pytest.approx(float(row["surplus"]), abs=1e-2), row["file"]


@pytest.mark.parametrize("seed", range(18))
def test_small_markets_agree_with_the_naive_solver(seed, each_proof):
    market, terms = random_market(seed, 2 + seed % 2, 7), RULES[seed % 3]
    best, volume = naive.best_match(market.orders, terms.offset is OffsetRule.FREE, terms.discount(EXPIRY))
    match = clear(market, terms)
    assert match.status is Status.OPTIMAL
    assert float(match.bound) == pytest.approx(float(best), abs=1e-6)
    assert float(match.surplus) == pytest.approx(float(best), abs=1e-3)
    assert cannot_lose(market, match)
    if best:
        assert float(sum(quantities(match).values())) == pytest.approx(float(volume), abs=1e-3)


def test_a_match_that_only_breaks_even_still_trades(small_books, each_proof):
    match = clear(read_market(small_books / "batch-only.csv"))
    assert quantities(match) == {"o1": 1, "o2": 1, "o3": 1, "o4": 1}
    assert match.surplus == 0
    assert match.proof is Proof.EXACT


def test_a_lone_bid_and_ask_meet_in_the_middle():
    match = clear(book("buy 1 C(A + B, 100) @ 12", "sell 1 C(A + B, 100) @ 10"))
    assert [fill.price for fill in match.fills] == [11, 11]


def test_price_and_then_time_decide_who_trades():
    bids = ("buy 1 C(A + B, 100) @ 11", "buy 1 C(A + B, 100) @ 11", "buy 1 C(A + B, 100) @ 12")
    assert quantities(clear(book(*bids, "sell 2 C(A + B, 100) @ 10"))) == {"o0": 1, "o2": 1, "o3": 2}


def test_a_market_without_a_whole_lot_has_no_match():
    assert not clear(Market(EXPIRY, ("A", "B"), ())).fills
    assert not clear(book("buy 0.5 P(A + B, 10) @ 11"), Terms(lot=Decimal(1))).fills


@pytest.mark.parametrize("seed", range(4))
def test_the_recorded_scenarios_bound_the_surplus(seed):
    market = random_market(seed, 4, 30)
    match = clear(market)

    def paid(contract, scenario):
        value = sum(weight * scenario.prices.get(ticker, 0) for ticker, weight in contract.weights)
        return scenario.weight * max(
            0, contract.sign * (value - (0 if scenario.direction else contract.strike))
        )

    prices = [sum(paid(order.contract, scenario) for scenario in match.scenarios) for order in market.orders]
    gains = [
        o.quantity * max(0, o.side.sign * (o.price - p)) for o, p in zip(market.orders, prices, strict=True)
    ]
    assert float(sum(gains)) == pytest.approx(float(match.bound), abs=1e-6)
    assert float(sum(each.weight for each in match.scenarios if not each.direction)) == pytest.approx(1)
