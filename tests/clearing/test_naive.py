"""The naive solver judges the others, so it is held to the paper's examples."""

import csv
from decimal import Decimal

from combex.files import read_orders
from tests.clearing import naive


def test_the_naive_solver_reaches_the_surplus_of_every_small_book(small_books):
    with (small_books.parent / "small-expected.csv").open() as table:
        expected = {row["file"]: Decimal(row["surplus"]) for row in csv.DictReader(table)}
    assert {
        name: naive.best_surplus(read_orders([small_books / name]).orders) for name in expected
    } == expected
