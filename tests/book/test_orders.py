from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

from combex.book.answers import Accepted
from combex.book.commands import Enter, ListOrders, Place, SetHalted, Withdraw, WithdrawAll
from combex.book.names import BASKETS, order_number
from combex.book.state import account as accounts
from combex.book.state.order import TimeInForce
from combex.book.state.snapshot import Snapshot, restore, take_snapshot
from combex.market.contract import Contract
from combex.market.order import Side
from combex.market.rejection import Rejected
from combex.protocol.codec import decode, encode_internal
from tests.book.exchange import CALL, EXPIRY, START, Floor

IOC = {"time_in_force": TimeInForce.IMMEDIATE_OR_CANCEL}


def refused(code):
    return pytest.raises(Rejected, check=lambda error: error.code == code)


def until(seconds):
    moment = datetime.fromtimestamp(START + seconds, UTC)
    return {"time_in_force": TimeInForce.GOOD_TILL_TIME, "expire_time": moment}


def ending(floor, order_id):
    order = floor.order(order_id)
    return order.status, order.cancel_reason


@pytest.fixture
def floor():
    return Floor()


def test_a_lone_bid_of_12_and_ask_of_10_trade_at_11_and_the_rest_stays(floor):
    bid, _ = floor.buy(12, 3), floor.sell(10)
    floor.run(86_400)
    assert [fill.price for fill in floor.matches()[0].match.fills] == [11, 11]
    assert (floor.order(bid).status, floor.order(bid).leaves_quantity) == ("partially_filled", 2)


@pytest.mark.parametrize("restart", [False, True])
def test_good_till_time_ends_at_its_time_and_not_before(floor, restart):
    bid = floor.buy(12, **until(60))
    if restart:
        floor.restart("A")
    floor.run(59)
    assert floor.order(bid).status == "new"
    floor.run(1)
    assert ending(floor, bid) == ("expired", "expire_time")
    with refused("expired"):
        floor.buy(12, **until(60))


def test_an_order_that_expires_during_the_solve_does_not_trade(floor):
    floor.sell(10)
    floor.run()
    floor.buy(12, **until(1))
    floor.now += 1
    floor.solve()
    floor.run()
    assert not floor.matches()


def test_immediate_or_cancel_takes_what_one_auction_gives(floor):
    floor.sell(10)
    bid = floor.buy(12, 3, **IOC)
    floor.run()
    floor.sell(10)
    floor.run()
    assert (floor.filled(bid), ending(floor, bid)) == ([1], ("cancelled", "immediate_or_cancel"))


def test_immediate_or_cancel_waits_for_the_batch():
    floor = Floor(single={"clearing": "batch", "interval_seconds": 5})
    bid = floor.buy(12, **IOC)
    floor.run(4)
    floor.sell(10)
    floor.run(1)
    assert floor.filled(bid) == [1]


def test_immediate_or_cancel_stays_out_of_the_basket_auction():
    floor = Floor(single={"clearing": "manual"})
    floor.sell(4, **IOC), floor.sell(5, 1, "C(B, 50)"), floor.buy(12, 1, "C(A + B, 150)")
    floor.run(1)
    assert not floor.matches()


def test_the_better_price_fills_first_and_then_the_older_order(floor):
    asks = floor.sell(10), floor.sell(10), floor.sell(9)
    floor.buy(12, 2)
    floor.run()
    assert floor.filled(*asks) == [1, 0, 1]


@pytest.mark.parametrize(
    ("changes", "keeps_place"),
    [([(1, 10)], True), ([(2, 10)], True), ([(3, 10)], False), ([(1, 9), (1, 10)], False)],
)
def test_a_replacement_keeps_its_priority_only_when_it_shrinks(floor, changes, keeps_place):
    first, second = floor.sell(10, 2), floor.sell(10, 2)
    for quantity, price in changes:
        floor.replace(first, quantity, price)
    floor.run()
    floor.buy(12)
    floor.run()
    assert floor.filled(first, second) == ([1, 0] if keeps_place else [0, 1])


def test_a_replacements_quantity_includes_what_has_filled(floor):
    bid, ask = floor.buy(12, 5), floor.sell(10, 2)
    floor.run()
    with refused("invalid_value"):
        floor.replace(bid, 2, 12)
    with refused("order_closed"):
        floor.replace(ask, 9, 10)
    floor.replace(bid, 3, 12)
    assert floor.order(bid).leaves_quantity == 1


def test_an_order_may_not_cross_its_own_account(floor):
    best, _ = floor.buy(10), floor.buy(8)
    ask = floor.sell(11, account="alice")
    floor.sell(1, contract="C(A, 900)", account="alice")
    with refused("self_cross"):
        floor.sell(10, account="alice")
    with refused("self_cross"):
        floor.replace(ask, 1, 9)
    floor.cancel(best)
    floor.replace(ask, 1, 9)
    with refused("self_cross"):
        floor.buy(9)


def test_a_cancel_names_its_order_by_either_id_and_only_its_owner_may(floor):
    bid = floor.buy(12, id="mine")
    with refused("unknown_order"):
        floor.ask("A", Withdraw("bob", bid))
    cancelled = floor.ask("A", Withdraw("alice", client_order_id="mine"))
    assert (cancelled.order.status, cancelled) == ("cancelled", floor.cancel(bid))


def test_a_filled_order_can_not_be_cancelled(floor):
    bid, _ = floor.buy(12), floor.sell(10)
    floor.run()
    with refused("order_closed"):
        floor.cancel(bid)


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
def test_cancel_all_takes_the_orders_that_fit_every_filter(floor, filters, cancelled):
    contracts = ["C(A + B, 9)", "C(A + C, 9)", "C(A + B, 9, 2031-01-17)"]
    orders = [*(floor.buy(1, 1, each) for each in contracts), floor.buy(1, 1, contracts[0], "bob")]
    assert floor.ask(BASKETS, WithdrawAll(**filters)).count == len(cancelled)
    assert [i for i, each in enumerate(orders) if floor.order(each).status == "cancelled"] == cancelled


def test_silence_cancels_only_the_orders_that_asked_for_it(floor):
    watched, plain = floor.buy(5, cancel_on_disconnect=True), floor.buy(5)
    floor.run(9)
    floor.heartbeats["alice"] = floor.now
    floor.run(9)
    assert floor.order(watched).status == "new"
    floor.run(1)
    assert (ending(floor, watched), floor.order(plain).status) == (("cancelled", "disconnected"), "new")


def test_a_new_keeper_gives_heartbeats_a_whole_timeout_to_reach_it(floor):
    watched = floor.buy(5, cancel_on_disconnect=True)
    floor.now += 60
    floor.restart("A")
    floor.run(9)
    assert floor.order(watched).status == "new"
    floor.run(1)
    assert floor.order(watched).status == "cancelled"


def test_a_halt_stops_entry_and_the_running_auction_but_not_cancels(floor):
    spare, bid, _ = floor.buy(1), floor.buy(12), floor.sell(10)
    floor.solve()
    floor.ask("A", SetHalted(True))
    floor.run()
    floor.restart("A")
    floor.run(5)
    with refused("halted"):
        floor.buy(12)
    with refused("halted"):
        floor.replace(bid, 1, 13)
    assert (floor.cancel(spare).order.status, floor.matches()) == ("cancelled", [])
    floor.ask("A", SetHalted(False))
    floor.run()
    assert floor.filled(bid) == [1]


def test_at_expiry_trading_stops_and_open_orders_expire(floor):
    bid, later = floor.buy(12), floor.buy(12, contract="C(A, 100, 2030-06-22)")
    floor.run(datetime(2030, 6, 21, 19, 59, 59, tzinfo=UTC).timestamp() - START)
    floor.sell(10)
    floor.wait(1)
    floor.run()
    assert (ending(floor, bid), floor.matches()) == (("expired", "contract_expired"), [])
    assert floor.order(later).status == "new"
    with refused("expired"):
        floor.buy(12)


def test_a_repeat_gets_the_first_answer_after_fills_replacements_halts_and_restarts(floor):
    bid = floor.buy(12, 2, id="x")
    replaced = floor.replace(bid, 1, 12, id="y")
    floor.sell(10)
    floor.run()
    floor.ask("A", SetHalted(True))
    floor.restart("A")
    sequence = floor.book().sequence
    assert (floor.buy(12, 2, id="x"), floor.replace(bid, 1, 12, id="y")) == (bid, replaced)
    assert floor.book().sequence == sequence


def test_a_client_order_id_can_not_be_used_for_other_terms_but_is_each_accounts_own(floor):
    first = floor.buy(12, id="x")
    with refused("duplicate_id"):
        floor.buy(13, id="x")
    assert floor.buy(12, id="x", account="bob") != first


def test_a_late_copy_of_a_refused_order_is_refused_though_the_cause_has_gone(floor):
    ask = floor.sell(10, account="alice")
    with refused("self_cross"):
        floor.buy(12, id="x")
    floor.cancel(ask)
    floor.restart("A")
    with pytest.raises(Rejected, match=r'crosses your own order.*"x", so choose a new one'):
        floor.buy(12, id="x")
    assert floor.order(floor.buy(12, id="y")).status == "new"


def test_a_refused_order_can_be_corrected_under_its_id_and_no_earlier_form_comes_back(floor):
    ask = floor.sell(10, account="alice")
    for price in (12, 11):
        with refused("self_cross"):
            floor.buy(price, id="x")
    floor.cancel(ask)
    with refused("self_cross"):
        floor.buy("12.0", id="x")
    assert floor.order(floor.buy(9, id="x")).price == 9
    with refused("duplicate_id"):
        floor.buy(11, id="x")


def test_a_snapshot_keeps_the_latest_refusals_even_of_an_account_with_no_order(floor, monkeypatch):
    monkeypatch.setattr(accounts, "REMEMBERED_IDS", 2)
    floor.ask("A", SetHalted(True))
    for name in "abc":
        with refused("halted"):
            floor.buy(12, id=name)
    saved = decode(encode_internal(take_snapshot(floor.book())), Snapshot)
    assert list(restore(saved).accounts["alice"].refused) == ["b", "c"]


def test_only_the_latest_closed_ids_are_remembered_and_every_open_one(floor, monkeypatch):
    monkeypatch.setattr(accounts, "REMEMBERED_IDS", 3)
    resting = floor.buy(1, id="resting")
    for number in range(20):
        last = floor.buy(2, id=f"o{number}")
        floor.replace(last, 1, 3)
        floor.cancel(last)
    account = floor.book().accounts["alice"]
    assert (len(account.entered), len(account.closed), len(account.retired)) == (4, 2, 3)
    assert (floor.buy(1, id="resting"), floor.buy(2, id="o19")) == (resting, last)
    assert order_number(floor.buy(2, id="o0")) > order_number(last)


def test_each_item_of_a_batch_stands_alone_up_to_the_limit_on_open_orders():
    floor = Floor(limits={"open_orders": 2})
    contract, one = Contract.parse(CALL, EXPIRY), Decimal(1)
    sides = [Side.BUY, Side.SELL, Side.BUY, Side.BUY]
    batch = Enter("alice", [Place(str(i), contract, side, one, one) for i, side in enumerate(sides)])
    results = floor.ask("A", batch).results
    codes = [None if isinstance(result, Accepted) else result.code for result in results]
    assert codes == [None, "self_cross", None, "over_limit"]


def test_open_orders_come_in_pages_that_replacements_do_not_shuffle(floor):
    orders = [floor.buy(price) for price in (1, 2, 3)]
    floor.sell(9)
    first = floor.ask("A", ListOrders("alice", limit=2))
    floor.replace(orders[0], 5, 1)
    second = floor.ask("A", ListOrders("alice", limit=2, after=order_number(orders[1])))
    assert [order.order_id for order in first.orders + second.orders] == orders
    assert (first.more, second.more) == (True, False)
