import csv
import json
import subprocess
import sys
from datetime import date, timedelta
from decimal import Decimal

import pytest


def run(command, *arguments):
    ended = subprocess.run(
        [sys.executable, "-m", "combex_services", command, "--json", *map(str, arguments)],
        capture_output=True,
        check=False,
    )
    assert ended.returncode == 0, ended.stderr.decode()
    return json.loads(ended.stdout)["markets"]


@pytest.fixture(scope="module")
def replayed(small_books, tmp_path_factory):
    """Each small book's markets by file name. One exchange serves them all, with an expiry for each."""
    books = sorted(small_books.glob("*.csv"))
    expiries = {book.name: str(date(2030, 6, 21) + timedelta(days)) for days, book in enumerate(books)}
    rows = [
        f"{book.stem}/{line}".replace("2030-06-21", expiries[book.name])
        for book in books
        for line in book.read_text().splitlines()[1:]
    ]
    joined = tmp_path_factory.mktemp("replay") / "books.csv"
    joined.write_text("\n".join(["id,side,type,underlying,strike,expiry,quantity,price", *rows]))
    markets = {market["expiry"]: market for market in run("replay", joined)}
    return {name: markets[expiry] for name, expiry in expiries.items()}


def quantities(market):
    return {fill["order"].partition("/")[2]: Decimal(fill["quantity"]) for fill in market["fills"]}


def test_every_small_book_reaches_its_known_surplus_through_the_services(replayed, small_books):
    with (small_books.parent / "small-expected.csv").open() as file:
        expected = {row["file"]: float(row["surplus"]) for row in csv.DictReader(file)}
    found = {name: float(market["surplus"]) for name, market in replayed.items()}
    assert found == pytest.approx(expected, abs=0.001)
    assert {market["status"] for market in replayed.values()} == {"optimal"}


def test_ties_trade_and_a_match_spans_books(replayed):
    all_four = {"o1": 1, "o2": 1, "o3": 1, "o4": 1}
    assert quantities(replayed["batch-only.csv"]) == all_four
    assert quantities(replayed["two-stocks.csv"]) == all_four
    assert quantities(replayed["equal-prices.csv"]) == {"o1": 2, "o2": 2}


def test_the_terms_reach_the_live_exchange(small_books):
    """At 1%, paying 78.58 for 80 in a year gains 80/e^0.01 - 78.58."""
    arguments = [small_books / "box-negative-offset.csv", "--as-of", "2029-06-21", "--exchange-share", "1"]
    (market,) = run("replay", *arguments, "--rate", "0.01")
    assert float(market["surplus"]) == pytest.approx(0.623987, abs=1e-6)
    assert [fill["price"] for fill in market["fills"]] == ["14.1", "0.62", "74.2", "19.1"]


def test_a_real_chain_clears_the_same_live_as_in_process(market_data):
    chain = market_data / "chains" / "dow-2019-01-23" / "DIS_20190123.xlsx"
    live, direct = ({m["expiry"]: m for m in run(command, chain)} for command in ("replay", "clear"))
    assert {day: m["surplus"] for day, m in live.items()} == {day: m["surplus"] for day, m in direct.items()}
    assert (live["2019-06-21"]["surplus"], live["2019-06-21"]["offset"]) == ("0.8", "40")
