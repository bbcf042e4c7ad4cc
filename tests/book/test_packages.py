from datetime import UTC, datetime
from decimal import Decimal

import pytest
from msgspec.structs import replace

from combex.audit.auction import AuctionRecord, verify
from combex.audit.discrepancy import Discrepancy
from combex.book.bounds import at_valid_prices
from combex.book.commands import Protect
from combex.book.orders.survey import survey
from combex.book.state.order import TimeInForce
from combex.book.state.snapshot import Snapshot, restore, take_snapshot
from combex.market.contract import Contract
from combex.market.match import Quote
from combex.market.rejection import Code, Rejected
from combex.protocol.codec import decode, encode, encode_internal
from combex_services.gateway.validation import parse_contract
from combex_services.keeper.relay.records import records_of
from combex_services.runtime import names
from tests.book.harness import EXPIRY, START, KeeperHarness, audited

BULL, BEAR = "C(A, 90) - C(A, 100)", "C(A, 100) - C(A, 90)"
RATIO = "C(A, 90) - 2 C(A, 100)"


def refused(action, *arguments, **more):
    with pytest.raises(Rejected) as raised:
        action(*arguments, **more)
    return raised.value


def fills_feed(harness):
    records = [record for e in harness.journal for subject, record in records_of(e) if subject == names.FILLS]
    return [record(sequence) for sequence, record in enumerate(records, 1)]


@pytest.fixture
def ratio_against_its_legs():
    harness = KeeperHarness(lot="1")
    harness.sell(14, 3, "C(A, 90)"), harness.buy(8, 6, "C(A, 100)", "carol"), harness.buy(-2, 3, RATIO)
    harness.run()
    return harness


def test_an_order_in_the_opposite_package_is_ones_own_to_cross():
    harness = KeeperHarness()
    harness.buy(5, 1, BULL)
    assert refused(harness.buy, -5, 1, BEAR).code is Code.SELF_CROSS
    apart = harness.buy("-5.01", 1, BEAR)
    assert refused(harness.replace, apart, 1, 0).code is Code.SELF_CROSS
    harness.sell(-4, 1, BEAR, "alice")  # A second bid for the first.


def test_a_package_and_its_opposite_are_one_queue():
    harness = KeeperHarness(lot="1")
    older, younger = harness.buy(-5, 1, BEAR, "bob"), harness.sell(5, 1, BULL, "carol")
    harness.buy(5, 1, BULL)
    harness.run()
    assert harness.filled(older, younger) == [1, 0]
    record = audited(harness.journal, export=harness.matches()[0].match_id).exported
    with pytest.raises(Discrepancy, match="has priority"):
        verify(replace(record, orders=record.orders[::-1]))


@pytest.mark.parametrize(
    ("condition", "filled", "reason"),
    [
        ({"time_in_force": TimeInForce.IMMEDIATE_OR_CANCEL}, 1, "immediate_or_cancel"),
        ({"time_in_force": TimeInForce.FILL_OR_KILL}, 0, "fill_or_kill"),
        ({"post_only": True}, 0, "post_only"),
        (
            {
                "time_in_force": TimeInForce.GOOD_TILL_TIME,
                "expire_time": datetime.fromtimestamp(START + 5, UTC),
            },
            1,
            "expire_time",
        ),
    ],
)
def test_conditions_hold_for_the_package_as_a_whole(condition, filled, reason):
    """The bid is for three, so only one package has both of its legs."""
    harness = KeeperHarness(lot="1")
    harness.sell(14, 2, "C(A, 90)"), harness.buy(8, 3, "C(A, 100)", "carol")
    harness.run()
    package = harness.buy(-2, 2, RATIO, **condition)
    harness.run()
    harness.run(10)
    assert (*harness.filled(package), harness.order(package).cancel_reason) == (filled, reason)


def test_the_band_is_around_the_legs_or_enough_of_the_package_itself():
    harness = KeeperHarness(tick="0.01", band={"share": "0.5", "minimum": "1"}, single={"clearing": "manual"})
    harness.cancel(harness.buy(100, 1, BULL))  # Nothing gives it a price.
    harness.sell(14, 9, "C(A, 90)"), harness.buy(13, 9, "C(A, 90)", "bob")
    harness.sell(9, 9, "C(A, 100)"), harness.buy(8, 9, "C(A, 100)", "bob")
    assert "ask, 6 (band); the nearest valid price is 9" in refused(harness.buy, "9.01", 1, BULL).reason
    assert "ask, -4 (band); the nearest valid price is -2" in refused(harness.buy, 4, 1, BEAR).reason
    assert (
        "bid, -6 (band); the nearest valid price is -9" in refused(harness.sell, -10, 1, BEAR, "eve").reason
    )
    harness.buy(-5, 1, BEAR, "carol")
    assert "ask, 5 (band)" in refused(harness.buy, 9, 1, BULL).reason
    harness.buy(9, 2, BULL)


def test_a_replacement_is_held_to_the_limit_on_each_legs_size():
    harness = KeeperHarness(limits={"order_quantity": "10"})
    package = harness.buy(-50, 5, RATIO)
    assert "makes 12 of one leg" in refused(harness.replace, package, 6, -50).reason


def test_a_packages_quote_is_rounded_against_the_trader_through_zero():
    rules = KeeperHarness(tick="0.05", bounds={"price": {"min": "0.1"}}).rules
    for bid, ask, expected in [("-1.01", "-0.01", ("-1.05", "0")), ("0.04", "0.04", ("0", "0.05"))]:
        quote = at_valid_prices(Quote(Contract.parse(BEAR, EXPIRY), 1, Decimal(bid), Decimal(ask)), rules)
        assert (quote.bid, quote.ask) == tuple(map(Decimal, expected))


def test_a_package_too_long_for_its_report_is_refused():
    index = " + ".join(f"1.23456789 STOCK{number:011}" for number in range(1000))
    rules = KeeperHarness(baskets={"names": {"IDX": index}}).rules
    legs = [f"C(IDX, {strike}, {EXPIRY})" for strike in range(1, 17)]
    assert len(parse_contract(" + ".join(legs[:4]), rules).legs) == 4
    assert refused(parse_contract, " + ".join(legs), rules).code is Code.TOO_LARGE


def test_a_package_uses_no_protection_but_is_pulled_when_that_trips():
    harness = KeeperHarness(lot="1")
    harness.ask("A", Protect("bob", 1, Decimal(2), 60))
    package, single = harness.sell(5, 9, BULL), harness.sell(1, 9, "P(A, 50)")
    harness.buy(5, 4, BULL)
    harness.run()
    harness.buy(1, 9, "P(A, 50)")
    harness.run()
    assert harness.filled(package, single) == [4, 2]
    assert harness.order(package).cancel_reason == "protection"
    assert audited(harness.journal).finish().matches == 2


def test_a_package_outlasts_a_snapshot_and_says_nothing_of_its_assets_price():
    harness = KeeperHarness()
    harness.buy(-7, 1, BEAR), harness.sell(20, 1, "C(A, 100)")
    stored = decode(encode_internal(take_snapshot(harness.book())), Snapshot)
    assert restore(stored).orders == harness.book().orders
    assert survey(harness.book(), EXPIRY).last_range == (120, 120)


def test_only_a_packages_legs_carry_the_added_field(ratio_against_its_legs):
    fills = fills_feed(ratio_against_its_legs)
    assert sorted((f.account, f.side, f.quantity, f.price, b"package" in encode(f)) for f in fills) == [
        ("alice", "buy", 3, 14, True),
        ("alice", "sell", 6, 8, True),
        ("bob", "sell", 3, 14, False),
        ("carol", "buy", 6, 8, False),
    ]


def test_the_audit_finds_a_leg_that_is_missing_from_the_feed(ratio_against_its_legs):
    fills = fills_feed(ratio_against_its_legs)
    whole, short = (audited(ratio_against_its_legs.journal).feed for _ in range(2))
    for fill in fills:
        whole.compare(fill)
    first = next(index for index, fill in enumerate(fills) if fill.package)
    for fill in fills[:first]:
        short.compare(fill)
    with pytest.raises(Discrepancy, match="differs in contract, side, quantity, price"):
        short.compare(replace(fills[first + 1], sequence=first + 1))


@pytest.mark.parametrize(
    ("legs", "words"),
    [
        ((), "0 leg prices for 2"),
        ((14, 9), "do not add up"),
        ((-2, 0), "below zero"),
        ((16, 9), "two prices"),
    ],
)
def test_an_exported_auction_with_wrong_leg_prices_fails(ratio_against_its_legs, legs, words):
    (matched,) = ratio_against_its_legs.matches()
    exported = audited(ratio_against_its_legs.journal, export=matched.match_id).exported
    record = decode(encode(exported), AuctionRecord)
    assert verify(record).best
    fills = [replace(f, legs=tuple(map(Decimal, legs))) if f.legs else f for f in record.match.fills]
    with pytest.raises(Discrepancy, match=words):
        verify(replace(record, match=replace(record.match, fills=tuple(fills))))
