import csv
import math
from datetime import date
from decimal import Decimal

import pytest

from combex.files import read_orders
from combex.market.rejection import Rejected
from combex.market.terms import Terms
from combex.study.chain_tables import details, summaries
from combex.study.chains import study_chains
from tests.files.samples import write

EXAMPLES_DAY = Terms(as_of=date(2029, 6, 27))
"""As in the paper, the small books then have 359 days to run."""


def tables(paths, terms=EXAMPLES_DAY):
    findings = study_chains(read_orders(paths), terms)
    return {table.name: table.rows for table in summaries(findings) + details(findings)}


def test_the_papers_two_examples_give_its_profit_and_its_interest_rate(small_books):
    found = tables([small_books / "box-positive-offset.csv", small_books / "box-negative-offset.csv"])
    total = found["matching-free"][-1]
    assert (total["matches_L>=0"], total["matches_L<0"]) == (1, 1)
    assert total["mean_profit"] == pytest.approx(0.8)
    assert total["mean_interest_%"] == pytest.approx(1.82, abs=0.005)
    assert found["quoting-free"][-1]["reduced_%"] is None


def test_the_implied_rate_is_the_whole_return_whatever_the_discount(small_books):
    terms = Terms(as_of=EXAMPLES_DAY.as_of, rate=Decimal("0.01"))
    market, _ = tables([small_books / "box-negative-offset.csv"], terms)["markets"]
    assert market["interest_rate"] == pytest.approx(math.log(80 / 78.58) * 365 / 359)


def test_spreads_count_an_absent_bid_as_zero_and_skip_a_series_with_no_ask(tmp_path):
    chain = """
        symbol,bid,ask
        X300621C00090000,14,15
        X300621C00100000,0,20
        X300621C00110000,2,3
        X300621P00010000,0,0
    """
    total = tables([write(tmp_path, chain)])["quoting-zero"][-1]
    # Half of each neighbour covers the middle strike for 9, so its ask is behind the frontier.
    assert (total["series"], total["orders"], total["frontier"]) == (3, 5, 4)
    assert total["call_spread"] == pytest.approx(22 / 3)
    assert total["put_spread"] is None


def test_baskets_are_refused_by_name(small_books):
    with pytest.raises(Rejected, match=r"C\(AAPL \+ 2 MSFT.* is on a basket"):
        tables([small_books / "two-stocks.csv"])


def test_three_dow_stocks_give_the_papers_rows_and_an_independent_solvers_spreads(market_data):
    folder = market_data / "chains" / "dow-2019-01-23"
    found = tables(
        [folder / f"{ticker}_20190123.xlsx" for ticker in ("CVX", "KO", "TRV")],
        Terms(as_of=date(2019, 1, 23)),
    )
    cvx = [list(found[name][0].values())[1:] for name in ("matching-free", "matching-zero", "quoting-free")]
    assert cvx[0] == pytest.approx([742, 12, 62, 7, 1.26, 2, 0.41], abs=0.005)
    assert cvx[1] == pytest.approx([742, 12, 62, 5, 0.36], abs=0.005)
    assert cvx[2][4:8] == pytest.approx([0.2, 0.2, 0.11, 0.09], abs=0.005)
    with (folder / "expected.csv").open() as table:
        expected = {(row["underlying"], row["expiry"]): row for row in csv.DictReader(table)}
    quoted = [row for row in found["markets"] if row["offset_rule"] == "free" and not row["fills"]]
    assert len(quoted) == 3 + 7 + 5
    for row in quoted:
        for column in ("listed_spread_sum", "implied_spread_sum"):
            assert row[column] == pytest.approx(
                float(expected[row["underlying"], row["expiry"]][column]), abs=1e-3
            )
