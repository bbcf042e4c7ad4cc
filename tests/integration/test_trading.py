from datetime import date
from decimal import Decimal

import pytest

from combex.market.rejection import Rejected
from tests.support.live import EXPIRY, call, put, take, ticker


def is_trade(report):
    return report.exec_type == "trade"


async def test_a_lone_bid_and_ask_trade_halfway_and_both_sides_hear_of_it(exchange):
    alice, bob, contract = await exchange.trader(), await exchange.trader(), call(ticker(), 100)
    bid = await alice.place("buy", contract, quantity=3, price=12)
    await bob.place("sell", contract, quantity=3, price=10)

    for trader in (alice, bob):
        new, trade = await take(trader.reports(), 2)
        assert (new.sequence, new.exec_type, trade.sequence, trade.exec_type) == (1, "new", 2, "trade")
        assert (trade.last_quantity, trade.last_price, trade.order.status) == (3, 11, "filled")
    assert [report.order.order_id for report in await alice.fills()] == [bid.order_id]
    assert await alice.orders() == []


async def test_a_cancelled_order_does_not_trade(exchange):
    alice, bob, contract = await exchange.trader(), await exchange.trader(), call(ticker(), 100)
    high = await alice.place("buy", contract, quantity=1, price=12)
    low = await alice.place("buy", contract, quantity=1, price=10)
    assert (await alice.cancel(high.order_id)).status == "cancelled"
    await bob.place("sell", contract, quantity=2, price=10)

    (trade,) = await take(alice.reports(), 1, is_trade)
    assert trade.order.order_id == low.order_id
    assert [order.leaves_quantity for order in await bob.orders()] == [1]


async def test_sending_an_order_again_gives_the_first_answer(exchange):
    alice, contract = await exchange.trader(), call(ticker(), 100)
    first = await alice.place("buy", contract, quantity=1, price=5, client_order_id="same")
    await alice.cancel(client_order_id="same")

    assert await alice.place("buy", contract, quantity=1, price=5, client_order_id="same") == first
    assert await alice.orders() == []
    with pytest.raises(Rejected) as refusal:
        await alice.place("buy", contract, quantity=2, price=5, client_order_id="same")
    assert refusal.value.code == "duplicate_id"


async def test_a_basket_match_commits_in_two_books_and_reaches_downstream(exchange):
    buyer, seller, downstream = await exchange.trader(), await exchange.trader(), await exchange.downstream()
    a, m = ticker(), ticker()
    standard = await seller.place("sell", call(a, 250), quantity=1, price=5)
    await buyer.place("buy", call(f"{a} + 2 {m}", 300), quantity=1, price=110)
    await buyer.place("buy", call(f"{a} + {m}", 300), quantity=1, price=70)
    await seller.place("sell", call(f"{a} + 3 {m}", 300), quantity=1, price=160)

    fills = await take(downstream.fills(), 4, lambda fill: a in fill.contract.underlyings)
    assert {(fill.match_id, fill.fill_count, fill.quantity) for fill in fills} == {(fills[0].match_id, 4, 1)}
    assert standard.order_id in {fill.order_id for fill in fills}
    assert {report.book for report in await take(seller.reports(), 2, is_trade)} == {a, "baskets"}
    (trade,) = await take(buyer.tape(after=0), 1, lambda trade: a in trade.underlyings)
    assert (trade.surplus, trade.offset) == (15, 0)


async def test_quotes_reach_a_subscriber_who_came_late_and_then_follow_the_book(exchange):
    maker, observer, name = await exchange.trader(), await exchange.downstream(), f"{ticker()}.B"
    await maker.place("sell", call(name, 100), quantity=1, price=5)
    far = await maker.place("sell", call(name, 110), quantity=1, price=9)
    updates = observer.quotes(name, date.fromisoformat(EXPIRY))

    first = await anext(updates)
    assert [(series.listed_ask, series.ask, series.bid) for series in first.quotes] == [
        (5, 5, None),
        (9, 5, None),
    ]
    await maker.cancel(far.order_id)
    (second,) = await take(updates, 1, lambda update: len(update.quotes) == 1)
    assert second.sequence > first.sequence


async def test_a_quote_for_an_unlisted_strike_can_be_traded(exchange):
    maker, taker, name = await exchange.trader(), await exchange.trader(), ticker()
    await maker.place("sell", put(name, 100), quantity=5, price=2)
    await maker.place("sell", put(name, 120), quantity=5, price=10)

    quote = await taker.quote(put(name, 110), size=2)
    assert (quote.bid, quote.ask) == (None, 6)
    await taker.place("buy", quote.contract, quantity=2, price=quote.ask)
    (trade,) = await take(taker.reports(), 1, is_trade)
    assert (trade.last_quantity, trade.last_price) == (2, 6)


async def test_a_quote_for_a_basket_can_be_traded_against_standard_options(exchange):
    maker, taker, a, b = await exchange.trader(), await exchange.trader(), ticker(), ticker()
    await maker.place("sell", call(a, 100), quantity=2, price=3)
    await maker.place("sell", call(b, 50), quantity=1, price=4)

    quote = await taker.quote(call(f"2 {a} + {b}", 250))
    assert quote.ask == pytest.approx(Decimal(10), abs=Decimal("0.001"))
    await taker.place("buy", quote.contract, quantity=1, price=quote.ask)
    (trade,) = await take(taker.reports(), 1, is_trade)
    assert trade.last_quantity == 1


async def test_reports_can_be_read_again_from_any_sequence_number(exchange):
    alice, bob, name = await exchange.trader(), await exchange.trader(), ticker()
    for strike in range(1, 13):
        await alice.place("sell", call(name, strike), quantity=1, price=5)
        await bob.place("sell", call(name, strike), quantity=1, price=5)
    await take(alice.reports(), 12)

    for after in range(12):
        reports = await take(alice.reports(after), 12 - after)
        assert [(r.sequence, r.order.contract.strike) for r in reports] == [
            (n, n) for n in range(after + 1, 13)
        ]
