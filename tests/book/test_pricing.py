"""Resting pricing: who is new, and what each side then pays."""

import random
from decimal import Decimal
from fractions import Fraction

import pytest
from msgspec.structs import replace

from combex.audit.auction import AuctionRecord, verify
from combex.audit.discrepancy import Discrepancy
from combex.audit.resting import check_resting_prices
from combex.book.messages import HoldRequest, Solved
from combex.book.state.events import Auctioned, Matched
from combex.book.state.snapshot import restore, take_snapshot
from combex.certificate.accept import check
from combex.clearing import Clearer
from combex.market.match import Status
from combex.market.order import Market, Order
from combex.market.terms import Pricing, Terms
from combex.protocol.codec import decode, encode_internal
from tests.book.harness import EXPIRY, KeeperHarness, across_books, audited
from tests.book.solving import solve


def venue(**rules):
    return KeeperHarness(pricing="resting", lot="1", **rules)


def prices(harness):
    audited(harness.journal).finish()
    assert "attempt_failed" not in harness.notices
    return [{fill.order: fill.price for fill in each.match.fills} for each in harness.matches()]


@pytest.mark.parametrize("clearing", ["continuous", "batch"])
@pytest.mark.parametrize(("first", "second", "price"), [("sell", "buy", 10), ("buy", "sell", 100)])
def test_a_newcomer_trades_at_the_resting_limit(clearing, first, second, price):
    harness, limits = venue(single={"clearing": clearing}), {"buy": 100, "sell": 10}
    resting = getattr(harness, first)(limits[first])
    harness.run(1)
    new = getattr(harness, second)(limits[second])
    harness.run(1)
    assert prices(harness) == [{resting: price, new: price}]


def test_the_midpoint_stays_where_all_are_new():
    harness = venue(single={"clearing": "batch"})
    ask, bid = harness.sell(10), harness.buy(100)
    harness.run(1)
    assert prices(harness) == [{ask: 55, bid: 55}]


def test_the_default_rule_journals_nothing_of_who_rests():
    harness = KeeperHarness()
    ask = harness.sell(10)
    harness.run()
    bid = harness.buy(100)
    harness.run()
    assert prices(harness) == [{ask: 55, bid: 55}]
    assert not harness.events(Auctioned)


def test_a_sweep_pays_the_last_resting_limit_that_it_reaches():
    harness = venue()
    low, high = harness.sell(10), harness.sell(12)
    harness.run()
    bid = harness.buy(100, 2)
    harness.run()
    assert prices(harness) == [{low: 12, high: 12, bid: 12}]


def test_a_newcomer_pays_what_its_cover_at_another_strike_costs():
    harness = venue()
    ask = harness.sell("9.00", contract="C(A, 150)")
    harness.run()
    bid = harness.buy("9.10", contract="C(A, 152)")
    harness.run()
    assert prices(harness) == [{ask: 9, bid: 9}]


def test_a_new_basket_order_pays_the_limits_of_the_chains():
    harness = venue()
    basket, first, second = across_books(harness)
    harness.run()
    assert prices(harness) == [{basket: 9, first: 4, second: 5}]


def test_a_standard_order_is_new_in_a_basket_auction_until_its_own_book_has_had_it():
    harness = venue(single={"clearing": "batch", "interval_seconds": 10})
    basket, first = harness.buy(12, 1, "C(A + B, 150)"), harness.sell(4, 1, "C(A, 100)")
    harness.run(10)
    second = harness.sell(5, 1, "C(B, 50)")
    harness.run(1)
    assert prices(harness) == [{basket: 12, first: 4, second: 8}]


def test_the_exchange_takes_its_share_from_the_newcomer():
    harness = venue(exchange_share="0.5")
    ask = harness.sell(10)
    harness.run()
    bid = harness.buy(100)
    harness.run()
    assert prices(harness) == [{ask: 10, bid: 55}]


def test_a_takeover_remembers_who_was_resting():
    harness = venue()
    ask = harness.sell(10)
    harness.run()
    bid = harness.buy(100)
    restored = restore(take_snapshot(harness.book()))
    assert [restored.is_new(restored.orders[name]) for name in (ask, bid)] == [False, True]
    harness.jobs.clear()
    harness.restart("A")
    harness.run()
    assert prices(harness) == [{ask: 10, bid: 10}]


def test_a_newcomer_stays_new_when_its_auction_is_solved_again():
    harness = venue()
    gone, ask = harness.sell(9), harness.sell(10)
    harness.run()
    bid = harness.buy(100)
    harness.cancel(gone)
    harness.run()
    assert "stale_proposal" in harness.notices
    assert prices(harness) == [{ask: 10, bid: 10}]


def test_a_newcomer_stays_new_while_what_it_crosses_is_held():
    harness = venue()
    basket, ask, other = across_books(harness)
    harness.solve()
    harness.deliver(HoldRequest)
    bid = harness.buy(100)
    harness.solve()
    harness.messages.clear()
    harness.cancel(basket)
    harness.restart("baskets")
    harness.run(1)
    assert prices(harness) == [{ask: 4, bid: 4}]
    assert harness.filled(other) == [0]


def test_a_newcomer_stays_new_after_an_auction_that_ran_out_of_time():
    harness = venue()
    ask = harness.sell(10)
    harness.run()
    bid = harness.buy(100)
    _, job = harness.jobs.pop()
    late = replace(solve(job).proposal, fills=(), surplus=Decimal(0), status=Status.DEADLINE, seconds=2)
    harness.step("A", Solved(job.attempt, late))
    harness.run()
    assert prices(harness) == [{ask: 10, bid: 10}]


def test_a_replacement_that_loses_priority_is_new():
    harness = venue()
    bid, ask = harness.buy(20), harness.sell(30)
    harness.run()
    harness.replace(ask, 1, 10)
    harness.run()
    assert prices(harness) == [{ask: 20, bid: 20}]


def test_an_order_comes_to_rest_in_an_auction_that_is_skipped():
    harness = venue(single={"clearing": "batch"})
    ask = harness.sell(10)
    harness.run(1)
    harness.replace(ask, 1, 11)
    harness.replace(ask, 1, 10)
    harness.wait(1)
    assert not harness.jobs
    bid = harness.buy(100)
    harness.run(1)
    assert prices(harness) == [{ask: 10, bid: 10}]


def traded_at_the_resting_limit():
    harness = venue()
    harness.sell("9.00", contract="C(A, 150)")
    harness.run()
    harness.buy("9.10", contract="C(A, 152)")
    return harness


def test_the_keeper_refuses_midpoint_prices():
    harness = traded_at_the_resting_limit()
    _, job = harness.jobs.pop()
    harness.step("A", solve(replace(job, newcomers=())))
    assert "attempt_failed" in harness.notices
    assert not harness.matches()


def test_an_exported_auction_verifies_only_with_the_right_newcomers():
    harness = traded_at_the_resting_limit()
    harness.run()
    (matched,) = harness.matches()
    record = decode(
        encode_internal(audited(harness.journal, export=matched.match_id).exported), AuctionRecord
    )
    assert verify(record).best
    others = tuple(order.id for order in record.orders if order.id not in record.newcomers)
    with pytest.raises(Discrepancy, match="nearer their limits"):
        verify(replace(record, newcomers=others))


def test_the_audit_knows_who_was_new():
    harness = traded_at_the_resting_limit()
    harness.run()
    for entry in harness.journal:
        entry.events[:] = [replace(e, newcomers=()) if isinstance(e, Matched) else e for e in entry.events]
    with pytest.raises(Discrepancy, match="wrongly priced as resting"):
        audited(harness.journal)


@pytest.mark.parametrize("share", ["0", "0.3"])
def test_any_match_breaks_even_at_prices_that_the_check_and_the_audit_both_accept(share):
    terms, mixed = Terms(pricing=Pricing.RESTING, exchange_share=Decimal(share)), 0
    for seed in range(100):
        pick = random.Random(seed).choice
        orders = [
            Order.parse(
                str(number),
                pick(["buy", "sell"]),
                f"{pick('CP')}(A, {pick([90, 100, 113])}, {EXPIRY})",
                pick(["1", "7", "0.003", "500"]),
                Decimal(pick(range(1, 2000))) / 100,
            )
            for number in range(8)
        ]
        newcomers = [order.id for order in orders if pick([True, False, False])]
        proposal = Clearer().propose(Market(EXPIRY, ("A",), tuple(orders)), terms, newcomers)
        by_id = {order.id: order for order in orders}
        check(proposal, by_id, terms, newcomers)
        filled = [(by_id[fill.order], fill) for fill in proposal.fills]
        check_resting_prices(filled, newcomers, Fraction(share))
        if len({fill.order in newcomers for fill in proposal.fills}) == 2:
            mixed += 1
            kept = sum(o.side.sign * fill.quantity * fill.price for o, fill in filled) - proposal.offset
            assert abs(kept - terms.exchange_share * proposal.surplus) < Decimal("0.00001")
    assert mixed > 50
