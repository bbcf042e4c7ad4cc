"""Files that were once misread or refused, cleared as a user would."""

import csv
import re
from decimal import Decimal

import pytest

from combex_services.cli.files import clear
from tests.files.samples import write
from tests.services.cli.running import combex

CHAIN = "underlying,type,strike,expiry,bid,ask\n"
CALLS = {80: (21, 22), 90: (12, 13), 100: (6, 7), 110: (2, 3), 120: (0.5, 1)}


def chain(tmp_path, calls):
    rows = (f"X,C,{strike},2030-06-21,{bid},{ask}\n" for strike, (bid, ask) in calls.items())
    return write(tmp_path, CHAIN + "".join(rows))


def test_every_awkward_file_clears_to_its_expected_result(capsys, monkeypatch, market_data):
    cleared = []
    monkeypatch.setattr(clear, "show_matches", lambda auctions, *_: cleared.extend(auctions))
    folder = market_data / "awkward"
    found, expected = {}, {}
    for row in csv.DictReader((folder / "expected.csv").read_text().splitlines()):
        cleared.clear()
        name = f"{row['file']} {row['options']}"
        arguments = ["clear", folder / row["file"], *row["options"].split()]
        outcome = combex(capsys, *arguments)
        if advised := re.search(r'if "Bid (.+?)" is one, name it with --column bid_size', outcome.err):
            cleared.clear()
            sizes = [f"--column={side}_size={side.title()} {advised[1]}" for side in ("bid", "ask")]
            outcome = combex(capsys, *arguments, *sizes)
        if row["markets"] == "refuse":
            found[name], expected[name] = (outcome.status, "no side" in outcome.err), (2, False)
            continue
        orders = sum(len(market.orders) for market, _ in cleared)
        bound = round(sum(match.bound for _, match in cleared), 4)
        found[name] = outcome.err if outcome.status else (len(cleared), orders, bound)
        expected[name] = (int(row["markets"]), int(row["orders"]), Decimal(row["total_bound"]))
    assert expected
    assert found == expected


@pytest.mark.parametrize(("strike", "quote"), [(100, (60, 70)), (90, (0.12, 0.13)), (120, (50, 100))])
def test_a_surplus_from_one_wild_quote_names_its_series(capsys, tmp_path, strike, quote):
    outcome = combex(capsys, "clear", chain(tmp_path, CALLS | {strike: quote}))
    assert f"warning: this surplus comes from C(X, {strike}, 2030-06-21), quoted far" in outcome.err


def test_a_surplus_from_strikes_on_both_sides_of_a_split_is_named_so(capsys, tmp_path):
    halved = {strike / 2: (bid / 2, ask / 2) for strike, (bid, ask) in CALLS.items()}
    warning = combex(capsys, "clear", chain(tmp_path, halved | CALLS)).err.splitlines()[-1]
    assert "before and after a split" in warning
    assert "C(X, 80, 2030-06-21)" in warning


def test_a_surplus_from_a_slightly_stale_quote_has_no_warning(capsys, tmp_path):
    outcome = combex(capsys, "clear", chain(tmp_path, CALLS | {100: (13.2, 14)}), "--json")
    assert Decimal(outcome.markets[0]["surplus"]) > 0
    assert "quoted far" not in outcome.err
