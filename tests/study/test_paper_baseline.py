"""The benchmark's baseline must be the paper's algorithm, with its answers and with its fault."""

import pytest

from benchmarks.paper_algorithm import rounds
from combex.files import read_orders
from combex.market.order import split_markets


def answer(path):
    (market,) = split_markets(read_orders(path).orders)
    return list(rounds(market))[-1]


@pytest.mark.parametrize(
    ("name", "surplus"), [("box-positive-offset", 0.8), ("box-negative-offset", 1.42), ("two-stocks", 15)]
)
def test_the_baseline_solves_the_papers_examples(small_books, name, surplus):
    assert answer(small_books / f"{name}.csv") == pytest.approx(surplus, abs=0.01)


def test_its_big_m_misses_a_loss_beyond_a_million(small_books):
    assert answer(small_books / "far-kink.csv") > 4 + 1
