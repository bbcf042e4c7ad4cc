"""What traders see of packages in quotes and depth."""

import json
from decimal import Decimal

from tests.integration.test_depth import ladder, trades
from tests.support.expect import closing
from tests.support.live import EXPIRY, call, command, take

RULES = """lot = 1
tick = 0.05
pricing = "resting"
[baskets]
clearing = "continuous"
names.PAIR = "A + B"
"""


async def test_packages_are_quoted_on_the_tick_rest_in_depth_and_tighten_options(own_exchange):
    async with own_exchange(rules=RULES) as exchange:
        maker, other, taker = [await exchange.trader() for _ in range(3)]
        low, high = call("X", 90), call("X", 100)
        for side, contract, quantity, price in [
            ("sell", low, 9, 14),
            ("buy", low, 1, "11.05"),
            ("buy", low, 9, 11),
            ("sell", high, 9, 5),
            ("buy", high, 9, 4),
        ]:
            await maker.place(side, contract, quantity=quantity, price=price)
        # Three cost 15 and bring 33.05, which is -6.017 each.
        credit = await taker.quote(f"{high} - {low}", 3)
        assert (credit.bid, credit.ask) == (-10, -6)
        login = ("--url", exchange.url, "--credentials", exchange.account())
        shown = await command("price", f"{low} - {high}", "--size", 3, *login)
        assert shown.out.split()[-3:] == ["3", "6", "10"]

        await other.place("buy", f"{high} - {low}", quantity=2, price=-7)
        await other.place("sell", f"{low} - {high}", quantity=3, price=7)
        depth = await taker.latest_depth("X", EXPIRY)
        (resting,) = depth.packages
        assert (resting.package.id, resting.bids, ladder(resting.asks)) == (
            f"{low} - {high}",
            [],
            [(7, 5, 2)],
        )
        quotes = (await taker.latest_quotes("X", EXPIRY)).quotes
        assert (
            [each.contract.id for each in quotes]
            == [each.contract.id for each in depth.series]
            == [low, high]
        )
        assert (quotes[0].ask, quotes[0].listed_ask, quotes[0].ask_on_frontier) == (12, 14, False)
        shown = await command("watch", "depth", "X", "--count", 1, *login)
        assert " ".join(shown.out.split()).endswith(f"{low} - {high} - - 7 5")

        order = await taker.place("buy", low, quantity=2, price=12)
        assert (await closing(taker, order)).order.status == "filled"
        assert trades(await taker.latest_depth("X", EXPIRY)) == {low: (12, 2, 2), high: (5, 2, 2)}

        await maker.place("sell", call("A", 100), quantity=1, price=3)
        await maker.place("sell", call("B", 50), quantity=1, price=4)
        dispersion = f"{call('PAIR', 150)} - {call('A', 100)}"
        await other.place("buy", dispersion, quantity=1, price=0)
        assert (await taker.quote(dispersion)).bid == 0
        (resting,) = (await taker.latest_depth("PAIR", EXPIRY)).packages
        assert ladder(resting.bids) == [(0, 1, 1)]
        await other.place("buy", call("PAIR", 150), quantity=1, price=1)
        (market,) = await take(taker.quotes("PAIR"), 1, lambda m: any(each.implied for each in m.quotes))
        assert [(each.contract.id, each.ask) for each in market.quotes] == [(call("A + B", 150), Decimal(7))]
        shown = await command("watch", "quotes", "baskets", "--count", 1, "--json", *login)
        assert [each["contract"] for each in json.loads(shown.out)["quotes"]] == [call("A + B", 150)]
