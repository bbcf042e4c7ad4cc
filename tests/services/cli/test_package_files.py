"""Order files with packages, through every command that reads files."""

import json

import pytest

from combex import Rejected
from combex.files import read_orders
from tests.services.cli.running import combex

DUE = ("--expiry", "2030-06-21")
SPREADS = """id,side,contract,quantity,price
high,buy,"C(X, 110) \N{MINUS SIGN} C(X, 100)",3,-3
low,sell,X300621C00090000 - X300621C00100000,3,6
wide,buy,"C(X, 90) - C(X, 110)",2,9
"""


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "orders.csv").write_text(text, encoding="utf-8")
        return tmp_path / "orders.csv"

    return write


@pytest.mark.parametrize("command", ["clear", "replay"])
def test_two_spreads_fill_a_wider_one_and_each_fill_has_its_legs(command, write, capsys):
    (market,) = combex(capsys, command, write(SPREADS), *DUE, "--json").markets
    fills = {fill["order"]: fill for fill in market["fills"]}
    prices = {name: (fill["quantity"], fill["price"]) for name, fill in fills.items()}
    assert prices == {"high": ("2", "-3"), "low": ("2", "6"), "wide": ("2", "9")}
    sold, bought = fills["high"]["legs"]
    assert (sold["side"], sold["contract"], bought["side"]) == ("sell", "C(X, 100, 2030-06-21)", "buy")
    assert float(bought["price"]) - float(sold["price"]) == -3


def test_an_exported_match_with_packages_passes_the_audit(write, capsys, tmp_path):
    cleared = combex(capsys, "clear", write(SPREADS), *DUE, "--export", tmp_path / "out")
    assert "sell C(X, 100, 2030-06-21) - 2 " in " ".join(cleared.out.split())
    assert combex(capsys, "audit", "--verify", tmp_path / "out" / "match-1.json").status == 0


def test_packages_are_quoted_either_way_round_beside_their_listed_prices(write, capsys):
    path = write(SPREADS + 'free,buy,"C(X, 100) - C(X, 110)",1,0\nunder,buy,"C(X, 100) - C(X, 110)",1,-1\n')
    (market,) = combex(capsys, "quote", path, *DUE, "--json", "--distribution").markets
    assert [list(each.values())[1:] for each in market["quotes"]] == [
        ["0", "3", "0", "3"],
        ["0", "6", None, "6"],
        ["0", "9", "9", None],
    ]
    assert (market["frontier"], bool(market["distribution"])) == (["high", "low", "free"], True)
    (market,) = combex(capsys, "quote", path, *DUE, "--json", "--contract", "C(X, 110) - C(X, 100)").markets
    assert list(market["quotes"][0].values())[1:] == ["-3", "0", "-3", "0"]


def test_inspect_shows_a_package_and_a_study_of_chains_refuses_one(write, capsys):
    shown = json.loads(combex(capsys, "inspect", write(SPREADS), *DUE, "--underlying", "X", "--json").out)
    assert shown["first_orders"][0]["contract"] == "-C(X, 100, 2030-06-21) + C(X, 110, 2030-06-21)"
    refused = combex(capsys, "study", "chains", write(SPREADS), *DUE)
    assert (refused.status, "is a package" in refused.err) == (2, True)


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        ('"C(X, 90, 2030-06-21) - C(X, 100, 2030-06-21)",call,1', "leave the row's type and strike empty"),
        ('"C(X, 90, 2030-06-21) - C(X, 90, 2030-07-19)",,1', "one expiry"),
        ('"C(X, 90, 2030-06-21)",,0', "price"),
    ],
)
def test_a_bad_row_is_named(row, complaint, write):
    with pytest.raises(Rejected, match=f"row 2: .*{complaint}"):
        read_orders(write(f"side,contract,type,price\nbuy,{row}\n"))
