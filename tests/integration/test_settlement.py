import json
import signal
import time
from datetime import datetime
from decimal import Decimal

from combex.protocol.endpoints import Role
from combex_services.runtime.names import Service
from tests.support.expect import closing, holdings, refusal, trades
from tests.support.live import EXPIRY, call, put, take

CLOCKED = (Service.KEEPER, Service.LEDGER)
SERVICES = (*CLOCKED, Service.GATEWAY, Service.SINGLE_CLEARER, Service.COMBO_CLEARER)
RULES = """
offset = "zero"
exchange_share = 1
close_time = 16:00:00
single = { clearing = "batch", interval_seconds = 0.25 }
baskets.clearing = "continuous"
"""
BASKET, LATER = call("2 A + B", 250), "C(A, 100, 2131-01-17)"


async def pass_the_close(exchange):
    await exchange.services.stop(*(f"{service}-1" for service in CLOCKED))
    offset = datetime.fromisoformat(f"{EXPIRY}T16:00Z").timestamp() - time.time()
    await exchange.services.start(CLOCKED, f"--clock-offset={offset}")


async def test_contracts_expire_and_settle_exactly_once_as_their_prices_come(own_exchange):
    async with own_exchange(rules=RULES, services=SERVICES) as exchange:
        alice, bob = await exchange.trader("alice"), await exchange.trader()
        operator = await exchange.operator()
        await bob.place("sell", call("A", 100), quantity=2, price=3)
        await bob.place("sell", call("B", 50), quantity=1, price=4)
        await closing(alice, await alice.place("buy", BASKET, quantity=1, price=11))
        await bob.place("sell", LATER, quantity=1, price=6)
        await alice.place("buy", LATER, quantity=1, price=6)
        placed, traded = await take(alice.reports(2), 2)
        assert traded.time.timestamp() // 0.25 > placed.time.timestamp() // 0.25, "it waits for its batch"
        await trades(bob, 3)
        # With the offset free, the exchange would sell this put and set 90 aside.
        resting = await alice.place("buy", put("A", 90), quantity=1, price=91)
        assert (await operator.auction("A", EXPIRY)).results[0].match_id is None
        assert "still trading" in str(await refusal(operator.settle(EXPIRY, {"A": 120})))

        await pass_the_close(exchange)
        expired = await closing(alice, resting)
        assert (expired.exec_type, expired.order.cancel_reason) == ("expired", "contract_expired")
        assert (await refusal(alice.place("buy", put("A", 90), quantity=1, price=1))).code == "expired"
        assert (await operator.settle(EXPIRY, {})).waiting_for == ("A", "B")

        assert (await refusal(operator.settle(EXPIRY, {"A": 120, "B": -1}))).code == "not_positive"
        partly = await operator.settle(EXPIRY, {"a": "120.5"})
        assert (partly.contracts_waiting, partly.waiting_for) == (2, ("B",))
        waits = {
            position.contract.id: position.waiting_for for position in (await alice.positions()).positions
        }
        assert waits == {BASKET: ("B",), LATER: ()}
        assert (await bob.positions()).settlements == -41
        raw, page = await exchange.raw(Role.OPERATOR), json.dumps({"account": "alice", "after": BASKET})
        rest = json.loads((await raw.request("combex.request.statement", page.encode(), 20)).data)
        assert [position["contract"] for position in rest["positions"]] == [LATER]

        exchange.services.children["ledger-1"].send(signal.SIGKILL)
        assert "final" in str(await refusal(operator.settle(EXPIRY, {"A": 121, "B": 1})))
        for _ in range(2):
            done = await operator.settle(EXPIRY, {"A": "120.50", "B": 30})
            assert (done.prices, done.contracts_waiting) == ({"A": Decimal("120.5"), "B": 30}, 0)
        exchange.services.children["ledger-1"].send(signal.SIGKILL)

        # The basket pays 2 * 120.5 + 30 - 250 = 21, and the two calls on A that cover it pay 41.
        statements = [await alice.positions(), await bob.positions(), await operator.statement()]
        assert [(each.premiums, each.settlements) for each in statements] == [(-17, 21), (16, -41), (1, 20)]
        assert [holdings(each) for each in statements] == [{LATER: 1}, {LATER: -1}, {}]
