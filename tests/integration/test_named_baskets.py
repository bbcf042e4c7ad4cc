"""Named baskets through the services, the clients and the console."""

import asyncio

import aiohttp
import pytest

from combex import NewOrder
from tests.services.console.serving import next_event, running_console
from tests.support.expect import closing, refusal
from tests.support.live import EXPIRY, call, command, put, take

RULES = 'lot = 1\n[baskets]\nclearing = "continuous"\n[baskets.names]\n'
PAIR = RULES + 'PAIR = "2 A + B"'


async def test_a_name_is_traded_quoted_and_watched_as_its_assets(own_exchange):
    async with own_exchange(rules=PAIR) as exchange:
        maker, taker, operator = await exchange.trader(), await exchange.trader(), await exchange.operator()
        assert (await taker.rules()).basket_names == {"PAIR": "2 A + B"}
        await maker.place("sell", call("A", 100), quantity=2, price=3)
        await maker.place("sell", call("B", 50), quantity=1, price=4)
        await maker.place("buy", call("A + B", 250), quantity=1, price="0.01")
        await maker.place("sell", call("pair", 250), quantity=1, price=12)

        quote = await taker.quote(call("PAIR", 250))
        assert (quote.contract.id, round(quote.ask, 3)) == (call("2 A + B", 250), 10)
        async with asyncio.timeout(120):  # The solver may have to be compiled.
            async for market in taker.quotes("PAIR", EXPIRY):
                if market.quotes[0].implied:
                    break
        for (series,) in (market.quotes, (await taker.latest_quotes("pair", EXPIRY)).quotes):
            assert (series.contract, round(series.ask, 3), series.listed_ask) == (quote.contract, 10, 12)

        order = await taker.place("buy", call("PAIR", 250), quantity=1, price=11)
        filled = (await closing(taker, order)).order
        assert (filled.status, filled.contract) == ("filled", quote.contract)
        for request in (
            maker.cancel_all("PAIR"),
            operator.cancel_all(underlying="PAIR"),
            operator.halt("PAIR"),
        ):
            assert "names a basket" in str(await refusal(request))

        login = ("--url", exchange.url, "--credentials", exchange.account())
        placed = await command("order", "buy", "PAIR990619P00250000", "--quantity", 1, "--price", 1, *login)
        assert placed.out.startswith("Accepted baskets-"), placed.err
        assert "PAIR 2 A + B" in (await command("rules", *login)).out


async def test_a_new_definition_leaves_resting_orders_as_they_are(own_exchange):
    async with own_exchange(rules=PAIR) as exchange:
        maker = await exchange.trader()
        await maker.place("buy", call("PAIR", 250), quantity=1, price=1)
        (exchange.folder.path / "rules.toml").write_text(RULES + 'PAIR = "A + C"')
        for service in ("gateway", "keeper"):
            await exchange.services.stop(f"{service}-1")
            await exchange.services.start([service])
        await maker.place("buy", call("PAIR", 250), quantity=1, price=1)
        assert [o.contract.id for o in await maker.orders()] == [call("2 A + B", 250), call("A + C", 250)]


async def test_an_index_of_500_assets_is_ordered_as_a_whole_chain_traded_and_quoted(own_exchange):
    index = " + ".join(f"0.123456789 LONG_TICKER_{number:04}" for number in range(500))
    async with own_exchange(rules=f'{RULES}BIG = "{index}"') as exchange:
        maker, taker = await exchange.trader(), await exchange.trader()
        chain = [kind("BIG", strike) for strike in range(100, 141) for kind in (call, put)]
        placed = await maker.batch([NewOrder.of("sell", each, quantity=2, price=50) for each in chain])
        assert len({result.order_id for result in placed}) == 82
        assert {order.contract.id for order in await maker.orders()} == {
            c.replace("BIG", index) for c in chain
        }
        assert len((await taker.latest_quotes("BIG", EXPIRY)).quotes) == 82  # Over 1 MB, so in pages.
        order = await taker.place("buy", call("BIG", 140), quantity=1, price=51)
        assert (await closing(taker, order)).order.status == "filled"
        (trade,) = await take(taker.tape(0), 1)
        assert len(trade.underlyings) == 500
        assert (await taker.quote(call("BIG", 100))).ask == pytest.approx(50, abs=1e-3)


async def test_500_chains_cover_their_named_basket_at_its_quote_in_full(own_exchange):
    tickers = [f"STOCK_{number:03}" for number in range(500)]
    rules = f'{RULES}WIDE = "{" + ".join(tickers)}"'
    async with own_exchange(rules=f"{rules}\n[limits]\nrequests_per_second = 100000") as exchange:
        maker, taker = await exchange.trader(), await exchange.trader()
        offers = [NewOrder.of("sell", call(each, 10), quantity=1, price=2) for each in tickers]
        offers += [NewOrder.of("sell", call(each, 9), quantity=1, price=3) for each in tickers]
        await maker.batch(offers)
        wide = call("WIDE", 5000)
        average, whole = [(await taker.quote(wide, 2, in_full=each)).ask for each in (False, True)]
        assert (round(average, 1), round(whole, 1)) == (1250, 1500)  # One call on each stock covers a lot.

        order = await taker.place("buy", wide, quantity=2, price=whole)
        assert (await closing(taker, order)).order.status == "filled"
        (trade,) = await take(taker.tape(0), 1)
        assert len(trade.legs) == trade.leg_count == 1001
        for book, volumes in [("WIDE", [2]), (tickers[-1], [1, 1])]:
            assert [series.volume for series in (await taker.latest_depth(book, EXPIRY)).series] == volumes


async def test_the_console_calls_a_basket_by_its_name_and_shortens_a_long_one(own_exchange):
    async with own_exchange(rules=PAIR) as exchange, running_console(exchange) as address:
        maker, long = await exchange.trader(), "C + D + E + F + G + H + I"
        for basket in ("2 A + B", "0.5 PAIR", long):
            await maker.place("sell", call(basket, 250), quantity=1, price=12)
        async with aiohttp.ClientSession(address) as visitor:
            async with visitor.get("/events", params={"book": "baskets", "expiry": EXPIRY}) as events:
                chain = await next_event(events, "chain", lambda series: len(series) == 3)
            async with visitor.post("/quote", json={"contract": "C(pair, 250)", "expiry": EXPIRY}) as answer:
                quote = (await answer.json())["value"]
    assert {s["contract"]["basket"]: (s["contract"]["label"], s["contract"]["named"]) for s in chain} == {
        "2 A + B": ("PAIR", True),
        "A + 0.5 B": ("0.5 PAIR", False),
        long: ("C + D + E … 4 more", False),
    }
    assert (quote["contract"]["name"], quote["contract"]["weights"]) == ("C(PAIR, 250)", {"A": "2", "B": "1"})
