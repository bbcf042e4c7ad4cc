"""One made-up pair of quotes, as each vendor would lay it out."""

from datetime import date

import pytest

from combex.files import read_orders
from tests.files.samples import listed, read, workbook

SERIES = ["C(XYZ, 42.5, 2030-06-21) 3.1/3.3", "P(XYZ, 42.5, 2030-06-21) -/0.4"]
CALL, PUT = "XYZ300621C00042500", "XYZ300621P00042500"
DAY = date(2030, 5, 20)

DATED = {
    "optionmetrics": """
        secid,date,symbol,exdate,cp_flag,strike_price,best_bid,best_offer,ticker
        1,20300520,XYZ 300621C42500,20300621,C,42500,3.1,3.3,XYZ
        1,20300520,XYZ 300621P42500,20300621,P,42500,0,0.4,XYZ""",
    "cboe until 2018": """
        XYZ (XYZ INC),45.1,+0.2,
        May 20 2030 @ 15:02 ET,Bid,45,Ask,45.2,Size,2x1,
        Calls,Last Sale,Bid,Ask,Puts,Last Sale,Bid,Ask,
        30 Jun 42.50 (XYZ3021F42.5-E),0,3.2,3.25,30 Jun 42.50 (XYZ3021R42.5-E),0,0.1,0.2,
        30 Jun 42.50 (XYZ3021F42.5),0,3.1,3.3,30 Jun 42.50 (XYZ3021R42.5),0,0.0,0.4,""",
    "cboe today": f"""
        XYZ INC,Last: 45.1
        "Date: May 20, 2030 at 10:52 AM EDT",Bid: 45,Ask: 45.2
        Expiration Date,Calls,Bid,Ask,IV,Strike,Puts,Bid,Ask,IV
        Fri Jun 21 2030,{CALL},3.1,3.3,0.2,42.50,{PUT},0,0.4,0.2""",
    "cboe json": {
        "timestamp": "2030-05-21 02:00:00",
        "data": {
            "options": [{"option": CALL, "bid": 3.1, "ask": 3.3}, {"option": PUT, "bid": 0, "ask": 0.4}],
            "symbol": "XYZ",
            "bid": 45,
            "ask": 45.2,
            "last_trade_time": "2030-05-20T16:00:00",
        },
    },
    "cboe datashop": """
        underlying_symbol,quote_date,root,expiration,strike,option_type,bid_1545,ask_1545,underlying_bid_eod,bid_eod,ask_eod
        ^ABC,2030-05-20,XYZ,2030-06-21,42.500,C,9,9.5,45,3.1,3.3
        ^ABC,2030-05-20,XYZ,2030-06-21,42.500,P,9,9.5,45,0,0.4""",
    "historicaloptiondata": f"""
        UnderlyingSymbol,OptionSymbol,Type,Expiration,DataDate,Strike,IVBid,IVAsk,Bid,Ask
        XYZ,{CALL},call,06/21/2030,05/20/2030,42.5,0.2,0.3,3.1,3.3
        XYZ,{PUT},put,06/21/2030,05/20/2030,42.5,0.2,0.3,0,0.4""",
    "thinkorswim": """
        Stock quote and option quote for XYZ on 5/20/30 19:55:08
        LAST,BID,ASK,Size
        45.05,44.80,45.29,4 x 4

        21 JUN 30  (32)  100
        ,,Volume,BID,BX,ASK,AX,Exp,Strike,BID,BX,ASK,AX,Volume,,
        ,,"1,200",3.10,X,3.30,X,21 JUN 30,42.5,<empty>,J,.40,X,--,,""",
    "orats": """
        ticker,stkPx,expirDate,strike,cBidPx,cAskPx,pBidPx,pAskPx,cBidIv,trade_date
        XYZ,45.1,6/21/2030,42.5,3.1,3.3,0,0.4,0.2,5/20/2030""",
    "optionsdx": """
        Symbol: XYZ
        [QUOTE_DATE], [EXPIRE_DATE], [C_SIZE], [C_BID], [C_ASK], [STRIKE], [P_BID], [P_ASK], [P_SIZE]
        2030-05-20, 2030-06-21, 1 x 2, 3.100000, 3.300000, 42.500000, , 0.400000, 0 x 9""",
    "thetadata": """
        root,expiration,strike,right,ms_of_day,bid,ask,date,underlying_price
        XYZ,20300621,42500,C,34200000,2,2.2,20300520,44
        XYZ,20300621,42500,C,57600000,3.1,3.3,20300520,45.1
        XYZ,20300621,42500,P,57600000,0,0.4,20300520,45.1""",
    "databento": """
        ts_recv,publisher_id,side,price,size,bid_px_00,ask_px_00,bid_sz_00,ask_sz_00,symbol
        1905523200000000000,30,N,0,0,3000000000,3400000000,1,1,XYZ   300621C00042500
        1905523200000000000,30,N,0,0,3100000000,3300000000,1,1,XYZ   300621C00042500
        1905523200000000000,30,N,0,0,9223372036854775807,400000000,0,1,XYZ   300621P00042500""",
    "alpha vantage": f"""
        contractID,symbol,expiration,strike,type,bid,ask,date
        {CALL},ABC,2030-06-21,42.50,call,3.10,3.30,2030-05-20
        {PUT},ABC,2030-06-21,42.50,put,0.00,0.40,2030-05-20""",
    "polygon": {
        "results": [
            {
                "details": {"ticker": f"O:{symbol}", "strike_price": 42.5},
                "last_quote": {"bid": bid, "ask": ask, "last_updated": 1905523200000000000},
                "last_trade": {"price": 9, "size": 9},
            }
            for symbol, bid, ask in ((CALL, 3.1, 3.3), (PUT, 0, 0.4))
        ]
    },
    "tradier": {
        "options": {
            "option": [
                {"symbol": symbol, "type": "option", "bid": bid, "ask": ask, "bid_date": 1905523200000}
                for symbol, bid, ask in ((CALL, 3.1, 3.3), (PUT, None, 0.4))
            ]
        }
    },
}
UNDATED = {
    "yfinance": f"""
        ,contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,contractSize,currency
        0,{CALL},2030-05-01 15:12:47+00:00,42.5,9,3.1,3.3,REGULAR,USD
        1,{PUT},2030-05-02 15:12:47+00:00,42.5,9,NaN,0.4,REGULAR,USD""",
    "yahoo json": {
        "optionChain": {
            "result": [
                {
                    "quote": {"symbol": "XYZ", "bid": 45, "ask": 45.2},
                    "options": [
                        {
                            "calls": [{"contractSymbol": CALL, "bid": {"raw": 3.1}, "ask": {"raw": 3.3}}],
                            "puts": [{"contractSymbol": PUT, "bid": 0, "ask": 0.4, "expiration": 1908230400}],
                        }
                    ],
                }
            ]
        }
    },
    "nasdaq": {
        "symbol": "XYZ",
        "rows": [
            {"expirygroup": "June 21, 2030", "expiryDate": None, "c_Bid": None, "strike": None},
            {"expiryDate": "Jun 21", "c_Bid": "3.10", "c_Ask": "3.30", "strike": "42.50"}
            | {"p_Bid": "--", "p_Ask": "0.40"},
        ],
    },
    "schwab": {
        f"{kind}ExpDateMap": {
            "2030-06-21:32": {
                "42.5": [
                    {"putCall": kind.upper(), "symbol": symbol, "bid": bid, "ask": ask}
                    | {"optionDeliverablesList": [{"symbol": "XYZ", "assetType": "STOCK"}]}
                ]
            }
        }
        for kind, symbol, bid, ask in (("call", CALL, 3.1, 3.3), ("put", PUT, 0.0, 0.4))
    },
    "alpaca": {
        "snapshots": {
            CALL: {"latestQuote": {"bp": 3.1, "ap": 3.3}},
            PUT: {"latestQuote": {"bp": 0, "ap": 0.4}},
        }
    },
    "interactive brokers": """
        symbol,lastTradeDateOrContractMonth,strike,right,exchange,bid,ask
        XYZ,20300621,42.5,C,SMART,3.1,3.3
        XYZ,20300621,42.5,P,SMART,-1,0.4""",
    "nse json": {
        "data": [
            {"strikePrice": 42.5, "expiryDate": "21-Jun-2030"}
            | {"CE": {"underlying": "XYZ", "bidprice": 3.1, "askPrice": 3.3}}
            | {"PE": {"underlying": "XYZ", "bidprice": 0, "askPrice": 0.4}}
        ]
    },
    "pandas json": {
        "option": {"0": CALL, "1": PUT},
        "bid": {"0": 3.1, "1": None},
        "ask": {"0": 3.3, "1": 0.4},
    },
    "bloomberg": """
        Calls,,,,Puts,,,
        Strike,Ticker,Bid,Ask,Strike,Ticker,Bid,Ask
        21-Jun-30 (32d); CSize 100,,,,21-Jun-30 (32d); CSize 100,,,
        42.5,XYZ 6/21/30 C42.5,3.1,3.3,42.5,XYZ 6/21/30 P42.5,0,0.4""",
    "headed sections": """
        XYZ options, expiring 2030-06-21
        Calls
        Strike,Bid,Ask
        42.5,$3.10,$3.30
        Puts
        42.5,-,$0.40""",
}


@pytest.mark.parametrize("vendor", DATED | UNDATED)
def test_every_layout_gives_the_same_series(tmp_path, vendor):
    reading = read(tmp_path, (DATED | UNDATED)[vendor])
    assert listed(reading) == SERIES
    assert reading.quote_date == (DAY if vendor in DATED else None)
    assert [order.id for order in reading.orders] == [f"{CALL}-bid", f"{CALL}-ask", f"{PUT}-ask"]


def test_a_files_name_and_footer_supply_what_its_columns_lack(tmp_path):
    text = """
        Strike,Bid,Ask,Change,Type,Time
        42.50,3.10,3.30,unch,Call,12:59 ET
        42.50,0.00,0.40,unch,Put,01/22/30
        "Downloaded from Barchart.com as of 02-04-2030 01:53pm CST"
    """
    reading = read(tmp_path, text, "xyz-options-exp-2030-06-21-monthly-stacked-02-04-2030.csv")
    assert (listed(reading), reading.quote_date) == (SERIES, date(2030, 2, 4))


def test_sheets_may_be_named_for_calls_and_puts(tmp_path):
    header = ["Strike", "Bid", "Ask"]
    path = workbook(tmp_path, Calls=[header, [42.5, 3.1, 3.3]], Puts=[header, [42.5, None, 0.4]])
    assert listed(read_orders(path, underlying="XYZ", expiry=date(2030, 6, 21))) == SERIES


@pytest.mark.parametrize(
    "symbol",
    [CALL, "XYZ   300621C00042500", ".XYZ300621C42.5", "-XYZ300621C42.5", "XYZ_062130C42.5", "XYZ3021F42.5",
     "XYZ 06/21/2030 42.50 C", "XYZ Jun 21 2030 $42.50 Call", "XYZ 21JUN30 42.5 C", "XYZ Jun21'30 42.5 CALL",
     "XYZ|20300621|42.50C", "XYZ US 06/21/30 C42.5 Equity", "XYZ-21JUN30-42d5-C", "XYZ-300621-42.5-C"],
)  # fmt: skip
def test_a_symbol_alone_gives_the_terms(tmp_path, symbol):
    assert listed(read(tmp_path, f"Symbol,Bid,Ask\n{symbol},3.1,3.3\n")) == SERIES[:1]
