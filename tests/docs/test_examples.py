import sqlite3
from contextlib import closing
from decimal import Decimal

from combex.protocol.endpoints import Role
from tests.support.live import EXPIRY, call, put, take, ticker
from tests.support.programs import example, next_line, outcome


async def test_the_market_maker_moves_its_chain_after_a_fill_and_leaves_no_orders_when_killed(exchange):
    credentials, taker, name = exchange.account(), await exchange.trader(), ticker()
    contract = call(name, 100)
    async with example(exchange, credentials, "market_maker.py", name, EXPIRY, 100) as maker:
        assert await next_line(maker) == "quoting 20 bids and asks"
        # At the money, Bachelier's value is 20 / sqrt(2 pi) = 7.98.
        await taker.place("buy", contract, quantity=4, price="8.23")
        assert await next_line(maker) == f"sell 4 {contract} at 8.23"
        # The forward rises by 0.5, and the call by half of that.
        await take(taker.quotes(name), 1, lambda m: Decimal("8.48") in [s.listed_ask for s in m.quotes])
    await take(taker.quotes(name), 1, lambda market: not market.quotes)


async def test_the_hedger_buys_a_portfolio_put_that_standard_puts_cover_but_only_within_budget(exchange):
    credentials, maker, a, b = exchange.account(), await exchange.trader(), ticker(), ticker()
    await maker.place("sell", put(a, 100), quantity=2, price=3)
    await maker.place("sell", put(b, 50), quantity=1, price=4)
    terms = ("hedger.py", f"2 {a} + {b}", 250, EXPIRY)

    async with example(exchange, credentials, *terms, 9) as hedger:
        status, (complaint,) = await outcome(hedger)
    assert (status, "not on offer for 9" in complaint) == (1, True)
    async with example(exchange, credentials, *terms, 11) as hedger:
        status, (bought, state) = await outcome(hedger)
    assert (status, state, round(float(bought.split()[-1]), 3)) == (0, "filled", 10)


async def test_the_spread_trader_takes_a_credit_within_its_limit_and_shows_each_leg(exchange):
    credentials, maker, name = exchange.account(), await exchange.trader(), ticker()
    low, high = call(name, 90), call(name, 100)
    await maker.place("buy", low, quantity=2, price=11)
    await maker.place("sell", high, quantity=2, price=5)
    terms = ("spread_trader.py", f"{high} - {low}", 2)

    async with example(exchange, credentials, *terms, -7) as trader:
        status, (complaint,) = await outcome(trader)
    assert (status, complaint.endswith("the ask is -6")) == (1, True)
    async with example(exchange, credentials, *terms, -6) as trader:
        lines = [f"sell 2 {low} at 11", f"buy 2 {high} at 5", "net price -6", "filled"]
        assert await outcome(trader) == (0, lines)


async def test_the_fills_consumer_stores_each_fill_once_across_a_kill(exchange, tmp_path):
    credentials, path = exchange.account(Role.DOWNSTREAM), tmp_path / "fills.db"
    alice, bob, contract = await exchange.trader(), await exchange.trader(), call(ticker(), 100)
    for price in (5, 7):
        await alice.place("buy", contract, quantity=1, price=price)
        await bob.place("sell", contract, quantity=1, price=price)
        (trade,) = await take(alice.reports(), 1, lambda report, price=price: report.last_price == price)
        async with example(exchange, credentials, "fills_to_sqlite.py", path) as consumer:
            while (line := await next_line(consumer)) != f"stored {trade.match_id}":
                assert line.startswith("stored")

    with closing(sqlite3.connect(path)) as database:
        rows = database.execute("SELECT sequence, contract, price FROM fills").fetchall()
    assert [row[0] for row in rows] == list(range(1, len(rows) + 1))
    assert [price for _, name, price in rows if name == contract] == ["5", "5", "7", "7"]


async def test_a_trader_needs_only_nats_and_json(exchange):
    credentials, seller, contract = exchange.account(), await exchange.trader(), call(ticker(), 100)
    await seller.place("sell", contract, quantity=2, price=10)
    async with example(exchange, credentials, "raw_trader.py", "buy", contract, 2, 12) as trader:
        assert await outcome(trader) == (0, ["filled 2 at 11"])
