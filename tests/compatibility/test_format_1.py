"""Every release must open tests/data/format-1, which the first one wrote. Never write it again.

In it, Alice bought 2 calls on A from Bob at 11, which settled 30 in the money; a call on A + B for 20,
covered by two calls of Bob's at 10 each; and 1 put at 3, of an order for 4. Then B was halted.
One order of hers was refused.
"""

import shutil
from pathlib import Path

import pytest

from combex.book.state.book import Corrupt
from combex.client import Client
from combex.market.rejection import Rejected
from combex.protocol.endpoints import Role
from combex_services.ops.inspection import inspect
from combex_services.runtime import names
from combex_services.runtime.names import Service
from combex_services.runtime.storage.journal import Journal
from combex_services.runtime.storage.streams import provision
from tests.compatibility.stored import load
from tests.support.live import call, put, take

STORED = Path(__file__).parents[1] / "data" / "format-1"


async def test_an_exchange_runs_on_what_the_first_release_stored(own_exchange, tmp_path):
    shutil.copy(STORED / "accounts.json", tmp_path)
    async with own_exchange(services=()) as exchange:
        assert exchange.folder.registry.read().users["bob"].role is Role.TRADER
        assert "gateway.bob.rules" in exchange.folder.registry.config.read_text()
        exchange.folder.registry.remove("alice")  # Her seed was not kept.
        await load(exchange, STORED)
        seed = exchange.account(name="alice")
        await exchange.services.start([Service.KEEPER, Service.GATEWAY, Service.LEDGER])
        operator = await exchange.operator()
        async with await Client.connect(exchange.url, seed) as alice:
            (order,) = await alice.orders()
            assert (order.contract.id, order.price, order.leaves_quantity) == (put("A", 90), 3, 3)
            again = await alice.replace(order.order_id, quantity=4, price=3, client_order_id="raised")
            assert again.order_id == order.order_id
            assert [(fill.last_quantity, fill.last_price) for fill in await alice.fills()] == [
                (2, 11),
                (1, 20),
                (1, 3),
            ]
            assert (await alice.positions()).cash == -2 * 11 + 2 * 30 - 20 - 3
            assert (await operator.statement("bob")).cash == 2 * 11 - 2 * 30 + 10 + 10 + 3
            assert (await take(alice.tape(after=1), 1))[0].underlyings == ("A", "B")
            with pytest.raises(Rejected, match="crosses your own order"):
                await alice.place(
                    "sell", "C(A, 100, 2026-06-19)", quantity=1, price=1, client_order_id="refused"
                )
            with pytest.raises(Rejected, match="B is halted"):
                await alice.place("buy", call("B", 100), quantity=1, price=1)
        async with exchange.store(names.AUDITOR) as store:
            assert (await inspect(store)).finish().matches == 3


async def test_a_later_format_is_refused_with_advice_to_upgrade(own_exchange):
    async with own_exchange(services=()) as exchange, exchange.store(Service.KEEPER) as store:
        await provision(store.jetstream, replicas=1)
        await store.append(names.journal("A"), b'{"format": 99, "news": []}', {}, 0)
        with pytest.raises(Corrupt, match=r"format 99.*upgrade combex"):
            await Journal.load(store, "A")


async def test_margin_can_be_switched_on_for_what_the_first_release_stored(own_exchange):
    async with own_exchange(rules="[margin]\nenabled = true\ncaps = { A = 300 }", services=()) as exchange:
        await load(exchange, STORED)
        await exchange.services.start([Service.KEEPER, Service.GATEWAY, Service.LEDGER])
        operator = await exchange.operator()
        alice, bob = await operator.collateral("alice"), await operator.collateral("bob")
        assert (alice.cash, alice.positions_require, alice.orders_require) == (15, 0, 9)
        assert (bob.cash, bob.unlimited) == (-15, ["B"])
        async with exchange.store(names.AUDITOR) as store:
            assert "bob" in (await inspect(store)).finish().short_of_collateral
