"""Every release must open tests/data/format-1-margin, which the second one wrote. Never write it again.

Its backup has every kind of event, a trim's bases, and the snapshots of the books, ledger and volumes. Margin
was on, off and on again. Alice deposited 1000 and withdrew 100. From Bob, who deposited 5000, she bought:

- 2 puts on A at 3, with the strike 90;
- 2 calls on A at 11, which settled 30 in the money;
- the 50 to 60 call spread on B at 4, from quotes under a protection;
- a call on A + B at 15, covered by his calls on A at the strike 100 and on B at 50.

She still bids 1 for 3 puts. Carol deposited 300, was refused an order and a withdrawal, and paid Bob 2 for a
put on OLD at the strike 10, which was then converted. Dave bought a put from the exchange at a rate of 4%.

`answers.json` is what that release said of each account. `auctions` has three matches as it exported them,
each beside its verdict.
"""

import json
from pathlib import Path

import pytest

from combex import Code, Rejected, TwoSidedQuote
from combex.protocol.codec import encode
from combex_services.ops.inspection import inspect
from combex_services.runtime import names
from tests.support.expect import closing
from tests.support.live import EXPIRY, call, command, put, running_exchange

STORED = Path(__file__).parents[1] / "data" / "format-1-margin"
RULES = """
lot = 1
pricing = "resting"
self_trade = "cancel_older"
baskets.clearing = "continuous"
margin = { enabled = true, caps = { A = 300, B = 200 } }
"""


async def answers(operator, traders):
    said = {"exchange": await operator.statement()}
    for name, trader in traders.items():
        asked = trader.orders, trader.fills, trader.positions, trader.collateral
        said[name] = {ask.__name__: await ask() for ask in asked}
    return json.loads(encode(said))


def as_far_as(then, now):
    """`now` without the fields that later releases have added."""
    if isinstance(then, dict):
        return {key: as_far_as(value, now[key]) for key, value in then.items()}
    if isinstance(then, list):
        return [as_far_as(*pair) for pair in zip(then, now, strict=True)]
    return now


async def audit(exchange):
    async with exchange.store(names.AUDITOR) as store:
        return (await inspect(store)).finish()


async def test_a_backup_with_margin_restores_whole_and_trades_on(nats, tmp_path):
    restored = await command("admin", "restore", STORED / "backup.zip", "--data", tmp_path / "restored")
    assert restored.status == 0, restored.err
    async with running_exchange(nats, tmp_path / "restored", rules=RULES) as exchange:
        before = await audit(exchange)
        assert (before.matches, before.state_hashes) == (5, 10)  # The first match was trimmed.
        operator, traders = await exchange.operator(), {}
        for name in ("alice", "bob", "carol", "dave"):
            exchange.folder.registry.remove(name)  # A backup holds no seed.
            traders[name] = await exchange.trader(name)
        then = json.loads((STORED / "answers.json").read_text())
        assert as_far_as(then, await answers(operator, traders)) == then

        alice, bob, carol, _ = traders.values()
        assert (await alice.collateral()).free == 900 - 2 * 3 - 2 * 11 + 2 * 30 - 4 - 15 - 3 * 1
        assert (await bob.collateral()).positions_require == (300 - 100) + (2 * 150 - 140) + 10
        assert [each.last.price for each in (await alice.latest_depth("B", EXPIRY)).series] == [5, 1]

        await operator.deposit("carol", 300, reference="wire-carol")
        assert (await carol.collateral()).deposits == 300
        await operator.deposit("carol", 1000)
        for code, request in (
            (Code.INSUFFICIENT_COLLATERAL, operator.withdraw("carol", 301, reference="too-much")),
            (
                Code.INSUFFICIENT_COLLATERAL,
                carol.place("sell", put("A", 90), quantity=10, price=3, client_order_id="too-many"),
            ),
            (Code.NOT_LISTED, carol.place("buy", put("OLD", 10), quantity=1, price=2)),
        ):
            with pytest.raises(Rejected) as refused:
                await request
            assert refused.value.code is code

        await bob.mass_quote("B", EXPIRY, [TwoSidedQuote.of(call("B", 50), ask=6, size=9)])
        bid = await carol.place("buy", call("B", 50), quantity=9, price=6, time_in_force="ioc")
        assert (await closing(carol, bid)).order.cumulative_quantity == 4  # Bob's protection.
        assert (await audit(exchange)).matches == 6


@pytest.mark.parametrize("name", ["interest", "package", "basket"])
async def test_an_auction_that_the_second_release_exported_gets_the_same_verdict(name):
    auction = STORED / "auctions" / f"{name}.json"
    verified = await command("audit", "--verify", auction, "--json")
    assert verified.status == 0, verified.err
    then = json.loads(auction.with_suffix(".verdict.json").read_text())
    assert then.items() <= json.loads(verified.out).items()
