import csv
from functools import partial

import pytest
from typer.testing import CliRunner

from combex.files import read_orders
from combex.market.rejection import Rejected
from combex.study import sweeps
from combex_services.cli.files.study import study
from tests.files.samples import write

PNG = b"\x89PNG"
CHAIN = """
    symbol,bid,ask
    X300621C00090000,14,15
    X300621C00100000,1,20
    X300621C00110000,2,3
"""


def run(*arguments):
    return CliRunner().invoke(study, list(map(str, arguments)), catch_exceptions=False)


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_chains_prints_four_tables_and_writes_its_rows_and_plots(tmp_path, small_books):
    out = tmp_path / "new" / "folder"
    shown = run("chains", write(tmp_path, CHAIN), small_books / "box-positive-offset.csv", "--out", out)
    assert sum(line.startswith("Total") for line in shown.stdout.splitlines()) == 4
    assert "no quote date" in shown.stderr
    middle = next(row for row in rows(out / "series.csv") if row["contract"] == "C(X, 100, 2030-06-21)")
    assert (middle["listed_ask"], middle["implied_ask"]) == ("20", "9")
    assert rows(out / "matching-free.csv")[-1]["mean_profit"] == "0.8"
    assert all((out / name).read_bytes().startswith(PNG) for name in ("payoff.png", "spreads.png"))


def test_chains_plots_even_when_every_market_trades(tmp_path, small_books):
    run("chains", small_books / "equal-prices.csv", "--out", tmp_path)
    assert (tmp_path / "spreads.png").read_bytes().startswith(PNG)
    assert rows(tmp_path / "series.csv") == []


def test_baskets_writes_a_row_for_each_market_at_each_point(tmp_path, monkeypatch):
    small = {"orders": 6, "noises": (0.5,), "order_counts": (4,), "asset_counts": (2, 3), "batches": (1,)}
    monkeypatch.setattr(sweeps, "Plan", partial(sweeps.Plan, **small))
    shown = run("baskets", write(tmp_path, CHAIN), "--markets", 2, "--out", tmp_path)
    assert "calibrated on the files: X, expiring 2030-06-21" in shown.stderr
    assert (len(rows(tmp_path / "sweeps.csv")), len(rows(tmp_path / "trials.csv"))) == (7, 14)
    assert (tmp_path / "sweeps.png").read_bytes().startswith(PNG)


def test_a_generated_market_reads_back_and_starts_no_cell_like_a_formula(tmp_path):
    path = tmp_path / "orders.csv"
    path.write_text(run("generate", "--orders", 20, "--pair", "m01,M02", "--pair", "M30,M02").stdout)
    orders = read_orders(path).orders
    assert len(orders) == 20
    assert {order.contract.underlyings for order in orders} == {("M01", "M02"), ("M02", "M30")}
    assert any(order.contract.weights[0][1] < 0 for order in orders)
    assert all(cell[0].isalnum() for row in rows(path) for cell in row.values())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("generate", "FILE", "--pair", "X"), "two tickers"),
        (("generate", "FILE", "--pair", "X,Y"), "must name two of X"),
        (("generate", "FILE", "--noise", "1"), "under 1"),
        (("generate", "--rate", "0.05"), "no interest"),
        (("baskets", "FILE", "--calibrate-on", "2031-01-01"), "their expiries are 2030-06-21"),
        (("chains", "FILE", "--out", "FILE"), "another folder"),
    ],
)
def test_a_bad_request_names_its_cause(tmp_path, arguments, cause):
    with pytest.raises(Rejected, match=cause):
        run(*(write(tmp_path, CHAIN) if each == "FILE" else each for each in arguments))
