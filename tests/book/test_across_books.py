from decimal import Decimal

import pytest

from combex.book.commands import CancelOrder, ReplaceOrder, SetHalted, SubmitOrders
from combex.book.messages import Applied, Decision, Granted, HoldRequest
from combex.book.names import BASKETS
from combex.book.state.events import Held
from combex.book.state.order import TimeInForce
from combex.book.state.snapshot import Snapshot, restore, take_snapshot
from combex.clearing import Clearer
from combex.market.match import Fill
from combex.protocol.codec import decode, encode_internal
from tests.book.harness import KeeperHarness, across_books, audited
from tests.book.solving import solve


@pytest.fixture
def harness():
    return KeeperHarness()


def held(harness):
    """Every book holds its part, and the basket keeper has yet to hear so."""
    orders = across_books(harness)
    harness.solve()
    harness.deliver(HoldRequest)
    return orders


def is_at_rest(harness):
    return not any(keeper.book.holds or keeper.book.undelivered for keeper in harness.keepers.values())


def test_a_basket_trades_against_standard_options_in_one_match(harness):
    orders = across_books(harness)
    harness.run()
    (matched,) = harness.matches()
    assert (harness.filled(*orders), matched.match.surplus) == ([2, 2, 2], 2 * (12 - 4 - 5))
    assert is_at_rest(harness)


def test_a_slow_basket_auction_does_not_stop_a_single_book(harness):
    _, ask, _ = across_books(harness)
    slow = harness.jobs.pop()
    harness.buy(6, 2)
    harness.solve()
    assert harness.filled(ask) == [2]
    harness.jobs.append(slow)
    harness.run()
    assert (len(harness.matches()), is_at_rest(harness)) == (1, True)


def test_what_is_left_after_a_shrink_is_solved_again_under_its_holds(harness):
    orders = across_books(harness)
    harness.replace(orders[1], 1, 4)
    harness.run()
    assert (harness.filled(*orders), harness.matches()[0].only_held) == ([1, 1, 1], True)


def test_held_quantity_is_out_of_its_own_books_auctions_until_it_is_released(harness):
    _, ask, _ = held(harness)
    bid = harness.buy(6, 2)
    harness.solve()
    assert harness.filled(ask) == [0]
    harness.restart(BASKETS)
    harness.run()
    assert harness.filled(bid, ask) == [2, 2]


@pytest.mark.parametrize("commits", [True, False])
def test_a_cancel_of_held_quantity_is_answered_after_the_decision(harness, commits):
    _, ask, _ = held(harness)
    ticket = harness.send("A", CancelOrder("bob", ask))
    assert (ticket in harness.answers, harness.order(ask).status) == (False, "pending_cancel")
    if not commits:
        harness.restart(BASKETS)
    harness.run()
    answer = harness.answers[ticket]
    assert answer.code == "order_closed" if commits else answer.order.status == "cancelled"


def test_a_hold_outlasts_any_silence_and_a_restart(harness):
    orders = held(harness)
    harness.deliver(Granted)
    harness.restart("A")
    for _ in range(3):
        harness.messages.clear()
        harness.wait(3600)
    assert harness.book("A").held == {orders[1]: 2}
    harness.restart(BASKETS)
    harness.run(1)
    assert (harness.filled(*orders), is_at_rest(harness)) == ([2, 2, 2], True)


def test_a_silent_book_makes_the_others_let_go(harness):
    orders = across_books(harness)
    harness.solve()
    harness.messages = [(book, message) for book, message in harness.messages if book != "B"]
    harness.run()
    harness.cancel(orders[0])
    harness.run(2)
    assert (harness.matches(), is_at_rest(harness), harness.order(orders[0]).status) == (
        [],
        True,
        "cancelled",
    )


def test_every_letter_may_come_again_after_the_match(harness):
    basket, *asks = across_books(harness)
    harness.solve()
    messages = []
    for kind in (HoldRequest, Granted, Decision, Applied):
        messages += harness.messages
        harness.deliver(kind)
    more = harness.sell(4, 2)
    harness.messages += messages
    harness.run(1)
    assert (harness.filled(basket, *asks, more), is_at_rest(harness)) == ([2, 2, 2, 0], True)


def test_a_deposed_keeper_does_not_take_its_successors_hold_for_its_own(harness):
    _, ask, _ = across_books(harness)
    number = harness.book().sequence + 1
    decision = Decision("A", number, "baskets-m9", (Fill(ask, Decimal(2), Decimal(4)),))
    work = harness.keepers["A"].step([HoldRequest("baskets-1-1", 0, {}), decision], harness.now)
    assert [type(event) for event in work.events] == [Held]


def test_a_halted_book_grants_nothing(harness):
    across_books(harness)
    harness.ask("B", SetHalted(True))
    harness.run()
    harness.run(1)
    assert (harness.matches(), is_at_rest(harness)) == ([], True)


def test_a_snapshot_from_any_moment_and_the_rest_of_the_journal_give_the_live_book(harness):
    spare = harness.buy(1, 5)
    harness.replace(spare, 4, 1)
    harness.buy(1)
    harness.replace(spare, 6, 1)
    _, ask, _ = held(harness)
    harness.cancel(ask)
    harness.run()
    harness.ask("A", SetHalted(True))
    whole = harness.journal
    for name in harness.keepers:
        digests = set()
        for cut in range(len(whole) + 1):
            harness.journal = whole[:cut]
            snapshot = decode(encode_internal(take_snapshot(harness.replayed(name))), Snapshot)
            digests.add(snapshot.digest())
            book = restore(snapshot)
            for entry in whole[cut:]:
                if entry.book == name:
                    book.replay(entry)
            assert take_snapshot(book).digest() == take_snapshot(harness.book(name)).digest()
        assert len(digests) == 1 + sum(entry.book == name and bool(entry.events) for entry in whole)


def requote(harness, order_id, quantity, price):
    """Returns the ticket."""
    item = ReplaceOrder(f"r{len(harness.answers)} {price}", order_id, Decimal(quantity), Decimal(price))
    return harness.send(order_id[0], SubmitOrders(harness.order(order_id).account, [item]))


def test_a_requote_that_meets_a_hold_waits_and_keeps_its_place_before_a_cancel(harness):
    _, ask, _ = held(harness)
    tickets = requote(harness, ask, 5, 6), harness.send("A", CancelOrder("bob", ask))
    assert not harness.answers.keys() & set(tickets)
    harness.restart(BASKETS)
    harness.run()
    assert harness.answers[tickets[0]].results[0].order_id == ask
    order = harness.order(ask)
    assert (order.cumulative_quantity, order.price, order.status) == (0, 6, "cancelled")


def test_a_requote_is_told_to_try_again_when_no_decision_comes(harness):
    _, ask, _ = held(harness)
    harness.messages.clear()
    ticket = requote(harness, ask, 5, 6)
    harness.wait(2)
    (refusal,) = harness.answers[ticket].results
    assert (refusal.code, refusal.retryable) == ("order_held", True)


def run_while_requoting(harness, requote_all, rounds=20):
    """The makers move during every solve."""
    for number in range(rounds):
        harness.wait()
        harness.deliver()
        harness.deliver()
        if harness.jobs:
            requote_all(number)
        harness.solve()


@pytest.mark.parametrize("condition", [TimeInForce.IMMEDIATE_OR_CANCEL, TimeInForce.FILL_OR_KILL])
@pytest.mark.parametrize("maker", ["replaces", "cancels and places", "changes strike"])
@pytest.mark.parametrize("contract", ["C(A, 150)", "C(A + B, 200)"])
def test_a_marketable_order_fills_however_fast_its_cover_is_requoted(maker, contract, condition):
    harness = KeeperHarness(lot=1, pricing="resting", baskets={"clearing": "continuous"})
    asks = {ticker: harness.sell(4, 2, f"C({ticker}, 100)") for ticker in "AB"}
    harness.run()

    def requote_all(number):
        for ticker, ask in asks.items():
            price = 4 + Decimal(number + 1) / 100
            if maker == "replaces":
                requote(harness, ask, 2, price)
            else:
                harness.send(ticker, CancelOrder("bob", ask))
                strike = 99 - number if maker == "changes strike" else 100
                asks[ticker] = harness.sell(price, 2, f"C({ticker}, {strike})")

    bid = harness.buy(12, 2, contract, time_in_force=condition)
    run_while_requoting(harness, requote_all)
    harness.run()
    assert (harness.filled(bid), is_at_rest(harness)) == ([2], True)
    audited(harness.journal).finish()


def test_an_immediate_order_waits_for_what_a_basket_match_holds(harness):
    _, ask, _ = held(harness)
    bid = harness.buy(6, 2, time_in_force=TimeInForce.IMMEDIATE_OR_CANCEL)
    harness.solve()
    harness.restart(BASKETS)
    harness.run()
    assert harness.filled(bid, ask) == [2, 2]


def test_no_cancel_waits_as_long_as_a_gateway_does(harness):
    orders = across_books(harness)
    harness.replace(orders[1], 1, 4)
    harness.solve()
    harness.deliver()
    ticket = harness.send("B", CancelOrder("carol", orders[2]))
    for _ in range(9):  # No clearer answers.
        harness.deliver()
        harness.wait(0.5)
    assert harness.answers[ticket].order.status == "cancelled"


def test_an_older_order_that_stands_in_for_part_of_a_hold_keeps_its_priority():
    harness = KeeperHarness(lot=1)
    first, second = harness.sell(5, 2, account="dave"), harness.sell(4, 2)
    harness.run()
    series = {second: (harness.order(second).contract, harness.order(second).side)}
    harness.replace(second, 1, 4)
    harness.step("A", HoldRequest("baskets-1-1", harness.book().sequence, {second: Decimal(2)}, series))
    (granted,) = (message for _, message in harness.messages if isinstance(message, Granted))
    assert [(order.id, order.quantity) for order in granted.orders] == [(first, 1), (second, 1)]


@pytest.mark.parametrize(("ask", "paid"), [(3, 8), (7, 12)])
def test_a_requoted_cover_is_priced_again_with_no_second_solve(ask, paid, monkeypatch):
    harness = KeeperHarness(lot=1, pricing="resting")
    basket, first, second = across_books(harness)
    ((_, job),), harness.jobs = harness.jobs, []
    harness.replace(first, 2, ask)
    harness.solve()
    harness.step(BASKETS, solve(job))
    harness.deliver(HoldRequest), harness.deliver(Granted)
    with monkeypatch.context() as patch:
        patch.delattr(Clearer, "_mechanism")
        harness.solve()
    harness.run()
    (matched,) = harness.matches()
    assert {fill.order: fill.price for fill in matched.match.fills} == {basket: paid, first: ask, second: 5}
    audited(harness.journal).finish()


def test_a_basket_order_that_a_requote_has_passed_does_not_trade_at_another_s_expense():
    harness = KeeperHarness(lot=1)
    ask, _ = harness.sell(4, 2, "C(A, 100)"), harness.sell(5, 2, "C(B, 50)", "carol")
    harness.run()
    bids = harness.buy(30, 1, "C(A + B, 150)"), harness.buy(10, 1, "C(A + B, 151)", "dave")
    harness.wait(1)
    harness.deliver(), harness.deliver()
    harness.replace(ask, 2, 6)
    harness.run()
    assert harness.filled(*bids) == [1, 0]
