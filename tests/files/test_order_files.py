import gzip
import io
import json
import zipfile
from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from combex.files import read_orders
from combex.market.rejection import Code, Rejected
from tests.files.samples import placed, read, refusal, said, workbook, write

HEADER = "id,side,type,underlying,strike,expiry,quantity,price\n"
TEXT = HEADER + "a,buy,call,AAPL + 2 MSFT,1300.5,2030-06-21,2,110\nb,sell,put,AAPL,250,2030-06-21,1,0.05\n"
ORDERS = ["a buy 2 C(AAPL + 2 MSFT, 1300.5, 2030-06-21) @ 110", "b sell 1 P(AAPL, 250, 2030-06-21) @ 0.05"]
ROWS = [line.split(",") for line in TEXT.splitlines()]
RECORDS = [dict(zip(ROWS[0], row, strict=True)) for row in ROWS[1:]]


def one_order(**cells):
    values = RECORDS[1] | cells
    return HEADER + ",".join(f'"{value}"' for value in values.values())


def zipped(text):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("orders.csv", text)
    return content.getvalue()


FORMS = {
    "plain": TEXT,
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "utf-16 with tabs": TEXT.replace(",", "\t").encode("utf-16"),
    "old mac": TEXT.replace("\n", "\r").encode(),
    "german": "sep=;\n" + TEXT.replace(",", ";").replace(".", ",").replace("1300", "1.300"),
    "spaces": TEXT.replace(",", " , ").replace(" + ", "\xa0+\xa0"),
    "title and total": f"My orders\n\n{TEXT},,,,,,,\nTotal,,,,1550.5,,3,110.05\n",
    "header again": TEXT.replace("\nb,", f"\n{HEADER}b,"),
    "other words": TEXT.replace(
        HEADER, "Order ID,Action,Put/Call,Symbol,Strike Price,Expiration,Qty,Limit\n"
    ),
    "columns reversed": "\n".join(",".join(reversed(row)) for row in ROWS),
    "gzip": gzip.compress(TEXT.encode()),
    "zip": zipped(TEXT),
    "json": RECORDS,
    "json wrapped": {"orders": RECORDS},
    "json lines": "\n".join(map(json.dumps, RECORDS)),
    "json by columns": {key: [record[key] for record in RECORDS] for key in ROWS[0]},
    "json under a header": {"columns": ROWS[0], "data": ROWS[1:]},
    "whole contracts": 'id,side,contract,quantity,price\na,B,"C(AAPL+2*MSFT,1300.5,2030-06-21)",2,110\n'
    "b,S,AAPL  300621P00250000,1,.05",
}


@pytest.mark.parametrize("form", FORMS)
def test_the_way_a_file_was_saved_does_not_change_its_orders(tmp_path, form):
    assert placed(read(tmp_path, FORMS[form])) == ORDERS


def test_a_workbook_gives_the_numbers_and_dates_that_it_shows(tmp_path):
    rows = [ROWS[0], [7, "buy", "call", "A", 1.125, date(2030, 6, 21), 3, 0.1 + 0.2]]
    reading = read_orders(workbook(tmp_path, Notes=[["Read me"]], Orders=rows))
    assert placed(reading) == ["7 buy 3 C(A, 1.125, 2030-06-21) @ 0.3"]


def test_an_error_cell_is_not_taken_for_an_empty_one(tmp_path):
    path = workbook(tmp_path, Orders=[ROWS[0], [*ROWS[1][:6], "#DIV/0!", 5]])
    with pytest.raises(Rejected, match='row 2: quantity "#DIV/0!" is not a number'):
        read_orders(path)


def test_text_among_a_workbooks_numbers_is_not_assumed_to_have_a_decimal_point(tmp_path):
    path = workbook(tmp_path, Orders=[ROWS[0], ["a", "buy", "call", "A", "1.050", "2030-06-21", 1, 2.5]])
    with pytest.raises(Rejected, match="--decimal"):
        read_orders(path)


def test_json_numbers_keep_every_digit(tmp_path):
    text = json.dumps([RECORDS[1] | {"price": "X"}]).replace('"X"', "123456789012.123456789")
    assert read(tmp_path, text).orders[0].price == Decimal("123456789012.123456789")


def test_id_quantity_and_account_are_optional_and_options_supply_the_rest(tmp_path):
    reading = read(
        tmp_path, "side,type,strike,price\nbuy,call,5,1\n", underlying="a+b", expiry=date(2001, 1, 19)
    )
    assert placed(reading) == ["o1 buy 1 C(A + B, 5, 2001-01-19) @ 1"]


def test_an_option_never_overrules_the_file(tmp_path):
    reading = read(tmp_path, TEXT, underlying="IBM", expiry=date(2031, 1, 17))
    assert placed(reading) == ORDERS
    assert "--underlying only supplies" in said(reading)
    assert "--expiry only supplies" in said(reading)


def test_ids_stay_distinct_across_files_and_a_file_named_twice_counts_once(tmp_path):
    first, second = write(tmp_path, TEXT, "1.csv"), write(tmp_path, TEXT.replace("\nb,", "\na@2,"), "2.csv")
    assert [order.id for order in read_orders([first, second, first]).orders] == ["a", "b", "a@2.1", "a@2"]


def test_a_series_has_the_best_prices_of_its_orders(tmp_path):
    rows = [f",{side},call,A,1,2030-06-21,1,{price}\n" for side in ("buy", "sell") for price in (4, 5, 3)]
    (listing,) = read(tmp_path, HEADER + "".join(rows)).series
    assert (listing.bid, listing.ask) == (5, 3)


@pytest.mark.parametrize(
    "text",
    ["2030/06/21", "6/21/2030", "21/06/30", "21.06.2030", "21 Jun 2030", "Fri Jun 21 2030", "June 21, 2030",
     "21-JUN-30", "20300621", "47655", "2030-06-21T16:00:00-04:00", "1908230400"],
)  # fmt: skip
def test_a_date_may_be_written_in_any_form_with_one_meaning(tmp_path, text):
    assert read(tmp_path, one_order(expiry=text)).orders[0].contract.expiry == date(2030, 6, 21)


def test_an_ambiguous_date_is_settled_by_another_date_or_an_option(tmp_path):
    text = one_order(expiry="05/07/2030")
    assert "--date-order" in refusal(tmp_path, text).reason
    assert read(tmp_path, text, date_order="month-first").orders[0].contract.expiry == date(2030, 5, 7)
    settled = read(tmp_path, text + "\nc,buy,put,A,1,21/06/2030,1,1")
    assert settled.orders[0].contract.expiry == date(2030, 7, 5)


def test_an_ambiguous_number_is_settled_by_another_number_or_an_option(tmp_path):
    text = one_order(strike="1,050", price="5")
    assert "--decimal" in refusal(tmp_path, text).reason
    assert read(tmp_path, text, decimal="comma").orders[0].contract.strike == Decimal("1.05")
    assert read(tmp_path, one_order(strike="1,050", price="$0.05")).orders[0].contract.strike == 1050


@pytest.mark.parametrize(
    ("field", "value", "code"),
    [
        ("price", "NaN", Code.NOT_A_NUMBER),
        ("price", "10²", Code.NOT_A_NUMBER),
        ("price", "(5)", Code.NOT_POSITIVE),
        ("price", "", Code.MISSING_FIELD),
        ("price", "0.0000000001", Code.TOO_MANY_DIGITS),
        ("quantity", "0", Code.NOT_POSITIVE),
        ("strike", "1.050,5", Code.AMBIGUOUS),
        ("side", "hold", Code.INVALID_VALUE),
        ("type", "straddle", Code.INVALID_VALUE),
        ("expiry", "2030-02-30", Code.INVALID_VALUE),
        ("expiry", "30-06-21", Code.INVALID_VALUE),
        ("underlying", "A.>", Code.INVALID_TICKER),
        ("underlying", "A - A", Code.ZERO_WEIGHTS),
        ("id", "\x1b[31m", Code.INVALID_VALUE),
    ],
)
def test_a_bad_value_is_refused_with_its_file_row_and_field(tmp_path, field, value, code):
    error = refusal(tmp_path, one_order(**{field: value}))
    assert (error.code, error.field) == (code, field)
    assert "sample.csv, row 2: " in error.reason
    assert error.reason.isprintable()


@pytest.mark.parametrize(
    ("content", "code", "cause"),
    [
        (TEXT.replace("\nb,", "\na,"), Code.DUPLICATE_ID, "row 3"),
        (TEXT.replace("quantity", "quantty"), Code.UNKNOWN_FIELD, "rename it quantity"),
        (TEXT.replace("quantity", "price"), Code.AMBIGUOUS, "too often"),
        (TEXT.replace("side", "x"), Code.MISSING_FIELD, "no side column"),
        (TEXT.replace("0.05", "0,05"), Code.MALFORMED, "row 3: more values"),
        (TEXT.removesuffix(",1,0.05\n"), Code.MALFORMED, "row 3: only 6 values"),
        (TEXT + "c;buy;call;A;1;2030-06-21;1;1", Code.MALFORMED, "row 4"),
        (TEXT.replace("\na,", '\n"a,'), Code.MALFORMED, "row 2"),
        (TEXT.replace("\na,", "\né,").encode("cp1252"), Code.MALFORMED, "UTF-8"),
        ([RECORDS[0], {"id": "b"}], Code.MISSING_FIELD, "item 2"),
        ([RECORDS[0], RECORDS[1] | {"quantity": [1]}], Code.NOT_A_NUMBER, "item 2"),
        ('[{"side": "buy", "side": "sell"}]', Code.AMBIGUOUS, "twice"),
        (json.dumps(RECORDS)[:-9], Code.MALFORMED, "line 1"),
        (b"", Code.MALFORMED, "empty"),
        (zipped(TEXT)[:-30], Code.MALFORMED, "damaged"),
    ],
)
def test_no_order_is_dropped_or_changed_to_get_past_a_damaged_file(tmp_path, content, code, cause):
    error = refusal(tmp_path, content)
    assert error.code == code
    assert cause in error.reason


@settings(max_examples=300)
@given(
    st.sampled_from(sorted(FORMS)),
    st.lists(st.tuples(st.integers(0, 400), st.binary(max_size=3)), max_size=3),
)
def test_changed_bytes_give_a_reading_or_a_rejection_and_never_a_crash(tmp_path_factory, form, changes):
    path = write(tmp_path_factory.getbasetemp(), FORMS[form])
    content = bytearray(path.read_bytes())
    for position, replacement in changes:
        content[position % len(content) : position % len(content) + 1] = replacement
    path.write_bytes(content)
    try:
        outcome = all(order.price > 0 for order in read_orders(path).orders)
    except Rejected as error:
        outcome = path.name in error.reason
    assert outcome
