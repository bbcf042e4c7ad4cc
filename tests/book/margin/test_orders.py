from decimal import Decimal

import pytest

from combex import Accepted, Code, Contract, Rejected, Side
from combex.book.commands import CancelOrder, PlaceOrder, QuoteTerms, SetQuotes, SubmitOrders
from combex.book.margin import desk
from combex.book.margin_messages import Draw, DrawAnswered, Recall
from combex.book.names import COLLATERAL
from combex.book.state.margin_events import Pledged
from tests.book.harness import EXPIRY, audited
from tests.book.margin.harness import MarginHarness

PUT, OTHER_PUT = "P(A, 100)", "P(B, 50)"


@pytest.fixture
def venue():
    harness = MarginHarness()
    harness.deposit("alice", 1000)
    yield harness
    audited(harness.journal).finish()


def refusal(action, *arguments, **more):
    with pytest.raises(Rejected) as caught:
        action(*arguments, **more)
    assert caught.value.code is Code.INSUFFICIENT_COLLATERAL
    return caught.value.reason


def put(number, price=5, name=PUT, side=Side.SELL):
    return PlaceOrder(f"n{number}", Contract.parse(name, EXPIRY), side, Decimal(1), Decimal(price))


def quotes(sequence, *series):
    terms = [QuoteTerms(Contract.parse(name, EXPIRY), *map(Decimal, rest)) for name, *rest in series]
    return SetQuotes("bob", "A", EXPIRY, sequence, 0, terms)


def test_a_written_put_needs_its_strike_less_its_premium(venue):
    venue.deposit("bob", "94.99")
    assert "lack 0.01 " in refusal(venue.sell, 5, 1, PUT)
    venue.deposit("bob", "0.01")
    venue.trade(5)
    found = venue.collateral("bob")
    assert (found.balance, found.positions_require, found.orders_require, found.free) == (100, 100, 0, 0)


def test_an_uncovered_call_is_refused_whatever_the_balance(venue):
    assert "A has no price cap" in refusal(venue.sell, 5, 1, "C(A, 100)", "alice")


def test_a_spread_gets_spread_margin_and_its_hedge_can_not_be_sold(venue):
    venue.deposit("bob", 6)
    venue.trade(4, 1, "C(A, 100) - C(A, 110)")
    assert venue.collateral("bob").positions_require == 10
    assert "without limit" in refusal(venue.sell, 1, 1, "C(A, 110)")


def test_a_replacement_is_checked_in_place_of_its_order(venue):
    venue.deposit("bob", 192)
    order = venue.sell(5, 1, PUT)
    venue.replace(order, 2, 4)
    assert "lack 2 " in refusal(venue.replace, order, 2, 3)
    assert venue.order(order).price == 4


def test_a_mass_quote_is_taken_or_refused_whole(venue):
    venue.deposit("bob", 200)
    venue.ask("A", quotes(1, (PUT, 4, 1, 5, 1), ("P(A, 90)", 1, 1, 2, 1)))
    assert "lack 78 " in refusal(venue.ask, "A", quotes(2, (PUT, 4, 1, 5, 2), ("P(A, 90)", 1, 1, 2, 1)))
    assert venue.collateral("bob").orders_require == 95 + 88
    venue.ask("A", quotes(3, (PUT, 4, 1, 5, 2)))
    assert venue.collateral("bob").orders_require == 190


def test_what_one_book_has_to_spare_serves_another(venue):
    venue.deposit("bob", 140)
    first = venue.sell(5, 1, PUT)
    venue.sell(5, 1, OTHER_PUT)
    assert "lack 45 " in refusal(venue.sell, 5, 1, "P(A + B, 50)")
    venue.cancel(first)
    venue.sell(5, 2, "P(A + B, 50)")
    assert venue.collateral("bob").free == 5


def test_gains_in_one_book_serve_another_and_can_be_withdrawn(venue):
    venue.deposit("bob", 1000)
    venue.deposit("carol", 5)
    venue.trade(5, buyer="carol")
    venue.trade(60, seller="carol")
    venue.sell(5, 1, OTHER_PUT, "carol")
    assert "has 15 free, and lacks 1" in refusal(venue.withdraw, "carol", 16)
    venue.withdraw("carol", 15)
    assert (venue.collateral("carol").deposits, venue.collateral("carol").balance) == (-10, 45)


def test_of_two_books_that_want_the_same_collateral_one_gets_it(venue):
    venue.deposit("bob", 100)
    tickets = [
        venue.send("A", SubmitOrders("bob", [put(1)])),
        venue.send("B", SubmitOrders("bob", [put(2, name=OTHER_PUT)])),
    ]
    venue.run()
    first, second = (venue.answers[ticket].results[0] for ticket in tickets)
    assert isinstance(first, Accepted)
    assert "lack 40 " in second.reason


def test_the_usual_order_sends_no_message(venue):
    venue.buy(1, 1, PUT)
    venue.run()
    ticket = venue.send("A", SubmitOrders("alice", [put(1, 2, side=Side.BUY)]))
    assert isinstance(venue.answers[ticket].results[0], Accepted)
    assert not venue.messages


def test_a_first_order_in_a_book_costs_one_more_write(venue):
    written = len(venue.journal)
    venue.buy(1, 1, PUT)
    assert [entry.book for entry in venue.journal[written:]] == [COLLATERAL, "A"]


def test_a_batch_is_taken_as_far_as_the_balance_goes_with_few_draws(venue):
    venue.deposit("bob", 95 * 150)
    results = venue.ask("A", SubmitOrders("bob", [put(n) for n in range(200)])).results
    assert [isinstance(result, Accepted) for result in results] == [True] * 150 + [False] * 50
    assert len(venue.events(Pledged)) < 20


def test_one_request_can_not_hold_up_the_keeper_with_exact_checks(venue, monkeypatch):
    monkeypatch.setattr(desk, "_MOST_WEIGHED", 100)
    venue.deposit("bob", 95 * 10)
    results = venue.ask("A", SubmitOrders("bob", [put(n) for n in range(40)])).results
    assert (results[-1].code, results[-1].retryable) == (Code.BUSY, True)


def test_a_cancel_stays_behind_an_order_that_waits_for_collateral(venue):
    venue.deposit("bob", 100)
    venue.send("A", SubmitOrders("bob", [put(1)]))
    ticket = venue.send("A", CancelOrder("bob", client_order_id="n1"))
    venue.run()
    assert venue.answers[ticket].order.status == "cancelled"


def test_without_the_custodian_an_order_is_not_refused_for_good(venue):
    venue.deposit("bob", 100)
    ticket = venue.send("A", SubmitOrders("bob", [put(1)]))
    venue.wait(2)
    assert (venue.answers[ticket].code, venue.answers[ticket].retryable) == (Code.UNAVAILABLE, True)
    venue.messages.clear()
    assert isinstance(venue.ask("A", SubmitOrders("bob", [put(1)])), Accepted)


def test_a_grant_that_is_lost_can_still_be_withdrawn(venue):
    venue.deposit("bob", 100)
    venue.send("A", SubmitOrders("bob", [put(1)]))
    venue.deliver(Draw)
    venue.messages.clear()
    venue.restart("A")
    venue.restart(COLLATERAL)
    venue.withdraw("bob", 100)
    assert "lack 95 " in refusal(venue.sell, 5, 1, PUT)


def test_a_grant_that_comes_after_its_recall_is_not_used(venue):
    venue.deposit("bob", 100)
    ticket = venue.send("A", SubmitOrders("bob", [put(1)]))
    venue.deliver(Draw)
    late, venue.messages = venue.messages, []
    assert isinstance(late[0][1], DrawAnswered)
    venue.withdraw("bob", 100)
    venue.messages += late
    venue.run()
    venue.run(0.25)
    assert "lack 95 " in venue.answers[ticket].results[0].reason


def test_a_repeated_recall_does_not_make_a_refusal_final(venue):
    venue.deposit("bob", 100)
    order = venue.sell(5, 1, PUT)
    venue.send("A", SubmitOrders("bob", [put(1, 6)]))
    venue.deliver()
    (recall,) = [each for each in venue.messages if isinstance(each[1], Recall)]
    venue.run()
    venue.cancel(order)
    venue.messages.append(recall)
    assert venue.sell(5, 1, PUT)


def test_a_transfer_counts_once_however_often_it_is_sent(venue):
    for _ in range(2):
        venue.deposit("bob", 100, "wire-1")
        venue.withdraw("bob", 30, "wire-2")
        venue.restart(COLLATERAL)
    assert venue.collateral("bob").balance == 70
    with pytest.raises(Rejected, match="used for another account or amount"):
        venue.deposit("bob", 101, "wire-1")


def test_a_refused_withdrawal_stays_refused(venue):
    refusal(venue.withdraw, "bob", 30, "wire-1")
    venue.deposit("bob", 100)
    assert "final" in refusal(venue.withdraw, "bob", 30, "wire-1")


def test_settlement_pays_out_and_frees_collateral(venue):
    venue.deposit("bob", 140)
    venue.trade(5)
    venue.trade(5, contract=OTHER_PUT)
    venue.settle(A=80)
    found = venue.collateral("bob")
    assert (found.balance, found.positions_require, found.free) == (130, 50, 80)
    venue.settle(B=0)
    venue.withdraw("bob", 80)
    venue.withdraw("alice", 1060)
    assert [venue.collateral(name).balance for name in ("alice", "bob")] == [0, 0]


def test_the_amounts_that_are_shown_can_be_deposited_and_withdrawn(venue):
    spread = "C(A, 30) - C(3 A, 100)"  # Its worst loss is at 100 / 3.
    assert "lack 2.333333334 " in refusal(venue.sell, 1, 1, spread)
    venue.deposit("bob", 3)
    venue.sell(1, 1, spread)
    assert venue.collateral("bob").free == Decimal("0.666666666")
