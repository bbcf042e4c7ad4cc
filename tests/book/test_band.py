from decimal import Decimal

import pytest

from combex import Code, Rejected, TimeInForce
from combex.book.commands import ReplaceOrder, SubmitOrders
from tests.book.harness import KeeperHarness


def banded(**rules):
    return KeeperHarness(band={"share": "0.5", "minimum": "1"}, tick="0.01", lot="1", **rules)


def refusal(act, *arguments, **options):
    with pytest.raises(Rejected) as raised:
        act(*arguments, **options)
    assert (raised.value.code, raised.value.field) == (Code.OVER_LIMIT, "price")
    return raised.value.reason


@pytest.mark.parametrize(
    ("listed", "price", "wanted", "highest"),
    [
        ("C(A, 100)", "10", "C(A, 100)", "15"),
        ("C(A, 100)", "0.05", "C(A, 100)", "1.05"),
        ("C(A, 150)", "8.92", "C(A, 152)", "13.38"),
        ("C(A, 155)", "6.23", "C(A, 152)", "13.84"),  # With 3 in cash.
        ("P(A, 155)", "8", "P(A, 152)", "12"),
        ("P(A, 150)", "6", "P(A, 152)", "12"),
        ("C(A, 100)", "10", "C(2 A, 200)", "30"),
        ("P(A, 100)", "10", "P(2 A, 200)", "30"),
        ("C(A + 2 B, 300)", "20", "C(A + B, 310)", "30"),
        ("P(B - A, 5)", "20", "C(A - B, 0)", "30"),
    ],
)
def test_a_bid_may_go_as_far_as_the_band_above_an_ask_that_covers_it(listed, price, wanted, highest):
    harness = banded()
    harness.sell(price, 2, listed)
    reason = refusal(harness.buy, Decimal(highest) + Decimal("0.01"), 1, wanted)
    assert reason.endswith(f"(band); the nearest valid price is {highest}")
    harness.buy(highest, 1, wanted)


@pytest.mark.parametrize(
    ("listed", "wanted", "lowest"),
    [
        ("C(A, 155)", "C(A, 152)", "4.45"),
        ("C(A, 150)", "C(A, 152)", "3.45"),
        ("P(A, 155)", "P(A, 152)", "2.95"),
        ("P(A + 2 B, 300)", "P(A + B, 300)", "4.45"),
    ],
)
def test_an_ask_may_go_as_far_as_the_band_below_a_bid_that_it_covers(listed, wanted, lowest):
    harness = banded()
    harness.buy("8.9", 1, listed)
    assert refusal(harness.sell, Decimal(lowest) - Decimal("0.01"), 1, wanted).endswith(f"is {lowest}")
    harness.sell(lowest, 1, wanted)


@pytest.mark.parametrize(
    ("listed", "wanted", "rules"),
    [
        ("P(A, 100)", "C(A, 100)", {}),
        ("C(A, 105)", "C(A, 100)", {"offset": "zero"}),
        ("C(A, 100)", "C(2 A, 200)", {}),  # One is too few.
        ("C(A + B, 300)", "C(A + 2 B, 300)", {}),
        ("C(A, 100, 2030-09-20)", "C(A, 100)", {}),
    ],
)
def test_an_ask_that_does_not_cover_a_bid_is_no_reference(listed, wanted, rules):
    harness = banded(**rules)
    harness.sell(1, 1, listed)
    assert harness.order(harness.buy(100, 1, wanted)).leaves_quantity == 1


def test_passive_orders_pass_and_an_order_that_is_about_to_go_is_no_reference():
    harness = banded()
    harness.sell(10)
    harness.buy(8)
    harness.sell("0.01", 1, "P(A, 100)", time_in_force=TimeInForce.IMMEDIATE_OR_CANCEL)
    harness.buy("0.01"), harness.sell(1000), harness.buy(9, 1, "P(A, 100)")
    assert len(harness.book().orders) == 6


def test_a_maker_may_move_its_whole_chain_through_its_own_old_prices():
    harness = banded()
    bid, ask = harness.buy(1, account="maker"), harness.sell(2, account="maker")
    far = harness.sell(1, 1, "C(A, 101)", account="maker")
    items = [
        ReplaceOrder(order, order, Decimal(1), Decimal(price))
        for order, price in [(ask, 21), (bid, 20), (far, 20)]
    ]
    harness.ask("A", SubmitOrders("maker", items))
    assert [harness.order(order).price for order in (bid, ask, far)] == [20, 21, 20]


def test_a_large_order_is_measured_from_the_deepest_price_that_it_needs():
    harness = banded()
    harness.sell(2, 1), harness.sell(10, 5), harness.sell(40, 5)
    assert refusal(harness.buy, 10, 1).endswith("is 3")
    assert refusal(harness.buy, 40, 6).endswith("is 15")
    assert refusal(harness.buy, 100, 500).endswith("is 60")


def test_an_absurd_ask_that_is_already_crossed_does_not_hold_up_a_batch():
    harness = banded(single={"clearing": "manual"})
    harness.sell("0.01"), harness.sell(10, 5)
    harness.buy("0.01", account="carol")
    harness.buy(10)
    assert refusal(harness.buy, 16).endswith("is 15")


def test_a_replacement_is_held_to_the_band_unless_it_only_shrinks():
    harness = banded()
    bid = harness.buy(9, 5)
    harness.sell(10, 9)
    refusal(harness.replace, bid, 5, 16)
    harness.replace(bid, 5, 15)
    harness.sell(8, 9)
    harness.replace(bid, 4, 15)
    assert (harness.order(bid).quantity, harness.order(bid).price) == (4, 15)


def test_a_late_copy_of_a_refused_order_is_refused_after_the_market_moves_and_the_keeper_restarts():
    harness = banded()
    ask = harness.sell(10)
    refusal(harness.buy, 100, id="late")
    harness.cancel(ask)
    harness.restart("A")
    assert "choose a new one" in refusal(harness.buy, 100, id="late")
    harness.buy(100, id="new")


def test_a_basket_order_larger_than_its_own_book_is_left_to_its_assets():
    harness = KeeperHarness(band={"share": "0.5", "minimum": "1"})
    harness.buy(4, 7, "P(A + B, 190)")
    with pytest.raises(Rejected, match="band"):
        harness.sell("0.2", 7, "P(A + B, 190)")
    assert harness.sell("0.2", 160, "P(A + B, 190)")
