from decimal import Decimal

import pytest

from combex.book.commands import SetHalted, Withdraw
from combex.book.messages import Applied, Decision, Granted, HoldRequest
from combex.book.names import BASKETS
from combex.book.state.events import Held
from combex.book.state.snapshot import Snapshot, restore, take_snapshot
from combex.market.match import Fill
from combex.market.rejection import Rejected
from combex.protocol.codec import decode, encode_internal
from tests.book.exchange import Floor, across_books


@pytest.fixture
def floor():
    return Floor()


def held(floor):
    """Every book holds its part, and the basket keeper has yet to hear so."""
    orders = across_books(floor)
    floor.solve()
    floor.deliver(HoldRequest)
    return orders


def is_at_rest(floor):
    return not any(keeper.book.holds or keeper.book.undelivered for keeper in floor.keepers.values())


def test_a_basket_trades_against_standard_options_in_one_match(floor):
    orders = across_books(floor)
    floor.run()
    (matched,) = floor.matches()
    assert (floor.filled(*orders), matched.match.surplus) == ([2, 2, 2], 2 * (12 - 4 - 5))
    assert is_at_rest(floor)


def test_a_slow_basket_auction_does_not_stop_a_single_book(floor):
    _, ask, _ = across_books(floor)
    slow = floor.jobs.pop()
    floor.buy(6, 2)
    floor.solve()
    assert floor.filled(ask) == [2]
    floor.jobs.append(slow)
    floor.run()
    assert (len(floor.matches()), is_at_rest(floor)) == (1, True)


def test_what_is_left_after_a_shrink_is_solved_again_under_its_holds(floor):
    orders = across_books(floor)
    floor.replace(orders[1], 1, 4)
    floor.run()
    assert (floor.filled(*orders), floor.matches()[0].only_held) == ([1, 1, 1], True)


def test_held_quantity_is_out_of_its_own_books_auctions_until_it_is_released(floor):
    _, ask, _ = held(floor)
    bid = floor.buy(6, 2)
    floor.solve()
    assert floor.filled(ask) == [0]
    with pytest.raises(Rejected, match="being decided"):
        floor.replace(ask, 1, 4)
    floor.restart(BASKETS)
    floor.run()
    assert floor.filled(bid, ask) == [2, 2]


@pytest.mark.parametrize("commits", [True, False])
def test_a_cancel_of_held_quantity_is_answered_after_the_decision(floor, commits):
    _, ask, _ = held(floor)
    ticket = floor.send("A", Withdraw("bob", ask))
    assert (ticket in floor.answers, floor.order(ask).status) == (False, "pending_cancel")
    if not commits:
        floor.restart(BASKETS)
    floor.run()
    answer = floor.answers[ticket]
    assert answer.code == "order_closed" if commits else answer.order.status == "cancelled"


def test_a_hold_outlasts_any_silence_and_a_restart(floor):
    orders = held(floor)
    floor.deliver(Granted)
    floor.restart("A")
    for _ in range(3):
        floor.letters.clear()
        floor.wait(3600)
    assert floor.book("A").held == {orders[1]: 2}
    floor.restart(BASKETS)
    floor.run(1)
    assert (floor.filled(*orders), is_at_rest(floor)) == ([2, 2, 2], True)


def test_a_silent_book_makes_the_others_let_go(floor):
    orders = across_books(floor)
    floor.solve()
    floor.letters = [(book, letter) for book, letter in floor.letters if book != "B"]
    floor.run()
    floor.cancel(orders[0])
    floor.run(2)
    assert (floor.matches(), is_at_rest(floor), floor.order(orders[0]).status) == ([], True, "cancelled")


def test_every_letter_may_come_again_after_the_match(floor):
    basket, *asks = across_books(floor)
    floor.solve()
    letters = []
    for kind in (HoldRequest, Granted, Decision, Applied):
        letters += floor.letters
        floor.deliver(kind)
    more = floor.sell(4, 2)
    floor.letters += letters
    floor.run(1)
    assert (floor.filled(basket, *asks, more), is_at_rest(floor)) == ([2, 2, 2, 0], True)


def test_a_deposed_keeper_does_not_take_its_successors_hold_for_its_own(floor):
    _, ask, _ = across_books(floor)
    number = floor.book().sequence + 1
    decision = Decision("A", number, "baskets-m9", (Fill(ask, Decimal(2), Decimal(4)),))
    turn = floor.keepers["A"].step([HoldRequest("baskets-1-1", 0, {}), decision], floor.now)
    assert [type(event) for event in turn.events] == [Held]


def test_a_halted_book_grants_nothing(floor):
    across_books(floor)
    floor.ask("B", SetHalted(True))
    floor.run()
    floor.run(1)
    assert (floor.matches(), is_at_rest(floor)) == ([], True)


def test_a_snapshot_from_any_moment_and_the_rest_of_the_journal_give_the_live_book(floor):
    spare = floor.buy(1, 5)
    floor.replace(spare, 4, 1)
    floor.buy(1)
    floor.replace(spare, 6, 1)
    _, ask, _ = held(floor)
    floor.cancel(ask)
    floor.run()
    floor.ask("A", SetHalted(True))
    whole = floor.journal
    for name in floor.keepers:
        digests = set()
        for cut in range(len(whole) + 1):
            floor.journal = whole[:cut]
            snapshot = decode(encode_internal(take_snapshot(floor.replayed(name))), Snapshot)
            digests.add(snapshot.digest())
            book = restore(snapshot)
            for entry in whole[cut:]:
                if entry.book == name:
                    book.replay(entry)
            assert take_snapshot(book).digest() == take_snapshot(floor.book(name)).digest()
        assert len(digests) == 1 + sum(entry.book == name and bool(entry.events) for entry in whole)
