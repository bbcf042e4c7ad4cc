"""The real downloads in ../shared/data. Counts are from its SOURCES.tsv and expected.csv."""

import csv
from datetime import date
from decimal import Decimal

import pytest

from combex.clearing import Clearer
from combex.files import read_orders
from combex.market.order import split_markets
from combex.market.terms import Terms

WITH_RESULTS = ["cboe-delayed-AAPL.json", "cboe-delayed-MSFT.json", "spx_20200322_quotedata.dat"]
WITH_RESULTS += ["spx_20240107_quotedata.csv", "GOOG130814.csv", "five_stocks_20250829.csv"]
WITH_RESULTS += ["AAPL_options.csv", "test_dod_a_daily.csv"]


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as text:
        return list(csv.reader(text))


def quotes(reading):
    return {series.contract.id: (series.bid or 0, series.ask or 0) for series in reading.series}


@pytest.fixture
def vendors(market_data):
    return market_data / "chains" / "vendors"


@pytest.mark.parametrize("name", WITH_RESULTS)
def test_a_download_clears_to_its_published_result(vendors, name):
    series, markets, with_surplus, total = next(r[1:] for r in rows(vendors / "expected.csv") if r[0] == name)
    reading = read_orders(vendors / name)
    bounds = [Clearer().clear(market, Terms()).bound for market in split_markets(reading.orders)]
    assert (len(reading.series), len(bounds)) == (int(series), int(markets))
    assert sum(bound > Decimal("1e-6") for bound in bounds) == int(with_surplus)
    assert float(sum(bounds)) == pytest.approx(float(total), abs=0.001)


@pytest.mark.parametrize(
    ("pattern", "series", "expiries", "roots", "day"),
    [
        ("spx_20180215.csv", 25524 // 2, 35, {"SPX", "SPXW"}, date(2018, 2, 15)),
        ("aapl_20131219*", 49868 // 13, 12, {"AAPL", "AAPL7"}, date(2013, 12, 19)),
        ("deribit*", 804, 12, {"BTC"}, date(2025, 11, 25)),
        ("tsla*", 218, 1, {"TSLA"}, date(2026, 2, 4)),
        ("*AIG.csv", 616, 12, {"AIG"}, date(2019, 4, 6)),
    ],
)
def test_a_download_has_the_series_that_its_source_counts(vendors, pattern, series, expiries, roots, day):
    reading = read_orders(vendors.glob(pattern))
    contracts = [listing.contract for listing in reading.series]
    assert (len(contracts), len({contract.expiry for contract in contracts})) == (series, expiries)
    assert ({contract.underlyings[0] for contract in contracts}, reading.quote_date) == (roots, day)


def test_one_day_of_optionmetrics_agrees_with_its_columns_taken_by_position(vendors):
    path = vendors / "optionmetrics_gld.csv"
    expected = {
        f"{row[2]}(GLD, {int(row[3]) / 1000:g}, {row[1]})": (Decimal(row[4]), Decimal(row[5]))
        for row in rows(path)
        if row[0] == "2022-09-01"
    }
    assert quotes(read_orders(path, underlying="GLD", as_of=date(2022, 9, 1))) == expected


def test_thinkorswim_agrees_with_its_columns_taken_by_position(vendors):
    (path,) = vendors.glob("*AIG.csv")
    table = [row for row in rows(path) if row[2:] and row[2].startswith("AIG")]
    expected = [(Decimal(row[bid]), Decimal(row[bid + 2])) for row in table for bid in (23, 29)]
    assert list(quotes(read_orders(path)).values()) == expected


def test_an_optionmetrics_workbook_has_the_papers_series(market_data):
    folder = market_data / "chains" / "dow-2019-01-23"
    expected = [row for row in rows(folder / "expected.csv") if row[0] == "DIS"]
    series = read_orders(folder / "DIS_20190123.xlsx").series
    assert len(series) == sum(int(row[2]) for row in expected)
    for row in (row for row in expected if row[6]):
        spreads = [due.ask - (due.bid or 0) for due in series if str(due.contract.expiry) == row[1]]
        assert float(sum(spreads)) == pytest.approx(float(row[6]))
