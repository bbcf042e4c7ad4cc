"""Matches that record no scenarios to bound their gap with."""

import json
from decimal import Decimal

import pytest
from msgspec.structs import replace

from combex.audit.auction import FORMAT, AuctionRecord, verify
from combex.audit.summary import Summary
from combex.clearing import Clearer
from combex.files import read_orders
from combex.market.match import Scenario
from combex.market.order import split_markets
from combex.market.terms import Terms
from combex_services.cli.admin.audit import _print_summary
from combex_services.cli.output.export import export_text
from tests.audit.test_auction import NOON, PAIR, at_limits, with_match
from tests.audit.test_command import combex_audit

ORIGIN, AT_111 = (Scenario({"A": Decimal(price)}, Decimal(1)) for price in (0, 111))


def pair_beside_a_bid(price, *scenarios):
    """Only the pair trades. At 111, the other bid is for a call that is worth 1."""
    record = at_limits(*PAIR, ("buy", "C(A, 110)", price), scenarios=scenarios)
    return with_match(record, fills=record.match.fills[:2], surplus=Decimal(2))


@pytest.mark.parametrize(
    "scenarios", [(), (ORIGIN,), (Scenario({}, Decimal(1)), replace(AT_111, weight=Decimal(0)))]
)
def test_a_match_with_no_evidence_is_counted_apart_from_the_largest_gap(scenarios, capsys):
    summary = Summary()
    summary.count("loose", verify(pair_beside_a_bid(4, AT_111)))
    summary.count("bare", verify(pair_beside_a_bid(4, *scenarios)))
    assert (summary.largest_gap, summary.largest_gap_match) == (4 - 1, "loose")
    assert (summary.gap_unknown, summary.shown_best, summary.market_trimmed) == (1, 0, 0)
    _print_summary(summary)
    assert "gap to the best unknown, with no scenarios recorded: 1\n" in capsys.readouterr().out


def test_a_match_that_needs_no_evidence_is_still_the_best():
    verdict = verify(at_limits(("buy", "P(A, 50)", 60), offset=50))
    assert (verdict.best, verdict.gap_unknown) == (True, False)


@pytest.mark.parametrize("terms", [Terms(), Terms(lot=Decimal(1))], ids=["fine", "whole"])
async def test_the_gap_of_a_large_index_match_is_called_unknown(terms, market_data, tmp_path):
    (market,) = split_markets(read_orders([market_data / "books" / "index" / "index-chain-30.csv"]).orders)
    terms, path = replace(terms, deadline_seconds=30), tmp_path / "auction.json"
    match = Clearer().clear(market, terms)
    path.write_bytes(export_text(AuctionRecord(FORMAT, "m", NOON, terms, market.orders, False, match)))

    status, output, _ = await combex_audit("--verify", path)
    assert (status, "gap to the best match is unknown" in output, "more than" in output) == (0, True, False)
    verdict = json.loads((await combex_audit("--verify", path, "--json"))[1])
    assert (verdict["gap_unknown"], verdict["best"]) == (True, False)
    assert Decimal(verdict["gap"]) >= match.bound - match.surplus
