import itertools
import random
from decimal import Decimal

import pytest
from msgspec.structs import replace

from combex import Code, Rejected, TwoSidedQuote
from combex.audit.discrepancy import Discrepancy
from combex.book.commands import MassCancel, SetHalted
from combex.book.orders.band import BandCheck
from combex.book.state import account
from combex.book.state.events import Quoted
from combex.book.state.snapshot import Snapshot, restore, take_snapshot
from combex.protocol.codec import decode, encode_internal
from combex.protocol.requests import MassQuote
from combex_services.gateway.quoting import QuoteReader
from tests.book.harness import CALL, EXPIRY, KeeperHarness, audited

PUT = "P(A, 100)"
BAND = {"share": "0.5", "minimum": "1"}


class Maker:
    def __init__(self, harness, name="maker", underlying="A"):
        self._harness, self._name, self._underlying = harness, name, underlying
        self._sequences = itertools.count(1)

    def command(self, *quotes, sequence=None, **options):
        """Each quote is a contract, a bid, an ask and perhaps a size."""
        sides = [
            TwoSidedQuote.of(f"{contract[:-1]}, {EXPIRY})", bid=bid, ask=ask, size=size[0] if size else 5)
            for contract, bid, ask, *size in quotes
        ]
        request = MassQuote(self._underlying, EXPIRY, sequence or next(self._sequences), sides, **options)
        return QuoteReader(self._harness.rules).to_command(request, self._name)

    def quote(self, *quotes, **options):
        return self._harness.ask(*self.command(*quotes, **options))

    def refusal(self, *quotes, **options):
        with pytest.raises(Rejected) as raised:
            self.quote(*quotes, **options)
        return raised.value.code, raised.value.field

    def prices(self, book="A"):
        return sorted(order.price for order in self._harness.book(book).accounts[self._name].open.values())


def market(**rules):
    harness = KeeperHarness(lot="1", tick="0.01", pricing="resting", **rules)
    return harness, Maker(harness)


def test_a_chain_moves_through_its_own_prices_and_what_is_left_out_is_pulled():
    harness, maker = market()
    maker.quote((CALL, 6, 7), (PUT, 1, 2), ("P(A, 110)", 3, 4))
    assert maker.quote((CALL, 8, 9), (PUT, 1, 2, 0), ("P(A, 110)", None, 4)).count == 3
    harness.run()
    assert (maker.prices(), harness.matches()) == ([4, 8, 9], [])
    audited(harness.journal)


@pytest.mark.parametrize(
    ("requotes", "buyer"),
    [([(6, 5)], "maker"), ([(6, 4)], "maker"), ([(6, 6)], "alice"), ([(5, 5), (6, 5)], "alice")],
)
def test_only_a_quote_that_stays_or_shrinks_keeps_its_priority(requotes, buyer):
    harness, maker = market()
    maker.quote((CALL, 6, 7))
    harness.buy(6)
    for bid, size in requotes:
        maker.quote((CALL, bid, 8, size))
    harness.run()
    harness.sell(6)
    harness.run()
    assert {order.account for order in harness.matches()[0].orders} == {buyer, "bob"}


def test_a_retry_does_not_refill_a_quote_and_the_next_mass_quote_does():
    harness, maker = market()
    first = maker.quote((CALL, None, 7), sequence=5)
    harness.buy(7, 3)
    harness.run()
    harness.restart("A")
    assert maker.quote((CALL, None, 7), sequence=5) == first
    assert [order.leaves_quantity for order in harness.book().orders.values()] == [2]
    maker.quote((CALL, None, 7), sequence=6)
    (ask,) = harness.book().orders.values()
    assert (ask.quantity, ask.cumulative_quantity, ask.leaves_quantity) == (8, 3, 5)


def test_a_halt_takes_only_pulls_and_its_refusal_outlasts_it():
    harness, maker = market()
    maker.quote((CALL, 6, 7))
    harness.ask("A", SetHalted(True))
    maker.quote((CALL, 6, None))
    assert maker.refusal((CALL, 5, None), sequence=9) == (Code.HALTED, "underlying")
    harness.ask("A", SetHalted(False))
    assert maker.refusal((CALL, 5, None), sequence=9) == (Code.HALTED, "underlying")
    assert maker.prices() == [6]


@pytest.mark.parametrize(
    ("bad", "code", "field"),
    [
        ((PUT, 2, 2), Code.SELF_CROSS, "quotes[1].bid"),
        (("P(A, 90)", 3, None), Code.SELF_CROSS, "quotes[1].bid"),
        ((PUT, 1, "2.001"), Code.INVALID_VALUE, "quotes[1].ask"),
        ((PUT, 0, 2), Code.NOT_POSITIVE, "quotes[1].bid"),
        ((PUT, 1, 2, "0.5"), Code.OFF_LOT, "quotes[1].bid_size"),
        ((PUT, 1, 2, -1), Code.NOT_POSITIVE, "quotes[1].bid_size"),
        ((PUT, None, 2, 101), Code.OVER_LIMIT, "quotes[1].ask_size"),
        ((PUT, 1, 2, None), Code.MISSING_FIELD, "quotes[1].bid_size"),
        ((PUT, 16, None), Code.OVER_LIMIT, "quotes[1].bid"),
        (("P(A, 50)", 1, 2), Code.OVER_LIMIT, "quotes"),
        ((CALL, 1, 2), Code.INVALID_VALUE, "quotes[1].contract"),
        (("P(2 A, 100)", 1, 2), Code.INVALID_VALUE, "quotes[1].contract"),
        (("P(A, x)", 1, 2), Code.NOT_A_NUMBER, "quotes[1].contract"),
    ],
)
def test_one_bad_quote_is_named_and_nothing_changes(bad, code, field):
    harness, maker = market(band=BAND, limits={"order_quantity": "100", "open_orders": 4})
    harness.sell(10, 9, PUT), harness.sell(3, 1, "P(A, 90)", "maker")
    maker.quote((CALL, 6, 7))
    assert maker.refusal((CALL, 8, 9), bad) == (code, field)
    assert maker.prices() == [3, 6, 7]


def test_a_quote_may_back_away_even_outside_the_band():
    harness, maker = market(band=BAND, single={"clearing": "manual"})
    maker.quote((CALL, 10, None))
    harness.sell(6, 50)
    maker.quote((CALL, "9.5", None))
    assert maker.refusal((CALL, "9.6", None)) == (Code.OVER_LIMIT, "quotes[0].bid")


def test_an_order_may_not_cross_a_quote_or_replace_one():
    harness, maker = market()
    maker.quote((CALL, 6, 9))
    maker.quote((CALL, 6, 7))
    bid, _ = sorted(harness.book().orders)
    with pytest.raises(Rejected, match="crosses your own"):
        harness.buy(7, account="maker")
    with pytest.raises(Rejected, match="is a quote"):
        harness.replace(bid, 1, 5)
    assert harness.cancel(bid).order.status == "cancelled"


def test_quotes_go_on_cancel_all_on_silence_and_at_expiry():
    harness, maker = market()
    maker.quote((CALL, 6, 7))
    assert harness.ask("A", MassCancel("maker")).count == 2
    maker.quote((CALL, 6, 7))
    for bid in (6, 5):  # A requote counts as a heartbeat.
        maker.quote((CALL, bid, 7), cancel_on_disconnect=True)
        harness.run(9)
    assert maker.prices() == [5, 7]
    harness.run(2)
    assert maker.prices() == []
    maker.quote((CALL, 6, 7))
    harness.run(200 * 86_400)
    assert (maker.prices(), maker.refusal((CALL, 6, 7))) == ([], (Code.EXPIRED, "expiry"))


def test_a_post_only_quote_that_moves_into_the_market_is_pulled():
    harness, maker = market()
    harness.sell(7)
    for bid in (6, 7):
        maker.quote((CALL, bid, 9), post_only=True)
        harness.run()
    assert (maker.prices(), harness.matches()) == ([9], [])
    audited(harness.journal)


def test_each_basket_is_a_market_of_its_own():
    harness, _ = market()
    total, spread = Maker(harness, underlying="b + a"), Maker(harness, underlying="A - B")
    total.quote(("C(A + B, 100)", 6, 7)), spread.quote(("C(A - B, 1)", 1, 2))
    total.quote()
    assert spread.prices("baskets") == [1, 2]


def test_a_mass_quote_waits_for_a_hold_on_a_quote_that_it_changes():
    harness, maker = market()
    maker.quote((CALL, None, 4))
    harness.sell(5, 2, "C(B, 50)")
    harness.run()
    harness.buy(12, 2, "C(A + B, 150)")
    harness.wait(1), harness.deliver(), harness.deliver(), harness.solve(), harness.deliver()
    assert harness.book().held
    ticket = harness.send(*maker.command((CALL, None, 40)))
    assert (ticket in harness.answers, maker.prices()) == (False, [4])
    harness.run()
    assert (harness.answers[ticket].count, maker.prices(), len(harness.matches())) == (1, [40], 1)
    audited(harness.journal)


def test_random_quoting_replays_restores_and_audits_within_bounded_memory(monkeypatch):
    monkeypatch.setattr(account, "REMEMBERED_IDS", 7)
    harness, maker = market()
    chance, rival = random.Random(1), Maker(harness, "rival")
    for _ in range(60):
        bids = {strike: 120 - strike + chance.randrange(3) for strike in chance.sample(range(100, 104), 3)}
        quotes = [(f"C(A, {k})", bid, bid + 2, chance.randrange(4)) for k, bid in bids.items()]
        chance.choice([maker, rival]).quote(*quotes)
        harness.run()
        harness.checkpoint("A")
    snapshot = take_snapshot(harness.book())
    assert take_snapshot(restore(decode(encode_internal(snapshot), Snapshot))) == snapshot
    assert [(len(each.entered), len(each.closed)) for each in snapshot.accounts] == [(0, 7), (0, 7)]
    assert len(harness.matches()) > 5
    assert audited(harness.journal).finish().state_hashes == 60


@pytest.mark.parametrize(
    ("forge", "complaint"),
    [
        (lambda e: replace(e, stamp=replace(e.stamp, sequence=1)), "undoes a later one"),
        (lambda e: replace(e, account="rival"), "no open quote of this account"),
        (lambda e: replace(e, changes=e.changes[:1]), "crosses its own account"),
        (lambda e: replace(e, changes=[(*e.changes[1][:2], Decimal(0))]), "no price or no size"),
    ],
)
def test_the_audit_finds_a_forged_requote(forge, complaint):
    harness, maker = market()
    maker.quote((CALL, 6, 7)), maker.quote((CALL, 8, 9))
    events = harness.journal[-1].events
    events[:] = [forge(event) if isinstance(event, Quoted) else event for event in events]
    with pytest.raises(Discrepancy, match=complaint):
        audited(harness.journal)


@pytest.mark.parametrize("offset", ["free", "zero"])
def test_the_quick_band_check_passes_nothing_that_the_full_one_refuses(offset, monkeypatch):
    def outcomes():
        harness, _ = market(band=BAND, offset=offset, rate="0.04", single={"clearing": "manual"})
        chance, refused = random.Random(2), []
        for number in range(400):
            contract = f"{chance.choice('CP')}({chance.choice([1, 1, 2])} A, {chance.randrange(90, 110)})"
            act = chance.choice([harness.buy, harness.sell])
            try:
                act(chance.randrange(1, 30), chance.randrange(1, 4), contract, f"t{number}")
            except Rejected:
                refused.append(number)
            if number % 20 == 0:
                harness.ask("A", MassCancel())
        return refused

    quick = outcomes()
    monkeypatch.setattr(BandCheck, "_is_clear", lambda *_: False)
    assert quick == outcomes()
    assert len(quick) > 20


def test_a_book_forgets_the_quotes_of_an_expiry_a_week_after_it():
    harness = KeeperHarness()
    Maker(harness).quote((CALL, 4, 5))
    known = harness.book().accounts["maker"]
    harness.wait(harness.rules.closes_at(EXPIRY) - harness.now + 1)
    assert (len(known.stamps), len(known.closed)) == (1, 2)

    harness.wait(7 * 86_400)
    harness.step("A")
    assert (known.stamps, known.closed) == ({}, {})
    assert take_snapshot(harness.replayed("A")) == take_snapshot(harness.book())
