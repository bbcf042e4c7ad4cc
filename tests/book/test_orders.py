from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

from combex.book.answers import Accepted
from combex.book.commands import CancelOrder, ListOrders, MassCancel, PlaceOrder, SetHalted, SubmitOrders
from combex.book.names import BASKETS, order_number
from combex.book.state import account as accounts
from combex.book.state.order import TimeInForce
from combex.book.state.snapshot import Snapshot, restore, take_snapshot
from combex.market.contract import Contract
from combex.market.order import Side
from combex.market.rejection import Rejected
from combex.protocol.codec import decode, encode_internal
from tests.book.harness import CALL, EXPIRY, START, KeeperHarness

IOC = {"time_in_force": TimeInForce.IMMEDIATE_OR_CANCEL}


def refused(code):
    return pytest.raises(Rejected, check=lambda error: error.code == code)


def until(seconds):
    moment = datetime.fromtimestamp(START + seconds, UTC)
    return {"time_in_force": TimeInForce.GOOD_TILL_TIME, "expire_time": moment}


def ending(harness, order_id):
    order = harness.order(order_id)
    return order.status, order.cancel_reason


@pytest.fixture
def harness():
    return KeeperHarness()


def test_a_lone_bid_of_12_and_ask_of_10_trade_at_11_and_the_rest_stays(harness):
    bid, _ = harness.buy(12, 3), harness.sell(10)
    harness.run(86_400)
    assert [fill.price for fill in harness.matches()[0].match.fills] == [11, 11]
    assert (harness.order(bid).status, harness.order(bid).leaves_quantity) == ("partially_filled", 2)


@pytest.mark.parametrize("restart", [False, True])
def test_good_till_time_ends_at_its_time_and_not_before(harness, restart):
    bid = harness.buy(12, **until(60))
    if restart:
        harness.restart("A")
    harness.run(59)
    assert harness.order(bid).status == "new"
    harness.run(1)
    assert ending(harness, bid) == ("expired", "expire_time")
    with refused("expired"):
        harness.buy(12, **until(60))


def test_an_order_that_expires_during_the_solve_does_not_trade(harness):
    harness.sell(10)
    harness.run()
    harness.buy(12, **until(1))
    harness.now += 1
    harness.solve()
    harness.run()
    assert not harness.matches()


def test_immediate_or_cancel_takes_what_one_auction_gives(harness):
    harness.sell(10)
    bid = harness.buy(12, 3, **IOC)
    harness.run()
    harness.sell(10)
    harness.run()
    assert (harness.filled(bid), ending(harness, bid)) == ([1], ("cancelled", "immediate_or_cancel"))


def test_immediate_or_cancel_waits_for_the_batch():
    harness = KeeperHarness(single={"clearing": "batch", "interval_seconds": 5})
    bid = harness.buy(12, **IOC)
    harness.run(4)
    harness.sell(10)
    harness.run(1)
    assert harness.filled(bid) == [1]


def test_immediate_or_cancel_stays_out_of_the_basket_auction():
    harness = KeeperHarness(single={"clearing": "manual"})
    harness.sell(4, **IOC), harness.sell(5, 1, "C(B, 50)"), harness.buy(12, 1, "C(A + B, 150)")
    harness.run(1)
    assert not harness.matches()


def test_the_better_price_fills_first_and_then_the_older_order(harness):
    asks = harness.sell(10), harness.sell(10), harness.sell(9)
    harness.buy(12, 2)
    harness.run()
    assert harness.filled(*asks) == [1, 0, 1]


@pytest.mark.parametrize(
    ("changes", "keeps_place"),
    [([(1, 10)], True), ([(2, 10)], True), ([(3, 10)], False), ([(1, 9), (1, 10)], False)],
)
def test_a_replacement_keeps_its_priority_only_when_it_shrinks(harness, changes, keeps_place):
    first, second = harness.sell(10, 2), harness.sell(10, 2)
    for quantity, price in changes:
        harness.replace(first, quantity, price)
    harness.run()
    harness.buy(12)
    harness.run()
    assert harness.filled(first, second) == ([1, 0] if keeps_place else [0, 1])


def test_a_replacements_quantity_includes_what_has_filled(harness):
    bid, ask = harness.buy(12, 5), harness.sell(10, 2)
    harness.run()
    with refused("invalid_value"):
        harness.replace(bid, 2, 12)
    with refused("order_closed"):
        harness.replace(ask, 9, 10)
    harness.replace(bid, 3, 12)
    assert harness.order(bid).leaves_quantity == 1


def test_an_order_may_not_cross_its_own_account(harness):
    best, _ = harness.buy(10), harness.buy(8)
    ask = harness.sell(11, account="alice")
    harness.sell(1, contract="C(A, 900)", account="alice")
    with refused("self_cross"):
        harness.sell(10, account="alice")
    with refused("self_cross"):
        harness.replace(ask, 1, 9)
    harness.cancel(best)
    harness.replace(ask, 1, 9)
    with refused("self_cross"):
        harness.buy(9)


def test_a_cancel_names_its_order_by_either_id_and_only_its_owner_may(harness):
    bid = harness.buy(12, id="mine")
    with refused("unknown_order"):
        harness.ask("A", CancelOrder("bob", bid))
    cancelled = harness.ask("A", CancelOrder("alice", client_order_id="mine"))
    assert (cancelled.order.status, cancelled) == ("cancelled", harness.cancel(bid))


def test_a_filled_order_can_not_be_cancelled(harness):
    bid, _ = harness.buy(12), harness.sell(10)
    harness.run()
    with refused("order_closed"):
        harness.cancel(bid)


@pytest.mark.parametrize(
    ("filters", "cancelled"),
    [
        ({}, [0, 1, 2, 3]),
        ({"account": "alice"}, [0, 1, 2]),
        ({"underlying": "B"}, [0, 2, 3]),
        ({"expiry": date(2031, 1, 17)}, [2]),
        ({"account": "alice", "underlying": "B", "expiry": EXPIRY}, [0]),
    ],
)
def test_cancel_all_takes_the_orders_that_fit_every_filter(harness, filters, cancelled):
    contracts = ["C(A + B, 9)", "C(A + C, 9)", "C(A + B, 9, 2031-01-17)"]
    orders = [*(harness.buy(1, 1, each) for each in contracts), harness.buy(1, 1, contracts[0], "bob")]
    assert harness.ask(BASKETS, MassCancel(**filters)).count == len(cancelled)
    assert [i for i, each in enumerate(orders) if harness.order(each).status == "cancelled"] == cancelled


def test_silence_cancels_only_the_orders_that_asked_for_it(harness):
    watched, plain = harness.buy(5, cancel_on_disconnect=True), harness.buy(5)
    harness.run(9)
    harness.heartbeats["alice"] = harness.now
    harness.run(9)
    assert harness.order(watched).status == "new"
    harness.run(1)
    assert (ending(harness, watched), harness.order(plain).status) == (("cancelled", "disconnected"), "new")


def test_a_new_keeper_gives_heartbeats_a_whole_timeout_to_reach_it(harness):
    watched = harness.buy(5, cancel_on_disconnect=True)
    harness.now += 60
    harness.restart("A")
    harness.run(9)
    assert harness.order(watched).status == "new"
    harness.run(1)
    assert harness.order(watched).status == "cancelled"


def test_a_halt_stops_entry_and_the_running_auction_but_not_cancels(harness):
    spare, bid, _ = harness.buy(1), harness.buy(12), harness.sell(10)
    harness.solve()
    harness.ask("A", SetHalted(True))
    harness.run()
    harness.restart("A")
    harness.run(5)
    with refused("halted"):
        harness.buy(12)
    with refused("halted"):
        harness.replace(bid, 1, 13)
    assert (harness.cancel(spare).order.status, harness.matches()) == ("cancelled", [])
    harness.ask("A", SetHalted(False))
    harness.run()
    assert harness.filled(bid) == [1]


def test_at_expiry_trading_stops_and_open_orders_expire(harness):
    bid, later = harness.buy(12), harness.buy(12, contract="C(A, 100, 2030-06-22)")
    harness.run(datetime(2030, 6, 21, 19, 59, 59, tzinfo=UTC).timestamp() - START)
    harness.sell(10)
    harness.wait(1)
    harness.run()
    assert (ending(harness, bid), harness.matches()) == (("expired", "contract_expired"), [])
    assert harness.order(later).status == "new"
    with refused("expired"):
        harness.buy(12)


def test_a_repeat_gets_the_first_answer_after_fills_replacements_halts_and_restarts(harness):
    bid = harness.buy(12, 2, id="x")
    replaced = harness.replace(bid, 1, 12, id="y")
    harness.sell(10)
    harness.run()
    harness.ask("A", SetHalted(True))
    harness.restart("A")
    sequence = harness.book().sequence
    assert (harness.buy(12, 2, id="x"), harness.replace(bid, 1, 12, id="y")) == (bid, replaced)
    assert harness.book().sequence == sequence


def test_a_client_order_id_can_not_be_used_for_other_terms_but_is_each_accounts_own(harness):
    first = harness.buy(12, id="x")
    with refused("duplicate_id"):
        harness.buy(13, id="x")
    assert harness.buy(12, id="x", account="bob") != first


def test_a_late_copy_of_a_refused_order_is_refused_though_the_cause_has_gone(harness):
    ask = harness.sell(10, account="alice")
    with refused("self_cross"):
        harness.buy(12, id="x")
    harness.cancel(ask)
    harness.restart("A")
    with pytest.raises(Rejected, match=r'crosses your own order.*"x", so choose a new one'):
        harness.buy(12, id="x")
    assert harness.order(harness.buy(12, id="y")).status == "new"


def test_a_refused_order_can_be_corrected_under_its_id_and_no_earlier_form_comes_back(harness):
    ask = harness.sell(10, account="alice")
    for price in (12, 11):
        with refused("self_cross"):
            harness.buy(price, id="x")
    harness.cancel(ask)
    with refused("self_cross"):
        harness.buy("12.0", id="x")
    assert harness.order(harness.buy(9, id="x")).price == 9
    with refused("duplicate_id"):
        harness.buy(11, id="x")


def test_a_snapshot_keeps_the_latest_refusals_even_of_an_account_with_no_order(harness, monkeypatch):
    monkeypatch.setattr(accounts, "REMEMBERED_IDS", 2)
    harness.ask("A", SetHalted(True))
    for name in "abc":
        with refused("halted"):
            harness.buy(12, id=name)
    saved = decode(encode_internal(take_snapshot(harness.book())), Snapshot)
    assert list(restore(saved).accounts["alice"].refused) == ["b", "c"]


def test_only_the_latest_closed_ids_are_remembered_and_every_open_one(harness, monkeypatch):
    monkeypatch.setattr(accounts, "REMEMBERED_IDS", 3)
    resting = harness.buy(1, id="resting")
    for number in range(20):
        last = harness.buy(2, id=f"o{number}")
        harness.replace(last, 1, 3)
        harness.cancel(last)
    account = harness.book().accounts["alice"]
    assert (len(account.entered), len(account.closed), len(account.retired)) == (4, 2, 3)
    assert (harness.buy(1, id="resting"), harness.buy(2, id="o19")) == (resting, last)
    assert order_number(harness.buy(2, id="o0")) > order_number(last)


def test_each_item_of_a_batch_stands_alone_up_to_the_limit_on_open_orders():
    harness = KeeperHarness(limits={"open_orders": 2})
    contract, one = Contract.parse(CALL, EXPIRY), Decimal(1)
    sides = [Side.BUY, Side.SELL, Side.BUY, Side.BUY]
    batch = SubmitOrders(
        "alice", [PlaceOrder(str(i), contract, side, one, one) for i, side in enumerate(sides)]
    )
    results = harness.ask("A", batch).results
    codes = [None if isinstance(result, Accepted) else result.code for result in results]
    assert codes == [None, "self_cross", None, "over_limit"]


def test_open_orders_come_in_pages_that_replacements_do_not_shuffle(harness):
    orders = [harness.buy(price) for price in (1, 2, 3)]
    harness.sell(9)
    first = harness.ask("A", ListOrders("alice", limit=2))
    harness.replace(orders[0], 5, 1)
    second = harness.ask("A", ListOrders("alice", limit=2, after=order_number(orders[1])))
    assert [order.order_id for order in first.orders + second.orders] == orders
    assert (first.more, second.more) == (True, False)
