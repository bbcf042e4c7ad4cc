"""The paper's own data, against values from an independent solver."""

import csv
from decimal import Decimal

import pytest

from combex.clearing import Clearer
from combex.files import read_orders
from combex.market.order import split_markets
from combex.market.terms import OffsetRule, Terms


@pytest.fixture(scope="module")
def dow(market_data):
    """Each market with its expected row. Rows go by the file's name, since two tickers have changed."""
    folder = market_data / "chains" / "dow-2019-01-23"
    with (folder / "expected.csv").open() as table:
        rows = {(row["underlying"], row["expiry"]): row for row in csv.DictReader(table)}
    markets = [
        (market, rows[path.name.split("_")[0], str(market.expiry)])
        for path in sorted(folder.glob("*.xlsx"))
        for market in split_markets(read_orders([path]).orders)
    ]
    assert len(markets) == 366
    return markets


@pytest.mark.parametrize(
    ("offset", "column", "matches"),
    [(OffsetRule.FREE, "surplus", 147 + 5), (OffsetRule.ZERO, "surplus_offset_zero", 74)],
)
def test_every_market_reaches_its_surplus(dow, offset, column, matches):
    traded = 0
    for market, row in dow:
        match = Clearer().clear(market, Terms(offset=offset))
        assert float(match.bound) == pytest.approx(float(row[column]), abs=1e-6), row
        assert match.bound - match.surplus < Decimal("0.001"), row
        traded += bool(match.fills)
    assert traded == matches


def test_markets_that_do_not_trade_have_the_expected_implied_spreads(dow):
    calm = [(m, row) for m, row in dow if row["implied_spread_sum"] and row["trades_at_zero_surplus"] == "0"]
    assert len(calm) == 366 - 147 - 5
    for market, row in calm:
        series = list({order.contract: None for order in market.orders})
        quotes = Clearer().quote(market, series, Decimal(1), Terms())
        spreads = sum(quote.ask - (quote.bid or 0) for quote in quotes)
        assert float(spreads) == pytest.approx(float(row["implied_spread_sum"]), abs=1e-3), row
