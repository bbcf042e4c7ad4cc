"""One made-up chain, in the shapes that spreadsheets, pandas and nested JSON give it."""

import subprocess
import sys
from datetime import date, datetime
from decimal import Decimal

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from combex.files import read_orders
from combex.market.rejection import Code
from tests.files.samples import listed, placed, read, refusal, said, workbook

JUNE = date(2030, 6, 21)
GIVEN = {"underlying": "A", "expiry": JUNE}
SERIES = [
    "C(A, 10, 2030-06-21) 3.1/3.3",
    "C(A, 12, 2030-06-21) 1.1/1.3",
    "P(A, 10, 2030-06-21) 0.4/0.6",
    "P(A, 12, 2030-06-21) 1.4/1.6",
]
ROWS = [("C", 10, 3.1, 3.3), ("P", 10, 0.4, 0.6), ("C", 12, 1.1, 1.3), ("P", 12, 1.4, 1.6)]
HEADER = ["type", "strike", "bid", "ask"]
RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]
SYMBOLS = [f"A300621{kind}000{strike}000" for kind, strike, _, _ in ROWS]
QUOTES = [{"bid": bid, "ask": ask} for _, _, bid, ask in ROWS]
PAIRS = {10: QUOTES[:2], 12: QUOTES[2:]}
TUPLES = [f"('A', Timestamp('2030-06-21 00:00:00'), '{kind}', {strike}.0)" for kind, strike, _, _ in ROWS]


def lines(header, form):
    rows = (form.format(*row, symbol=SYMBOLS[index], n=index + 1) for index, row in enumerate(ROWS))
    return "\n".join([header, *rows])


def by_index(labels, records):
    return dict(zip(labels, records, strict=True))


def by_columns(labels, records):
    return {key: by_index(labels, [record[key] for record in records]) for key in records[0]}


def split(labels, records):
    return {"columns": list(records[0]), "index": labels, "data": [list(each.values()) for each in records]}


def table(labels, records):
    rows = [{"index": label} | record for label, record in zip(labels, records, strict=True)]
    return {"schema": {"fields": [{"name": key, "type": "number"} for key in rows[0]]}, "data": rows}


SHAPES = {
    "under a call and a put": [{"strike": k, "call": c, "put": p} for k, (c, p) in PAIRS.items()],
    "legs that repeat the strike": [
        {"strikePrice": k, "CE": c | {"strikePrice": k}, "PE": p | {"strikePrice": k}}
        for k, (c, p) in PAIRS.items()
    ],
    "legs with objects inside": [
        {"strike": k, "call_options": {"market_data": c}, "put_options": {"market_data": p}}
        for k, (c, p) in PAIRS.items()
    ],
    "under a strike": {"oc": {f"{k}.000": {"ce": c, "pe": p} for k, (c, p) in PAIRS.items()}},
    "under a type and a strike": {
        "calls": {k: c for k, (c, _) in PAIRS.items()},
        "puts": {k: p for k, (_, p) in PAIRS.items()},
    },
    "lists under a strike": {k: [c | {"type": "C"}, p | {"type": "P"}] for k, (c, p) in PAIRS.items()},
    "lists beside a strike": [
        {"strike": k, "legs": [c | {"type": "C"}, p | {"type": "P"}]} for k, (c, p) in PAIRS.items()
    ],
    "under a contract": [
        {
            "terms": {"type": kind, "strike": k},
            "underlying_quote": {"bid": 9, "ask": 9.5},
            "nbbo": {"bid": b, "ask": a},
        }
        for kind, k, b, a in ROWS
    ],
    "text past the header": lines("type,strike,bid,ask", "{},{},{},{},note,more"),
    "numbers past the header": lines("type,strike,bid,ask", "{},{},{},{},7"),
    "an empty first cell": lines("type,strike,bid,ask", ",{},{},{},{}"),
    "R's row numbers": lines("type,strike,bid,ask", "{n},{},{},{},{}"),
    "R's row names": lines("bid,ask", "{symbol},{2},{3}"),
    "pandas' row names": lines(",bid,ask", "{symbol},{2},{3}"),
    "levels of columns": ",bid,bid,ask,ask\ntype,C,P,C,P\nstrike,,,,\n10,3.1,.4,3.3,.6\n12,1.1,1.4,1.3,1.6",
    "two header rows": "Puts,,Strike,Calls,\nBid,Ask,,Bid,Ask\n.4,.6,10,3.1,3.3\n1.4,1.6,12,1.1,1.3",
    "Bloomberg": lines("OPT_PUT_CALL,OPT_STRIKE_PX,PX_BID,PX_ASK", "{},{},{},{}"),
    "Refinitiv": lines("Instrument,PUTCALLIND,STRIKE_PRC,CF_BID,CF_ASK", "A,{},{},{},{}"),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_series(tmp_path, shape):
    assert sorted(listed(read(tmp_path, SHAPES[shape], **GIVEN))) == SERIES


@pytest.mark.parametrize("orient", [by_index, by_columns, split, table])
@pytest.mark.parametrize(("labels", "records"), [([3, 5, 8, 9], RECORDS), (SYMBOLS, QUOTES)])
def test_every_orientation_of_pandas_is_read(tmp_path, orient, labels, records):
    assert sorted(listed(read(tmp_path, orient(labels, records), **GIVEN))) == SERIES


@pytest.mark.parametrize("orient", [by_index, by_columns])
def test_an_index_of_several_levels_gives_the_terms(tmp_path, orient):
    assert sorted(listed(read(tmp_path, orient(TUPLES, QUOTES)))) == SERIES


def test_the_name_of_an_nse_download_gives_its_ticker_and_expiry(tmp_path):
    reading = read(tmp_path, RECORDS, "option-chain-ED-A-21-Jun-2030 (1).csv")
    assert sorted(listed(reading)) == SERIES


def test_the_numbers_of_rows_are_not_strikes(tmp_path):
    rows = by_index(range(4), [quote | {"type": "C"} for quote in QUOTES])
    assert refusal(tmp_path, rows, **GIVEN).field == "strike"


def test_keys_give_each_row_its_own_ticker_and_expiry(tmp_path):
    chain = {
        "A": {"2030-06-21": {"10": {"call": QUOTES[0]}}},
        "B": {"2030-09-20": {"12": {"put": QUOTES[3]}}},
    }
    assert listed(read(tmp_path, chain)) == [SERIES[0], "P(B, 12, 2030-09-20) 1.4/1.6"]


@pytest.mark.parametrize("options", [{}, GIVEN])
def test_a_value_written_once_serves_its_group(tmp_path, options):
    text = """
        ticker,expiry,strike,type,bid,ask
        A,2030-06-21,10,C,3.1,3.3
        ,2030-09-20,10,C,4,5
        ,,,P,1,2
        B,2030-09-20,12,C,6,7
        ,,14,C,5,6
    """
    reading = read(tmp_path, text, **options)
    assert listed(reading) == [
        SERIES[0],
        "C(A, 10, 2030-09-20) 4/5",
        "P(A, 10, 2030-09-20) 1/2",
        "C(B, 12, 2030-09-20) 6/7",
        "C(B, 14, 2030-09-20) 5/6",
    ]
    assert 'under "expiry" takes the value above' in said(reading)


@pytest.mark.parametrize(
    ("header", "row"), [("oi,strike,bid,ask,", ",7,{1},{2},{3}"), (",strike,bid,ask,oi", "{1},{2},{3},1,")]
)
def test_a_header_that_is_one_column_off_is_refused(tmp_path, header, row):
    assert "one column off" in refusal(tmp_path, lines(header, row), "calls.csv", **GIVEN).reason


def test_a_gap_in_a_column_that_repeats_its_values_is_not_filled(tmp_path):
    text = "ticker,expiry,strike,type,bid,ask\nA,2030-06-21,10,C,3,4\nA,2030-06-21,11,C,2,3\nA,,12,C,1,2"
    assert "row 4: expiry is missing" in refusal(tmp_path, text).reason


def test_merged_cells_serve_orders_too(tmp_path):
    header = [None, "side", "type", "underlying", "strike", "expiry", "price"]
    rows = [
        [],
        header,
        [None, "buy", "call", "A", 10, "2030-09-20", 2],
        [None, "sell", "put", "A", 9, None, 1],
    ]
    book = openpyxl.load_workbook(path := workbook(tmp_path, Orders=rows))
    book.active.merge_cells("F3:F4")
    book.save(path)
    assert placed(read_orders(path, expiry=JUNE))[1] == "o2 sell 1 P(A, 9, 2030-09-20) @ 1"


@pytest.mark.parametrize(
    "rows", ["C,10,3,1,3,3\nC,12,1,1,1,3", "C,1,050,3.1,3.3\nC,1,100,1.1,1.3", "C,9,3.5,4.5\nC,10,3,4,5"]
)
def test_a_number_that_a_comma_cut_in_two_is_refused(tmp_path, rows):
    assert "more values" in refusal(tmp_path, f"type,strike,bid,ask\n{rows}", **GIVEN).reason


@pytest.mark.parametrize(
    "mark", ["#N/A N/A", "#N/A Field Not Applicable", "#N/A Invalid Security", "NULL", "<NA>"]
)
def test_a_terminals_missing_value_is_no_order(tmp_path, mark):
    assert listed(read(tmp_path, f"symbol,bid,ask\n{SYMBOLS[0]},{mark},2")) == ["C(A, 10, 2030-06-21) -/2"]


def test_parquet_keeps_its_numbers_and_dates(tmp_path):
    kinds, strikes, bids, asks = zip(*ROWS, strict=True)
    columns = {
        "type": pa.array(kinds).dictionary_encode(),
        "strike": pa.array(map(Decimal, strikes), pa.decimal128(9, 3)),
        "expiry": pa.array([datetime.fromisoformat("2030-06-21")] * 4, pa.timestamp("ns")),
        "quote": pa.StructArray.from_arrays([pa.array(bids, pa.float32()), pa.array(asks)], ["bid", "ask"]),
    }
    pq.write_table(pa.table(columns), path := tmp_path / "chain")
    assert sorted(listed(read_orders(path, underlying="A"))) == SERIES
    assert "Parquet file is damaged" in refusal(tmp_path, path.read_bytes()[:-20]).reason


def test_other_formats_do_not_load_pyarrow():
    code = "import sys, combex.files.reader; sys.exit('pyarrow' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (
            lines("Art;Basis;Geld;Brief", "{};{};{};{}"),
            {"type": "art", "strike": "Basis", "bid": "Geld", "ask": "Brief"},
        ),
        (lines("type,strike,Geld,ask,bid", "{},{},{},{},0.01"), {"bid": "Geld"}),
        (lines("type,strike,Px,Px", "{},{},{},{}"), {"bid": "#3", "ask": "#4"}),
        (lines("", "{},{},{},{}"), {"type": "#1", "strike": "#2", "bid": "#3", "ask": "#4"}),
        (ROWS, {"type": "#1", "strike": "#2", "bid": "#3", "ask": "#4"}),
        (
            "strike,w,x,y,z\n10,3.1,3.3,.4,.6\n12,1.1,1.3,1.4,1.6",
            {"call_bid": "w", "call_ask": "x", "put_bid": "y", "put_ask": "z"},
        ),
        (
            [
                {
                    "strike": k,
                    "put": {"g": p["bid"], "ask": p["ask"]},
                    "call": {"g": c["bid"], "ask": c["ask"]},
                }
                for k, (c, p) in PAIRS.items()
            ],
            {"bid": "g"},
        ),
    ],
)
def test_a_named_column_is_read_as_it_is_named(tmp_path, content, columns):
    assert sorted(listed(read(tmp_path, content, columns=columns, **GIVEN))) == SERIES


def test_a_name_that_fits_no_field_or_no_column_is_pointed_out(tmp_path):
    assert refusal(tmp_path, RECORDS, columns={"bit": "x"}).code is Code.UNKNOWN_FIELD
    assert 'warning: there is no column "x"' in said(read(tmp_path, RECORDS, columns={"bid": "x"}, **GIVEN))


@pytest.mark.parametrize(
    "content",
    ["type,strike,Last,MyBid\nC,1,2,3", {"a": {"b": [{"type": "C", "strike": 1, "Last": 2, "MyBid": 3}]}}],
)
def test_a_chain_without_quotes_is_told_so_with_its_headings(tmp_path, content):
    reason = refusal(tmp_path, content).reason
    assert "no bid column and no ask column" in reason
    assert '"type", "strike", "Last", "MyBid"' in reason
    assert "--column bid=MyBid --column ask=HEADING" in reason
