"""The custodian, when messages come late and rules change under it."""

from decimal import Decimal

from msgspec.structs import replace

from combex import Code
from combex.book.commands import Transfer
from combex.book.margin_messages import Recall, Recalled, Roster
from combex.book.names import COLLATERAL
from combex.book.rules import MarginRules
from tests.book.harness import audited
from tests.book.margin.harness import MarginHarness


def test_an_answer_from_before_a_shortfall_frees_nothing_however_late_it_comes():
    venue = MarginHarness({"A": 200})
    venue.deposit("alice", 1000)
    venue.deposit("bob", 150)
    venue.trade(5, contract="C(A, 100)")
    ticket = venue.send(COLLATERAL, Transfer("bob", Decimal(-50), "out"))
    venue.deliver(Recall)
    venue.rules = replace(venue.rules, margin=MarginRules(True, {"A": Decimal(300)}))
    venue.restart("A")
    venue.deliver(Roster)
    venue.deliver(Recalled)
    venue.run(1)
    assert venue.answers[ticket].code is Code.INSUFFICIENT_COLLATERAL
    assert venue.short() == ["bob"]


def test_nothing_is_withdrawn_before_books_tell_what_was_traded_while_margin_was_off():
    venue = MarginHarness()
    venue.deposit("bob", 100)
    venue.restart_under(enabled=False)
    venue.trade(5, contract="P(A, 100)")
    venue.restart_under()
    ticket = venue.send(COLLATERAL, Transfer("bob", Decimal(-100), "out"))
    venue.run()
    assert "has 5 free" in venue.answers[ticket].reason
    audited(venue.journal).finish()


def test_a_custodian_that_alone_had_margin_off_asks_the_books_again():
    venue = MarginHarness()
    venue.deposit("bob", 100)
    for enabled in (False, True):
        venue.rules = replace(venue.rules, margin=MarginRules(enabled))
        venue.restart(COLLATERAL)
        venue.run()
    venue.run(1)
    assert venue.withdraw("bob", 100).amount == -100
