"""A gateway's requests that are lost, repeated or late, and batches that move orders past each other."""

from decimal import Decimal

from combex.book.answers import Accepted, CancelledAll, Resend
from combex.book.commands import MassCancel, PlaceOrder, ReplaceOrder, Request, SetHalted, SubmitOrders
from combex.book.messages import HoldRequest
from combex.book.state.snapshot import restore, take_snapshot
from combex.market.contract import Contract
from combex.market.order import Side
from tests.book.harness import CALL, EXPIRY, KeeperHarness, across_books, audited

ONE = Decimal(1)


def place(name, account="alice"):
    return SubmitOrders(account, [PlaceOrder(name, Contract.parse(CALL, EXPIRY), Side.BUY, ONE, ONE)])


def pipeline(*commands):
    """Tickets start at 101, clear of the harness's own."""
    return [Request("gateway", 101 + i, each, i and 100 + i) for i, each in enumerate(commands)]


def open_ids(harness):
    return [order.client_order_id for order in harness.book().orders.values()]


def moves(*changes):
    items = [ReplaceOrder(f"m{i}", name, ONE, Decimal(price)) for i, (name, price) in enumerate(changes)]
    return SubmitOrders("alice", items)


def codes(answer):
    return [None if isinstance(result, Accepted) else result.code for result in answer.results]


def test_a_request_that_comes_before_its_turn_is_asked_for_again():
    harness = KeeperHarness()
    cancel, order = pipeline(MassCancel("alice"), place("new"))
    harness.step("A", order)
    assert (harness.answers[order.ticket], open_ids(harness)) == (Resend(), [])
    harness.step("A", cancel, order)
    assert open_ids(harness) == ["new"]


def test_the_next_keeper_gives_the_first_answers_and_obeys_nothing_twice():
    harness = KeeperHarness()
    requests = pipeline(place("old"), MassCancel("alice"), place("new"))
    harness.step("A", *requests)
    first, harness.answers = harness.answers, {}
    harness.restart("A")
    harness.step("A", *requests)
    assert (harness.answers, open_ids(harness)) == (first, ["new"])
    assert first[102] == CancelledAll(1)


def test_a_request_that_its_gateway_gave_up_is_not_obeyed_after_a_later_one():
    harness = KeeperHarness()
    harness.step("A", Request("gateway", 102, place("new"), 0))
    harness.restart("A")
    harness.step("A", Request("gateway", 101, MassCancel("alice"), 0))
    assert (harness.answers[101].code, open_ids(harness)) == ("unavailable", ["new"])


def test_requests_that_waited_for_a_hold_when_their_keeper_died_are_carried_out_by_the_next():
    harness = KeeperHarness()
    _, held, _ = across_books(harness)
    harness.solve()
    harness.deliver(HoldRequest)
    shrink = SubmitOrders("bob", [ReplaceOrder("shrink", held, ONE, Decimal(4))])
    waiting, behind, others = pipeline(shrink, place("behind", "bob"), place("other"))
    harness.step("A", waiting, behind, others)
    assert behind.ticket not in harness.answers
    assert others.ticket in harness.answers
    harness.restart("A")
    harness.step("A", waiting, behind)
    harness.run(1)
    assert codes(harness.answers[behind.ticket]) == [None]


def test_a_copy_through_another_gateway_is_known_by_its_request_id():
    harness = KeeperHarness()
    cancel, halt = MassCancel("alice", request_id="c"), SetHalted(True, "h")
    harness.buy(1)
    for command in (cancel, halt, SetHalted(False, "h"), place("new")):
        harness.ask("A", command)
    harness.restart("A")
    assert harness.ask("A", cancel) == CancelledAll(1)
    assert not harness.ask("A", halt).halted
    assert open_ids(harness) == ["new"]
    assert restore(take_snapshot(harness.book())).receipts == harness.book().receipts


def test_self_crossing_is_judged_on_the_state_after_a_batch():
    harness = KeeperHarness()
    bid, ask = harness.buy(6), harness.sell("6.1", account="alice")
    assert codes(harness.ask("A", moves((bid, 7), (bid, "7.05"), (ask, "7.1")))) == [None] * 3
    assert [harness.order(name).price for name in (bid, ask)] == [Decimal("7.05"), Decimal("7.1")]
    audited(harness.journal).finish()


def test_an_item_that_still_crosses_after_its_batch_is_refused_alone():
    harness = KeeperHarness()
    bid, ask = harness.buy(6), harness.sell("6.1", account="alice")
    assert codes(harness.ask("A", moves((bid, 8), (ask, "7.1")))) == ["self_cross", None]


def test_orders_that_only_travelled_together_are_judged_one_by_one():
    harness = KeeperHarness()
    bid, ask = harness.buy(6), harness.sell("6.1", account="alice")
    joined = SubmitOrders("alice", moves((bid, 7), (ask, "7.1")).items, separately=True)
    assert codes(harness.ask("A", joined)) == ["self_cross", None]
