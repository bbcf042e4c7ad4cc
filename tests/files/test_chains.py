"""The traps in vendors' chains."""

from datetime import date

import pytest

from combex.market.rejection import Code
from tests.files.samples import listed, placed, read, refusal, said

SYMBOLS = "symbol,bid,ask\n"
METRICS = "ticker,date,exdate,cp_flag,strike_price,best_bid,best_offer\n"


def ladder(*rows, day="2030-05-20"):
    return "".join(f"X,{day},2030-06-21,{row}\n" for row in rows)


def strikes(reading):
    return [listing.contract.strike for listing in reading.series]


def test_an_order_has_the_vendors_size_or_else_one(tmp_path):
    reading = read(tmp_path, "symbol,bid,bid_size,ask,ask_size\nA300621C00010000,1,25,2,\n")
    assert placed(reading) == [
        "A300621C00010000-bid buy 25 C(A, 10, 2030-06-21) @ 1",
        "A300621C00010000-ask sell 1 C(A, 10, 2030-06-21) @ 2",
    ]


@pytest.mark.parametrize("mark", ["0", "-1", "NaN", "", "--", "N/A", "<empty>"])
def test_a_zero_negative_or_missing_price_is_no_order(tmp_path, mark):
    assert listed(read(tmp_path, f"{SYMBOLS}A300621C00010000,1,{mark}")) == ["C(A, 10, 2030-06-21) 1/-"]


def test_a_price_that_is_neither_a_number_nor_a_mark_refuses_the_file(tmp_path):
    assert 'row 2: ask "#REF!"' in refusal(tmp_path, f"{SYMBOLS}A300621C00010000,1,#REF!").reason


def test_a_crossed_series_has_no_orders_and_a_locked_one_has_both(tmp_path):
    reading = read(tmp_path, f"{SYMBOLS}A300621C00010000,2,1\nA300621C00011000,1,1")
    assert listed(reading) == ["C(A, 10, 2030-06-21) -/-", "C(A, 11, 2030-06-21) 1/1"]
    assert "bid is above their ask: 1, first at row 2" in said(reading)


def test_roots_are_different_underlyings_and_may_end_in_a_digit(tmp_path):
    rows = "".join(f"{root}300621C00010000,1,2\n" for root in ("SPX", "SPXW  ", "SDS1", "AAPL7 "))
    roots = [listing.contract.underlyings for listing in read(tmp_path, SYMBOLS + rows).series]
    assert roots == [("SPX",), ("SPXW",), ("SDS1",), ("AAPL7",)]


@pytest.mark.parametrize(
    ("roots", "names"), [(["OLD"], ["NEW"]), (["NEWW"], ["NEWW"]), (["OLD", "OLD7"], ["OLD", "OLD7"])]
)
def test_a_renamed_company_goes_by_its_ticker_unless_roots_tell_classes_apart(tmp_path, roots, names):
    rows = "".join(f"1,NEW,{root}300621C00010000,1,2\n" for root in roots)
    series = read(tmp_path, "secid,ticker," + SYMBOLS + rows).series
    assert [listing.contract.underlyings[0] for listing in series] == names


@pytest.mark.parametrize(("written", "ticker"), [("^SPX", "SPX"), ("BRK-B", "BRK.B"), ("BTC-USD", "BTC.USD")])
def test_a_vendors_ticker_is_one_asset(tmp_path, written, ticker):
    (listing,) = read(tmp_path, METRICS + ladder("C,50,1,2").replace("X", written)).series
    assert listing.contract.underlyings == (ticker,)


def test_files_joined_end_to_end_may_repeat_a_header_with_figures_in_it(tmp_path):
    parts = (f"symbol,bid_1545,ask_1545\nA300621C000{strike}000,1,2\n" for strike in (10, 11))
    assert strikes(read(tmp_path, "".join(parts))) == [10, 11]


def test_padded_and_compact_symbols_are_one_contract(tmp_path):
    assert len(read(tmp_path, f"{SYMBOLS}A300621C00010000,1,2\nA     300621C00010000,1,2").series) == 1


def test_flags_keep_classes_apart_where_there_are_no_roots(tmp_path):
    text = METRICS.replace("\n", ",am_settlement,contract_size\n")
    reading = read(tmp_path, text + ladder("C,50,1,2,0,100", "C,50,3,4,1,100", "C,50,5,6,0,10"))
    assert [listing.contract.underlyings[0] for listing in reading.series] == ["X", "X.AM", "X.X10"]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (("C,100000,20,21", "C,120000,4,5"), [100, 120]),
        (("C,100,20,21", "C,120,4,5"), [100, 120]),
        (("C,20000,2000,2010", "C,22000,400,410"), [20000, 22000]),
        (("P,2500,0.1,0.2", "P,5000,1.5,1.6"), [2.5, 5]),
        (("P,3005,0.05,0.1", "P,3010,0.05,0.1"), [3005, 3010]),
    ],
)
def test_prices_show_whether_strikes_are_times_1000(tmp_path, rows, expected):
    assert strikes(read(tmp_path, METRICS + ladder(*rows))) == expected


def test_a_symbol_in_thousandths_leaves_a_strike_column_in_dollars_alone(tmp_path):
    assert strikes(read(tmp_path, "symbol,cp_flag,strike_price,bid,ask\nA 300621C150000,C,150,1,2")) == [150]


def test_a_scale_that_the_prices_do_not_show_needs_an_option(tmp_path):
    text = "ticker,date,expiry,type,strike,bid,ask\n" + ladder("C,150000,1,2")
    assert "--strike-divisor" in refusal(tmp_path, text).reason
    assert strikes(read(tmp_path, text, strike_divisor=1000)) == [150]


def test_one_of_several_quote_dates_must_be_chosen(tmp_path):
    text = METRICS + ladder("C,50,1,2") + ladder("C,50,3,4", day="2030-05-21")
    for as_of in (None, date(2030, 5, 22)):
        assert "--as-of 2030-05-21" in refusal(tmp_path, text, as_of=as_of).reason
    reading = read(tmp_path, text, as_of=date(2030, 5, 20))
    assert (listed(reading), reading.quote_date) == (["C(X, 50, 2030-06-21) 1/2"], date(2030, 5, 20))


def test_the_last_quote_of_a_day_stands_wherever_its_row_is(tmp_path):
    text = "symbol,bid,ask,quote_datetime\n"
    text += "A300621C00010000,3,4,5/20/2030 1:00 PM\nA300621C00010000,1,2,5/20/2030 9:30 AM"
    assert listed(read(tmp_path, text)) == ["C(A, 10, 2030-06-21) 3/4"]


def test_without_a_composite_the_best_exchanges_make_the_quote(tmp_path):
    rows = "".join(f"A300621C00010000,{row}\n" for row in ("1,4,5,P", "2,5,6,Q", "0,3,7,X", "1,0,8,Z"))
    orders = read(tmp_path, "symbol,bid,ask,ask_size,exchange\n" + rows).orders
    assert [(order.price, order.quantity) for order in orders] == [(2, 1), (3, 7)]


def test_a_few_series_listed_twice_are_kept_with_a_warning(tmp_path):
    reading = read(tmp_path, METRICS + ladder("C,50,1,2", "C,50,8,9", "C,55,1,2"))
    assert len({order.id for order in reading.orders}) == 6
    assert "warning: series listed more than once" in said(reading)


def test_a_file_that_lists_everything_twice_lacks_a_column(tmp_path):
    error = refusal(tmp_path, METRICS + ladder("C,50,1,2", "C,55,1,2", "C,50,8,9", "C,55,7,8"))
    assert error.code == Code.AMBIGUOUS
    assert "row 4" in error.reason


def test_a_symbol_that_contradicts_its_row_is_left_out(tmp_path):
    reading = read(tmp_path, "symbol,strike,bid,ask\nA300621C00010000,10,1,2\nA300621C00011000,12,1,2")
    assert strikes(reading) == [10]
    assert "contradicts their other columns: 1, first at row 3" in said(reading)


def test_unlabelled_halves_are_told_apart_by_their_prices_and_may_have_different_strikes(tmp_path):
    text = "Bid,Ask,Strike,Bid,Ask\n1,2,40,11,12\n,,50,4,5\n11,12,60,1,2"
    reading = read(tmp_path, text, underlying="A", expiry=date(2030, 6, 21))
    assert [line.replace(", 2030-06-21", "") for line in listed(reading)] == [
        "C(A, 40) 11/12",
        "P(A, 40) 1/2",
        "C(A, 50) 4/5",
        "C(A, 60) 1/2",
        "P(A, 60) 11/12",
    ]


def test_prices_in_bitcoin_become_prices_in_the_currency_of_the_strikes(tmp_path):
    option = {"instrument_name": "BTC-21JUN30-90000-C", "bid_price": 0.025, "ask_price": None}
    future = {"instrument_name": "BTC-21JUN30", "bid_price": 80000, "ask_price": 80001}
    reading = read(tmp_path, {"result": [option | {"underlying_price": 80000.0}, future]})
    assert listed(reading) == ["C(BTC, 90000, 2030-06-21) 2000/-"]
    assert "not single options: 1, first at result item 2" in said(reading)
    assert "underlying_price" in refusal(tmp_path, [option]).reason


def test_prices_in_other_units_than_the_strikes_bring_a_warning(tmp_path):
    for call, put in (("C,40,1100,1200", "P,60,1100,1200"), ("C,40,0.1,0.2", "P,60,0.1,0.2")):
        assert "different units" in said(read(tmp_path, METRICS + ladder(call, put)))
    assert "warning" not in said(read(tmp_path, METRICS + ladder("C,40,11,12", "P,60,11,12")))


@pytest.mark.parametrize(
    ("text", "fix"),
    [
        ("expiry,type,strike,bid,ask\n2030-06-21,C,5,1,2", "--underlying"),
        ("ticker,type,strike,bid,ask\nA,C,5,1,2", "--expiry"),
        ("ticker,expiry,strike,bid,ask\nA,2030-06-21,5,1,2", "call or put"),
        ("ticker,expiry,type,strike,bid,last\nA,2030-06-21,C,5,1,2", "no ask column"),
        ("ticker,expiry,type,strike,bid,ask\nA,05/07/2030,C,5,1,2", "--date-order"),
        ("symbol,bid,ask\nAAPL,150,151", "no row names an option"),
    ],
)
def test_what_a_chain_lacks_is_named_with_the_fix(tmp_path, text, fix):
    assert fix in refusal(tmp_path, text).reason
