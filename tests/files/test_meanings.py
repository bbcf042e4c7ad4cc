"""What a file's tickers, roots, dates, sizes and sides mean."""

from datetime import date

import pytest

from combex.market.order import split_markets
from tests.files.samples import listed, placed, read, refusal, said

CHAIN = "underlying,type,strike,expiry,bid,ask\n"
OLD = "secid,date,ticker,root,ss_flag,exdate,cp_flag,strike_price,best_bid,best_offer\n"
SERIES = "C(ZQX, 100, 2030-06-21)"


def assets(reading):
    return [listing.contract.underlyings for listing in reading.series]


@pytest.mark.parametrize(
    ("written", "ticker"),
    [
        *((text, text) for text in ("0991.HK", "5.HK", "519990.SH", "130A.T", "1COV.DE", "7203")),
        ("700 HK Equity", "700.HK"),
        ("0700 HK", "0700.HK"),
        ("/ESM30", "ESM30"),
        ("/6EM30", "6EM30"),
        ("./ESM30:XCME", "ESM30"),
    ],
)
def test_a_chains_ticker_is_one_unit_of_one_asset(tmp_path, written, ticker):
    reading = read(tmp_path, f"{CHAIN}{written},C,90,2030-06-21,1,2\n")
    assert reading.series[0].contract.weights == ((ticker, 1),)
    assert reading.orders[0].id.startswith(f"{ticker}300621C")


@pytest.mark.parametrize("written", ["2 AAPL", "2AAPL", "2BRK.B"])
def test_a_weight_in_a_chain_is_still_a_weight(tmp_path, written):
    (listing,) = read(tmp_path, f"{CHAIN}{written},C,90,2030-06-21,1,2\n").series
    assert listing.contract.weights == ((written[1:].strip(), 2),)


@pytest.mark.parametrize(("column", "options"), [("BRK.B", {}), ("BRK/B", {}), ("", {"underlying": "BRK.B"})])
def test_a_root_without_its_dot_is_the_ticker_that_is_shown(tmp_path, column, options):
    rows = "".join(f"{column},{root}300621C00010000,1,2\n" for root in ("BRKB", "BRKB1"))
    reading = read(tmp_path, "underlying,symbol,bid,ask\n" + rows, **options)
    assert assets(reading) == [("BRK.B",), ("BRKB1",)]


@pytest.mark.parametrize(
    ("symbols", "ticker"),
    [(("0991.HK", "0991.HK"), "0991.HK"), (("10002345.SH", "10002346.SH"), "510050.SH")],
)
def test_a_numbered_symbol_is_a_ticker_only_if_several_series_have_it(tmp_path, symbols, ticker):
    rows = "".join(f"{symbol},C,{strike},2030-06-21,1,2\n" for strike, symbol in enumerate(symbols, 3))
    reading = read(tmp_path, CHAIN.replace("underlying", "symbol") + rows, underlying="510050.SH")
    assert assets(reading) == [(ticker,)] * 2


@pytest.mark.parametrize(
    ("written", "ticker"),
    [("BRK-B", "BRK.B"), ("brk/b", "BRK.B"), ("BTC-USD", "BTC.USD"), ("/ESM30", "ESM30")],
)
def test_the_underlying_given_for_a_chain_is_read_as_a_column_would_be(tmp_path, written, ticker):
    reading = read(tmp_path, "type,strike,expiry,bid,ask\nP,90,2030-06-21,1,2\n", underlying=written)
    assert assets(reading) == [(ticker,)]
    assert "own underlyings stand" not in said(reading)


def test_the_underlying_given_for_an_order_file_may_still_be_a_difference(tmp_path):
    reading = read(tmp_path, "side,type,strike,expiry,price\nbuy,put,90,2030-06-21,1\n", underlying="A-B")
    assert assets(reading) == [("A", "B")]
    assert "--underlying is A - B, not A.B" in said(reading)


def test_signed_quantities_stand_in_for_a_side_and_unsigned_ones_do_not(tmp_path):
    text = "symbol,quantity,price\nZQX300621C00100000,2,8\nZQX300621C00100000,-3,7\n"
    assert placed(read(tmp_path, text)) == [f"o1 buy 2 {SERIES} @ 8", f"o2 sell 3 {SERIES} @ 7"]
    assert refusal(tmp_path, text.replace("-3", "3")).field == "side"


def old_rows(year, *rows):
    return OLD + "".join(
        f"1,{year}-05-01,ZQX,{root},{adjusted},{year}-06-16,C,{strike}000,{(130 - strike) / 2},40\n"
        for root, adjusted, strike in rows
    )


@pytest.mark.parametrize(("year", "markets"), [(2007, 1), (2012, 3)])
def test_roots_were_bands_of_strikes_until_2010(tmp_path, year, markets):
    text = old_rows(year, ("ZQA", 0, 90), ("ZQB", 0, 100), ("ZQX", 0, 110))
    assert len(split_markets(read(tmp_path, text, strike_divisor=1000).orders)) == markets


def test_an_old_root_that_is_adjusted_or_repeats_a_series_stays_apart(tmp_path):
    text = old_rows(2007, ("ZQA", 0, 90), ("ZQA", 0, 100), ("ZQB", 0, 100), ("ZQC", 1, 110))
    reading = read(tmp_path, text, strike_divisor=1000)
    assert assets(reading) == [("ZQX",), ("ZQX",), ("ZQB",), ("ZQC",)]
    assert "stay apart: ZQB, ZQC" in said(reading)


def test_as_of_picks_its_day_though_no_series_repeats(tmp_path):
    text = f"date,{CHAIN}2030-05-01,ZQX,C,100,2030-06-21,1,2\n2030-06-03,ZQX,C,105,2030-06-21,7,8\n"
    assert listed(read(tmp_path, text, as_of=date(2030, 5, 1))) == [f"{SERIES} 1/2"]
    assert "--as-of chooses one" in said(read(tmp_path, text))


@pytest.mark.parametrize(("column", "taken"), [("2030-06-22", 21), ("2030-06-20", 20)])
def test_an_expiry_beside_a_symbol_that_differs_is_noted(tmp_path, column, taken):
    reading = read(tmp_path, f"symbol,expiry,bid,ask\nZQX300621C00100000,{column},1,2\n")
    assert reading.series[0].contract.expiry == date(2030, 6, taken)
    assert f"says {column} where symbols say 2030-06-21" in said(reading)


def test_a_row_is_checked_against_its_symbol_after_others_have_agreed(tmp_path):
    rows = ["A300621C00010000,C,10,2030-06-21", "B300621C00010000,C,10,2030-09-20"]
    rows += ["C300621P00010000,C,10,2030-06-21", "D300621C00011000,C,10,2030-06-21"]
    reading = read(tmp_path, "symbol,type,strike,expiry,bid,ask\n" + "".join(f"{r},1,2\n" for r in rows))
    assert assets(reading) == [("A",)]


def test_sizes_that_become_1_are_noted(tmp_path):
    unknown = read(tmp_path, "symbol,bid,ask,Bid depth,Ask depth\nZQX300621C00100000,1,2,5,6\n")
    assert 'if "Bid depth" is one, name it with --column bid_size=' in said(unknown)
    zero = read(tmp_path, "symbol,bid,ask,bid_size,ask_size\nZQX300621C00100000,1,2,0,6\n")
    assert "size is 0 or missing, each taken as an order for 1: 1, first at row 2" in said(zero)


@pytest.mark.parametrize(
    ("word", "quantity", "side"),
    [
        ("Buy to Open", "2", "buy"),
        ("BUY_TO_CLOSE", "+2", "buy"),
        ("BTO", "2", "buy"),
        ("Sell Short", "2", "sell"),
        ("SellToOpen", "-2", "sell"),
        ("SLD", "(2)", "sell"),
    ],
)
def test_a_brokers_sides_are_read(tmp_path, word, quantity, side):
    text = f"action,symbol,qty,type,price\n{word},ZQX300621C00100000,{quantity},Limit,8\n"
    assert placed(read(tmp_path, text)) == [f"o1 {side} 2 {SERIES} @ 8"]


@pytest.mark.parametrize(("row", "field"), [("buy,-2,limit", "quantity"), ("buy,2,stop_limit", "type")])
def test_a_brokers_row_that_is_no_plain_limit_order_is_refused(tmp_path, row, field):
    assert refusal(tmp_path, f"side,qty,type,symbol,price\n{row},ZQX300621C00100000,8\n").field == field


@pytest.mark.parametrize(("written", "ticker"), [("/ESM30", "ESM30"), ("0991.HK", "0991.HK")])
def test_an_order_file_takes_futures_and_numbered_tickers(tmp_path, written, ticker):
    text = f"side,type,underlying,strike,expiry,price,bid\nbuy,call,{written},9,2030-06-21,8,7\n"
    assert read(tmp_path, text).orders[0].contract.weights == ((ticker, 1),)
