"""Every release must open tests/data/format-1-holds, which the first one wrote. Never write it again.

In it, Alice bought three calls against Bob's offers, each in a match of its own: one on A (proof `exact`),
one on a basket of five (`cover`), and one on a basket of seven (`milp`). Bob still offers a call on A at
30.

The last match is committed, but its decision never reached book A. So the basket book has an undelivered
decision, and A has an undecided hold on Bob's order A-12, for 1 at 10. Both books then journalled a
checkpoint and saved a snapshot. `backup.zip` is the same exchange. `auctions` has each match as `combex
audit --export` gave it, beside what `combex audit --verify --json` said of it.
"""

import json
from pathlib import Path

import pytest

from combex.book.state.snapshot import restore, take_snapshot
from combex.client import Client
from combex.protocol.codec import decode
from combex_services.ops.inspection import inspect
from combex_services.runtime import names
from combex_services.runtime.names import Service
from combex_services.runtime.storage.journal import Journal, SavedBook
from tests.compatibility.stored import load
from tests.support.live import command, eventually, running_exchange, take

STORED = Path(__file__).parents[1] / "data" / "format-1-holds"
DIGESTS = {
    "A": "14f32085dae270c48bdbb3150e131d56be59c01c357e65ed781f02d3693d8371",
    "baskets": "fae91a1392893f5de0135df825ca4a63faedaabdb77d448730a5c799a23fa9d3",
}


@pytest.mark.parametrize("book", DIGESTS)
def test_a_snapshot_keeps_the_digest_that_the_first_release_gave_it(book):
    snapshot = decode((STORED / f"snapshot-{book}.json").read_bytes(), SavedBook).snapshot
    assert len(snapshot.holds if book == "A" else snapshot.undelivered) == 1
    assert snapshot.digest() == take_snapshot(restore(snapshot)).digest() == DIGESTS[book]


async def check_that_the_trade_finishes(exchange):
    async with exchange.store(names.AUDITOR) as store:
        before = (await inspect(store)).finish()
    assert (before.matches, before.worst_case_proved, before.matches_in_delivery) == (3, 3, 1)
    assert before.state_hashes == 4  # Two checkpoints and two snapshots.

    seed = exchange.account(name="bob")
    await exchange.services.start([Service.KEEPER, Service.GATEWAY])
    async with await Client.connect(exchange.url, seed) as bob, exchange.store(names.AUDITOR) as store:
        _, traded = await take(bob.reports(after=0), 2, lambda report: report.order.order_id == "A-12")
        assert (traded.match_id, traded.last_quantity, traded.last_price) == ("baskets-m16", 1, 10)
        assert traded.order.status == "filled"
        assert [order.price for order in await bob.orders()] == [30]
        tape = await take(bob.tape(after=0), 3)
        assert [match.proof for match in tape] == ["exact", "cover", "milp"]
        assert not any(match.certified for match in tape)

        async def is_delivered():
            return not (await Journal.load(store, "baskets")).book.undelivered

        await eventually(is_delivered)
        assert not (await Journal.load(store, "A")).book.holds
        after = (await inspect(store)).finish()
    assert (after.matches, after.matches_in_delivery, after.fills_compared) == (3, 0, 2 + 6 + 4)


async def test_a_basket_trade_that_the_first_release_left_half_done_is_finished(own_exchange):
    async with own_exchange(services=()) as exchange:
        await load(exchange, STORED)
        await check_that_the_trade_finishes(exchange)


async def test_a_backup_of_the_first_release_restores_and_runs(nats, tmp_path):
    restored = await command("admin", "restore", STORED / "backup.zip", "--data", tmp_path / "restored")
    assert restored.status == 0, restored.err
    async with running_exchange(nats, tmp_path / "restored", services=()) as exchange:
        exchange.folder.registry.remove("bob")  # A backup holds no seed.
        await check_that_the_trade_finishes(exchange)


@pytest.mark.parametrize("proof", ["exact", "cover", "milp"])
async def test_an_auction_that_the_first_release_exported_gets_the_same_verdict(proof):
    auction = STORED / "auctions" / f"{proof}.json"
    assert json.loads(auction.read_text())["match"]["proof"] == proof
    verified = await command("audit", "--verify", auction, "--json")
    assert verified.status == 0, verified.err
    then = json.loads(auction.with_suffix(".verdict.json").read_text())
    assert then.items() <= json.loads(verified.out).items()
