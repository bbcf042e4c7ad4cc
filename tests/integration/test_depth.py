import json

from combex import NewOrder
from combex_services.runtime.names import Service
from tests.support.expect import closing, refusal
from tests.support.live import EXPIRY, call, command, eventually, take, ticker


def ladder(levels):
    return [(level.price, level.quantity, level.orders) for level in levels]


def trades(market):
    return {s.contract.id: (s.last.price, s.last.quantity, s.volume) for s in market.series if s.last}


async def test_depth_sums_the_ten_best_prices_and_follows_the_book_until_it_is_empty(exchange):
    maker, name = await exchange.trader(), ticker()
    orders = [("buy", 2, price) for price in range(1, 13)] + [
        ("buy", 3, 12),
        ("sell", 1, 21),
        ("sell", 4, 20),
    ]
    await maker.batch([NewOrder.of(side, call(name, 100), quantity=q, price=p) for side, q, p in orders])
    updates = maker.depth(name)
    (series,) = (await anext(updates)).series
    assert ladder(series.bids) == [(12, 5, 2), *((price, 2, 1) for price in range(11, 2, -1))]
    assert (ladder(series.asks), series.last, series.volume) == ([(20, 4, 1), (21, 1, 1)], None, 0)

    login = ("--url", exchange.url, "--credentials", exchange.account())
    shown = (await command("watch", "depth", name, "--count", 1, *login)).out.splitlines()
    assert shown[2].split()[3:] == ["5", "12", "20", "4", "-", "0"]
    assert shown[3].split()[:4] == ["2", "11", "21", "1"]

    await maker.cancel_all()
    await take(updates, 1, lambda market: not market.series)
    assert (await refusal(maker.latest_depth("A.>", EXPIRY))).field == "book"


async def test_last_and_volume_of_options_and_baskets_outlast_a_trim_and_a_restart(own_exchange):
    rules = (
        'lot = 1\npricing = "resting"\n[baskets]\nclearing = "continuous"\n[baskets.names]\nPAIR = "A + B"'
    )
    async with own_exchange(rules=rules) as exchange:
        maker, taker, listener = await exchange.trader(), await exchange.trader(), await exchange.raw()
        await maker.place("sell", call("A", 100), quantity=9, price=3)
        await maker.place("sell", call("B", 50), quantity=2, price=4)
        for contract, quantity, price in [(call("A", 100), 3, 3), (call("PAIR", 150), 2, 7)]:
            order = await taker.place("buy", contract, quantity=quantity, price=price)
            assert (await closing(taker, order)).order.status == "filled"
        expected = {
            "A": {call("A", 100): (3, 2, 5)},
            "B": {call("B", 50): (4, 2, 2)},  # It has no order left.
            "PAIR": {call("A + B", 150): (7, 2, 2)},
        }
        await take(taker.depth("A"), 1, lambda market: trades(market) == expected["A"])
        before = await taker.latest_depth("B", EXPIRY)

        async def trim():
            done = await command("admin", "trim", "--keep-days", 0, "--data", exchange.folder.path)
            return done.status == 0 and "Removed 0 " not in done.out

        await eventually(trim)
        await exchange.services.stop("quote-publisher-1")
        published = await listener.subscribe("combex.depth.B.*")
        await listener.flush()
        await exchange.services.start([Service.QUOTE_PUBLISHER])
        assert {name: trades(await taker.latest_depth(name, EXPIRY)) for name in expected} == expected
        assert ladder((await taker.latest_depth("A", EXPIRY)).series[0].asks) == [(3, 4, 1)]
        first = json.loads((await published.next_msg(10)).data)
        assert (first["series"][0]["volume"], first["sequence"] > before.sequence) == ("2", True)
